"""The Register dock on a 1 mm brain pair, in a real window. It needs a display, or Xvfb."""

import gc
import json
import sys
import time
from functools import partial
from itertools import product
from pathlib import Path

import napari
import numpy as np
import psutil
from qtpy.QtCore import QEvent, QEventLoop
from qtpy.QtWidgets import QApplication

import gpureg
from benchmarks import brains
from benchmarks.harness import Bench
from gpureg.geometry.regions import box
from gpureg.run.api import make_preset
from gpureg.run.job import EMPTY, SIDES
from napari_gpureg.launch import register_dock, wait_until
from napari_gpureg.live.pointer import Pointer
from napari_gpureg.tools.pairs import Table

RUNS, SETTLED_AFTER = 20, 5
MOVES, MENDS = 40, 3
DRAG = "ms from a drag to its picture, 90th percentile"
LANDMARK = "ms from a landmark's move to its picture, 90th percentile"
PIN = "seconds from a pin to its first optimised picture"
REPAIR = "a repair of 40 mm, as a share of a whole run"


def run(bench: Bench) -> None:
    files = [brains.scan(bench.data, n, kind) for kind in ("t1", "labels") for n in (5, 6)]
    bench.process(sys.executable, "-m", __name__, "warm", *files)
    figures_file = bench.folder() / "figures.json"
    bench.process(sys.executable, "-m", __name__, figures_file, *files)
    figures = json.loads(figures_file.read_text())
    bench.table(
        "The viewer, with OpenGL as the display has it", ("Figure", "Value"), figures.items()
    )
    for label, most in (
        ("seconds to the first preview", 1),
        ("our ms of a frame on the GUI thread, 90th percentile", 30),
        ("previews' share of the engine's work", 0.15),
        (DRAG, 50),
        (LANDMARK, 50),
        (PIN, 0.3),
        (REPAIR, 0.25),
        ("iterations until a tuned value acts", 1),
        ("iterations until a pause", 1),
        ("iterations until a stop", 1),
        (f"growth of memory from run {SETTLED_AFTER} to run {RUNS}, as a share", 0.05),
    ):
        bench.target(label, figures[label], at_most=most)


class TimedApplication(QApplication):
    """Times the GUI thread. A frame is all that it does up to and including one repaint."""

    def __init__(self) -> None:
        self.painting: list[float] = []
        self.other = [0.0]
        self._is_inside = False
        super().__init__([])

    def notify(self, receiver, event):
        if self._is_inside:
            return super().notify(receiver, event)
        is_paint = event.type() in (QEvent.Type.UpdateRequest, QEvent.Type.Paint)
        self._is_inside, began = True, time.thread_time()
        try:
            return super().notify(receiver, event)
        finally:
            self._is_inside, spent = False, time.thread_time() - began
            if is_paint:
                self.painting.append(spent)
                self.other.append(0.0)
            else:
                self.other[-1] += spent


def watched_run(dock, application) -> dict[str, float]:
    """The default run, with the canvas, three panes, the grid, the labels and live Dice."""
    session, display, frames, start_map = dock.session, dock.display, [], dock.display.map

    def count() -> None:
        if display.frame.map is not start_map:
            frames.append(time.perf_counter())

    display.drawn.connect(count)
    application.painting, application.other, display.pacer.seconds_spent = [], [0.0], 0.0
    began = time.perf_counter()
    dock.bar.run.click()
    wait_until(lambda: not session.is_active and not dock.is_busy)
    display.drawn.disconnect(count)
    painting, other = 1000 * np.array(application.painting), 1000 * np.array(application.other)
    previews = display.pacer.seconds_spent + session.live.pacer.seconds_spent
    watched = dock.presenter.run
    wait_until(lambda: watched.file)

    cpu = time.process_time()
    alone = gpureg.register(*watched.job.main.both)
    return {
        "seconds to the first preview": frames[0] - began,
        "previews": len(frames),
        "our ms of a frame on the GUI thread, 90th percentile": np.percentile(other, 90),
        "the same, the longest": other.max(),
        "the same, in all for each preview": other.sum() / len(frames),
        "painting ms of a frame, 90th percentile": np.percentile(painting, 90),
        "previews' share of the engine's work": previews / (time.process_time() - cpu),
        "seconds, watched": watched.outline.seconds,
        "seconds, with no viewer": alone.seconds,
    }


def seconds_to_picture(dock, action) -> float:
    """Until the panes have been painted with another map."""
    loop, before = QEventLoop(), dock.display.frame.map

    def look() -> None:
        if dock.display.frame.map is not before:
            loop.quit()

    dock.display.drawn.connect(look)
    began = time.perf_counter()
    action()
    loop.exec()
    dock.panes.repaint()
    dock.display.drawn.disconnect(look)
    return time.perf_counter() - began


def by_hand(dock) -> dict[str, float]:
    """Pins and repairs of the run on show; then drags, and a spline through eight pairs."""
    tools, whole, start = dock.tools, dock.presenter.run, dock.setup.choices
    centre = dock.display.scene.extent.space.ras(dock.display.point)

    def at(x: float, y: float) -> Pointer:
        return Pointer(np.add(centre, (x, y, 0)), np.array([0.0, 0, 1]), 0.5)

    def settle() -> None:
        """Until the last run has been scored and put away, and its safety copy written."""
        runs = dock.session.runs.runs
        wait_until(lambda: not dock.session.is_active and runs[-1].file and runs[-1].scores)
        dock.recovery.autosave.save()
        wait_until(lambda: not dock.is_busy and not dock.recovery.autosave.is_busy)

    def dragged(tool: str, x: float, y: float) -> float:
        dock.manual.open_with(tool)
        settle()
        tools.press(at(x, y))
        moves = (partial(tools.drag, at(x + step / 4, y)) for step in range(1, MOVES + 1))
        seconds = [seconds_to_picture(dock, move) for move in moves]
        tools.release(at(x + MOVES / 4, y))
        return 1000 * np.percentile(seconds, 90)

    dock.manual.open_with("pins")
    pins, repairs = [], []
    for y in np.linspace(-30, 30, MENDS):
        dock.presenter.show_run(whole)
        settle()
        tools.press(at(20, y))
        pins.append(seconds_to_picture(dock, partial(tools.release, at(26, y))))
        settle()
        dock.presenter.show_run(whole)
        settle()
        tools.mender.mend((box(at(20, y).point, 20 * np.eye(3)),), ())
        settle()
        repairs.append(dock.presenter.run.outline.seconds / whole.outline.seconds)
    dock.presenter.show_run(None)
    figures = {PIN: np.median(pins), REPAIR: np.median(repairs), DRAG: dragged("align", 0, 0)}
    dock.setup.choose(start)
    settle()
    tools.pairs.use_fit("spline")
    table = Table()
    for row, corner in enumerate([(20, 20, 0), *product((-40, 40), repeat=3)][:8]):
        for side in SIDES:
            table = table.with_point(side, row, centre + corner)
    tools.pairs.edit(table)
    figures[LANDMARK] = dragged("landmarks", 20, 20)
    dock.manual.pick("none")
    dock.setup.choose(start)
    settle()
    return figures


def response(dock) -> dict[str, float]:
    """How many iterations end between a request and its effect."""
    session = dock.session
    dock.setup.plan(make_preset("flow", settings={"flow.iterations": "1000x1"}))
    dock.bar.run.click()
    wait_until(lambda: session.position and session.position.iteration > 1)
    live = session.live

    def after(request, is_done) -> int:
        request()
        asked_at = len(live.history)
        wait_until(is_done)
        return asked_at

    asked_at = after(lambda: session.tune(0, "step", 0.3), lambda: live.preset.stages[0].changes)
    tuned = live.preset.stages[0].changes[0].iteration + 1 - asked_at
    still = time.perf_counter() + 1
    asked_at = after(dock.bar.pause.click, lambda: time.perf_counter() > still)
    paused = len(live.history) - asked_at
    after(dock.bar.run.click, lambda: len(live.history) > asked_at + 2)
    asked_at = after(dock.bar.stop.click, lambda: not session.is_active)
    return {
        "iterations until a tuned value acts": tuned,
        "iterations until a pause": paused,
        "iterations until a stop": len(live.history) - asked_at,
    }


def memory(dock, runs: int) -> dict[str, float]:
    """Short runs, each of which makes a field at full resolution."""
    dock.setup.plan(make_preset("flow", settings={"flow.iterations": "1"}))
    dock.setup.choose(labels=EMPTY)
    megabytes = []
    for _ in range(runs):
        dock.bar.run.click()
        wait_until(
            lambda: not dock.session.is_active and dock.presenter.run.file and not dock.is_busy
        )
        gc.collect()
        megabytes.append(psutil.Process().memory_info().rss / 2**20)
    early, late = np.median(megabytes[SETTLED_AFTER - 3 :][:5]), np.median(megabytes[-5:])
    return {
        f"MB at run {SETTLED_AFTER}": early,
        f"MB at run {RUNS}": late,
        f"growth of memory from run {SETTLED_AFTER} to run {RUNS}, as a share": late / early - 1,
    }


def measure(output: str, *files: str) -> None:
    application = TimedApplication()
    dock = register_dock(napari.Viewer())
    dock.viewer.window.resize(1366, 768)
    slots = [
        slot for field in ("main", "labels") for slot in dock.inputs.editors[field].slots.values()
    ]
    for slot, file in zip(slots, files, strict=True):
        slot.open(Path(file))
    wait_until(lambda: not dock.is_busy)
    if output == "warm":
        dock.bar.run.click()
        wait_until(lambda: not dock.session.is_active and dock.presenter.run.file)
        by_hand(dock)
    else:
        figures = watched_run(dock, application) | by_hand(dock)
        figures |= response(dock) | memory(dock, RUNS)
        Path(output).write_text(json.dumps(figures))
    dock.viewer.close()


if __name__ == "__main__":
    measure(*sys.argv[1:])
