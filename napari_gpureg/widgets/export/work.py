"""Saving the whole piece of work, and opening it again."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QWidget

from gpureg.errors import InputError
from gpureg.geometry import Volume
from gpureg.methods.repair.settings import REGIONS
from gpureg.run.job import SIDES
from gpureg.run.preset import Stage
from gpureg.run.work import SUFFIX, SavedRun, Work, load_work, save_work
from napari_gpureg.layers.appearance import appearance_of, restore_appearance
from napari_gpureg.layers.landmarks import landmark_layer
from napari_gpureg.layers.layer_data import LayerData, layer_data
from napari_gpureg.layers.look import Look
from napari_gpureg.layers.sample import PROBES, ROLE
from napari_gpureg.live.presenter import Presenter
from napari_gpureg.widgets.common import controls, dialogs
from napari_gpureg.widgets.common.saver import Saver

_KINDS = f"Saved work (*{SUFFIX})"


class ExportWork(QWidget):
    saved = Signal()
    opened = Signal()

    def __init__(self, viewer: ViewerModel, presenter: Presenter, saver: Saver) -> None:
        super().__init__()
        self._viewer, self._presenter, self._saver = viewer, presenter, saver
        self._session = presenter.session
        self._save = controls.button(
            "Save work…",
            "One file with the inputs, the stages, every finished run and the view",
            lambda: self.save(dialogs.file_to_save(self, "Save work", f"work{SUFFIX}", _KINDS)),
        )
        self._open = controls.button(
            "Open work…",
            "Its layers and runs are added to those that are here",
            lambda: self.open(dialogs.file_to_open(self, "Open work", _KINDS)),
        )
        self.setLayout(controls.row(self._save, self._open))
        self._session.changed.connect(self._show)
        self._session.setup.chosen.connect(self._show)
        self._show()

    def snapshot(self) -> Callable[[], Work]:
        """A function for another thread, which gives the work as it is now."""
        setup, runs = self._session.setup, list(self._session.runs.runs)
        read, preset = setup.job_reader(), setup.preset
        view = asdict(self._presenter.display.look) | {
            "layers": [appearance_of(layer) for _, layer in setup.choices.things()],
            "regions": setup.regions,
        }
        saved = (SavedRun(run.job, run.result(), run.readings, run.name) for run in runs)
        is_automatic = setup.request.is_automatic
        return lambda: Work(read(), preset, saved, view, is_automatic)

    def save(self, path: Path | None) -> None:
        if path is None:
            return
        snapshot, runs = self.snapshot(), list(self._session.runs.runs)

        def write() -> None:
            save_work(snapshot(), path)
            for run in runs:
                run.is_saved = True
            self.saved.emit()

        self._saver.save(path, write)

    def open(self, path: Path | None) -> None:
        if path is not None:
            task = self._saver.work(f"Opening {path.name}…", lambda: _with_layers(load_work(path)))
            task.done.connect(lambda opened: self._restore(*opened))

    def _restore(self, work: Work, layers: dict[Any, LayerData]) -> None:
        if self._session.is_active:
            self._saver.message.show_error("Stop the run before you open other work")
            return
        added = {item: self._viewer.add_layer(Layer.create(*data)) for item, data in layers.items()}
        setup, looks = self._session.setup, work.view.get("layers")
        items = [item for field, item in work.job.things() if field != "truth"]
        for item, saved in zip(items, looks if isinstance(looks, list) else (), strict=False):
            restore_appearance(added[item], saved)
        setup.remember({layer: item for item, layer in added.items()})
        setup.plan(None if work.is_automatic else work.preset)
        setup.use_seed(work.preset.seed)
        setup.choose(work.job.converted(lambda item, *_: added.get(item)))
        with suppress(InputError, AttributeError):  # The rest of the work is worth more.
            drawn = {name: work.view.get("regions", {}).get(name, ()) for name in REGIONS}
            checked = vars(Stage.create("repair", drawn).settings)
            setup.draw({name: checked[name] for name in REGIONS})
        self._presenter.display.restyle(Look.from_table(work.view))
        runs = [
            self._session.runs.add(run.job, run.result, run.readings, run.name) for run in work.runs
        ]
        for run in runs:
            run.is_saved = True
        if runs:
            self._presenter.show_run(runs[-1])
        self.opened.emit()

    def _show(self) -> None:
        self._save.setEnabled(self._session.setup.choices.is_complete)
        self._open.setEnabled(not self._session.is_active)


def _with_layers(work: Work) -> tuple[Work, dict[Any, LayerData]]:
    layers: dict[Any, LayerData] = {}
    sides = zip(SIDES, work.job.landmarks.sides, work.job.main.sides, strict=True)
    landmarks = {
        points: landmark_layer(points, image.grid, side)
        for side, points, image in sides
        if points is not None and isinstance(image, Volume)
    }
    for field, item in work.job.things():
        if item in landmarks:
            layers[item] = landmarks[item]
        elif field != "truth" and item not in layers:
            labels = field in ("masks", "labels")
            layers[item] = layer_data(item, labels=labels, is_oriented=work.job.is_oriented)
            options = layers[item][1]
            options["metadata"][ROLE] = None
            options["visible"] = item is work.job.main.fixed
    if work.job.main.both and work.job.truth.both:
        for image, probes in zip(work.job.main.both, work.job.truth.both, strict=True):
            layers[image][1]["metadata"][PROBES] = probes
    return work, layers
