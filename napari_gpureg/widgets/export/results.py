"""Saving what the run on show has made: warped things, its transform and its preset."""

from pathlib import Path

from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtWidgets import QCheckBox, QWidget

from gpureg.io.folders import replacing
from gpureg.io.items import write
from gpureg.io.transforms.transform_files import EXPORT_FORMATS, export_transform
from gpureg.run.preset_files import save_preset
from gpureg.run.result import FILE_NAMES, KIND, START, write_result
from napari_gpureg.layers.layer_data import LayerData, layer_data
from napari_gpureg.layers.sample import ROLE
from napari_gpureg.layers.source import source_of
from napari_gpureg.live.presenter import Presenter
from napari_gpureg.live.products import Product, products_of
from napari_gpureg.widgets.common import controls, dialogs
from napari_gpureg.widgets.common.saver import Saver


class ExportResults(QWidget):
    def __init__(self, viewer: ViewerModel, presenter: Presenter, saver: Saver) -> None:
        super().__init__()
        self._viewer, self._presenter, self._saver = viewer, presenter, saver
        self._products: list[Product] = []
        self.product = controls.choice({}, "A moving thing, carried into fixed space")
        self.format = controls.choice({n: n for n in EXPORT_FORMATS}, "The tool that will read it")
        self.inverse = QCheckBox("Inverse")
        controls.tip(self.inverse, "The transform that carries fixed things into moving space")
        self.everything = controls.button(
            "Save all…",
            "A folder with everything warped, the transform, preset.toml and report.json",
            lambda: self.save_all(dialogs.folder(self, "Save the results in")),
        )
        self.add = controls.button("Add as layers", "Everything warped", self.add_layers)
        preset = controls.button(
            "Save preset…", "It replays the run, tuning and all", self._ask_preset
        )
        product = controls.button("Save…", "In the format that the ending names", self._ask_product)
        transform = controls.button("Save…", "The whole transform", self._ask_transform)
        rows = {
            "Warped": controls.row(self.product, product, stretch=0),
            "Transform": controls.row(self.format, self.inverse, transform, stretch=0),
        }
        controls.column(
            controls.row(self.everything, self.add, preset), controls.form(rows), parent=self
        )
        presenter.changed.connect(self._show)
        self._show()

    def save_all(self, folder: Path | None) -> None:
        if folder is None or (run := self._presenter.run) is None:
            return
        # The result writes its own shapes.
        written = [pair.moving for pair in run.outline.inputs.shapes]
        files = {p.stem + p.suffix: p for p in self._products if p.item not in written}
        inputs = [s.path for layer in self._viewer.layers if (s := source_of(layer)) and s.path]
        modulate = self._presenter.display.look.modulate

        def save() -> None:
            result = run.result()
            with replacing(folder, KIND, inputs) as scratch:
                write_result(result, scratch)
                for name, product in files.items():
                    if modulate or not (scratch / name).exists():
                        write(product.made(result.transform, modulate), scratch / name)
            run.is_saved = True

        self._saver.save(folder, save, inside=(*FILE_NAMES, START, *files))

    def save_product(self, path: Path | None) -> None:
        if path is not None and (run := self._presenter.run) is not None:
            product, look = (
                self._products[self.product.currentIndex()],
                self._presenter.display.look,
            )
            self._saver.save(
                path, lambda: write(product.made(run.result().transform, look.modulate), path)
            )

    def save_transform(self, path: Path | None) -> None:
        if path is not None and (run := self._presenter.run) is not None:
            kind, inverse = self.format.currentData(), self.inverse.isChecked()

            def save() -> None:
                export_transform(run.result().transform, path, kind, inverse=inverse)
                run.is_saved = True

            self._saver.save(path, save)

    def save_preset(self, path: Path | None) -> None:
        if path is not None and (run := self._presenter.run) is not None:
            self._saver.save(path, lambda: save_preset(run.preset, path))

    def add_layers(self) -> None:
        if (run := self._presenter.run) is None:
            return
        products, modulate = self._products, self._presenter.display.look.modulate

        def make() -> list[LayerData]:
            transform = run.result().transform
            return [layer_data(p.made(transform, modulate), labels=p.labels) for p in products]

        self._saver.work("Warping…", make).done.connect(self._add)

    def _add(self, layers: list[LayerData]) -> None:
        for data, options, kind in layers:
            options["metadata"][ROLE] = None
            self._viewer.add_layer(Layer.create(data, options, kind))

    def _show(self) -> None:
        run = self._presenter.run
        self._products = products_of(self._presenter.job_of(run)) if run else []
        self.product.clear()
        self.product.addItems([product.item.name or product.stem for product in self._products])
        self.setEnabled(run is not None)

    def _ask_product(self) -> None:
        product = self._products[self.product.currentIndex()]
        name, kinds = product.stem + product.suffix, f"(*{product.suffix});;All files (*)"
        self.save_product(dialogs.file_to_save(self, f"Save {product.name}", name, kinds))

    def _ask_transform(self) -> None:
        endings = EXPORT_FORMATS[kind := self.format.currentData()]
        name = ("inverse" if self.inverse.isChecked() else "transform") + endings[0]
        kinds = f"{kind} ({' '.join(f'*{ending}' for ending in endings)})"
        self.save_transform(dialogs.file_to_save(self, "Save the transform", name, kinds))

    def _ask_preset(self) -> None:
        self.save_preset(dialogs.file_to_save(self, "Save the preset", "preset.toml", "(*.toml)"))
