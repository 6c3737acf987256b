"""Make the pictures of the README and the docs from the simulated sample.

sh scripts/with-display.sh python scripts/make_pictures.py
"""

import time
from pathlib import Path

import napari
import numpy as np
from PIL import Image

from napari_gpureg.launch import register_dock, wait_until, window_picture
from napari_gpureg.live.frames import as_array
from napari_gpureg.live.pointer import Pointer
from napari_gpureg.tools.pairs import Table
from napari_gpureg.widgets.register.dock import RegisterDock
from napari_gpureg.widgets.register.run_bar import COMPILING

FOLDER = Path(__file__).parents[1] / "resources" / "pictures"
FILM_SIZE = 960, 540
ITERATIONS_A_FRAME = 4
_REPAINT_SECONDS = 0.15


def shot(dock: RegisterDock) -> Image.Image:
    ready = time.perf_counter() + _REPAINT_SECONDS
    wait_until(lambda: not dock.is_busy and time.perf_counter() > ready)
    return Image.fromarray(as_array(window_picture(dock))[..., :3])


def save(dock: RegisterDock, name: str) -> None:
    shot(dock).save(FOLDER / f"{name}.png", optimize=True)


def step(dock: RegisterDock) -> None:
    """Stepping gives the same frames however busy the machine is."""
    session = dock.session
    done = len(session.live.history) if session.is_active else 0
    dock.bar.step.click()
    wait_until(lambda: not session.is_active or (session.position and _kept(dock) > done))
    wait_until(lambda: not session.is_active or dock.bar.step.isEnabled())


def _kept(dock: RegisterDock) -> int:
    return max((moment.index + 1 for moment in dock.session.live.timeline.moments), default=0)


def film_a_tuned_run(dock: RegisterDock) -> None:
    frames, is_tuned = [shot(dock)], False
    step(dock)
    while dock.session.is_active:
        position = dock.session.position
        if not is_tuned and position >= (1, 1, 5):
            is_tuned = True
            dock.method.form.rows["fluid_sigma"].editor.box.setValue(3)
        if len(dock.session.live.history) % ITERATIONS_A_FRAME == 1:
            frames.append(shot(dock))
        step(dock)
    wait_until(lambda: dock.presenter.run.scores and dock.bar.status.text() != COMPILING)
    frames.append(shot(dock))
    small = [frame.resize(FILM_SIZE, Image.Resampling.LANCZOS) for frame in frames]
    sampler = Image.new("RGB", (FILM_SIZE[0], 2 * FILM_SIZE[1]))
    sampler.paste(small[0])
    sampler.paste(small[-1], (0, FILM_SIZE[1]))
    # One palette for all frames keeps the still parts of the window out of the file.
    palette = sampler.quantize(128, Image.Quantize.FASTOCTREE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in small)
    durations = [900, *[160] * (len(rest) - 1), 2000]
    first.save(FOLDER / "run.gif", save_all=True, append_images=rest, duration=durations, loop=0)


def place_landmarks(dock: RegisterDock) -> None:
    """Five of the sample's true pairs, near the axial slice and well apart."""
    fixed, moving = (points.vertices for points in dock.setup.start.job.truth.both)
    near = np.argsort(np.abs(fixed[:, 2] - _crosshair(dock)[2]))[:30]
    rows = [near[0]]
    while len(rows) < 5:
        gaps = np.linalg.norm(fixed[near, np.newaxis] - fixed[rows], axis=-1).min(axis=1)
        rows.append(near[gaps.argmax()])
    table = Table()
    for number, row in enumerate(rows):
        table = table.with_point("fixed", number, fixed[row])
        table = table.with_point("moving", number, moving[row])
    dock.manual.open_with("landmarks")
    dock.tools.pairs.edit(table)
    dock.panes.fill("Axial")
    save(dock, "landmarks")
    dock.manual.pick("none")
    dock.tools.history.undo()
    dock.panes.fill()


def mend(dock: RegisterDock) -> None:
    def drag(tool: str, *ends: tuple[int, int, int]) -> None:
        start, end = (Pointer(_crosshair(dock) + at, np.eye(3)[2], 0.5) for at in ends)
        dock.manual.open_with(tool)
        dock.tools.press(start)
        dock.tools.drag(end)
        dock.tools.release(end)
        shot(dock)
        wait_until(lambda: not dock.session.is_active and dock.presenter.verdict)

    drag("pins", (-25, 20, 0), (-23, 20, 0))
    drag("regions", (15, -35, 0), (45, 5, 0))
    dock.panes.fill("Axial")
    save(dock, "mending")


def _crosshair(dock: RegisterDock) -> np.ndarray:
    return dock.display.scene.extent.space.ras(dock.display.point)


def main() -> None:
    FOLDER.mkdir(exist_ok=True)
    viewer = napari.Viewer()
    viewer.theme = "dark"
    dock = register_dock(viewer)
    viewer.window.resize(1366, 768)
    dock.inputs.open_sample()
    dock.display.restyle(labels=False)
    save(dock, "inputs")
    place_landmarks(dock)
    dock.show_page(dock.inputs)
    film_a_tuned_run(dock)
    save(dock, "dock")

    viewer.theme = "light"
    dock.show_page(dock.runs)
    dock.canvas.show_plane(1)
    dock.display.restyle(colouring="jacobian", grid=False)
    dock.runs.quality.measure.click()
    wait_until(lambda: dock.runs.quality.evaluation and dock.presenter.run.scores)
    save(dock, "judging")

    viewer.theme = "dark"
    dock.display.restyle(colouring="", grid=True)
    mend(dock)
    viewer.close()


if __name__ == "__main__":
    main()
