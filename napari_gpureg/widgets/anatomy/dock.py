"""The Anatomy dock: making the probability maps and surfaces that `currents` matches."""

import re
from collections.abc import Callable
from itertools import cycle
from typing import cast

from napari.components import ViewerModel
from napari.layers import Labels, Layer
from qtpy.QtWidgets import QLayout, QLineEdit, QPushButton, QWidget

from gpureg import anatomy
from gpureg.anatomy.maps import parse_classes
from gpureg.errors import InputError
from gpureg.geometry import Volume
from napari_gpureg.layers.items import item_of
from napari_gpureg.layers.layer_data import LayerData, layer_data
from napari_gpureg.live.tasks import BackgroundTask
from napari_gpureg.widgets.anatomy.maps import MapList
from napari_gpureg.widgets.common import controls
from napari_gpureg.widgets.common.controls import Section, form, hint
from napari_gpureg.widgets.common.layer_picker import LayerPicker
from napari_gpureg.widgets.common.message import Message
from napari_gpureg.widgets.common.number import NumberBox

Job = Callable[[], list[LayerData]]

_COLOURS = "blue", "green", "red", "cyan", "magenta", "yellow"


class AnatomyDock(QWidget):
    """Four tools. Each works off the GUI thread, and adds its results as layers."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__()
        self._viewer = viewer = napari_viewer
        self.buttons: dict[str, QPushButton] = {}
        self.messages: dict[str, Message] = {}
        self.scan, self.mask_picker = LayerPicker(viewer), LayerPicker(viewer)
        self.labels, self.source = LayerPicker(viewer), LayerPicker(viewer)
        self.priors, self.maps = MapList(viewer), MapList(viewer)
        self.count = _number(3, 2, 12, "How many tissues to find, if there are no priors.")
        self.bias_degree = _number(3, 0, 6, "Of the polynomial bias field; 0 turns it off.")
        self.map_sigma = _number(0.5, 0, 20, "Gaussian smoothing of each map.", "voxels")
        self.surface_sigma = _number(0.5, 0, 20, "Gaussian smoothing beforehand.", "voxels")
        self.level = _number(0.5, 0.01, 0.99, "The probability on the surface.")
        self.classes = _text("grey=2 white=3,8-9", "Label ids by class. Empty makes a map of each.")
        self.ids = _text("3,8-9", "The ids to enclose, if it is a label map. Empty takes them all.")
        page = QWidget()
        controls.column(*self._sections(), parent=page)
        controls.column(controls.scrolled(page), parent=self)
        self.setStyleSheet(controls.DOCK_STYLE)
        self.setMinimumWidth(290)

    @property
    def is_busy(self) -> bool:
        return not all(button.isEnabled() for button in self.buttons.values())

    def _sections(self) -> list[Section]:
        scan = {"Scan": self.scan, "Mask": self.mask_picker, "Classes": self.count}
        surface = {"Image": self.source, "Labels": self.ids, "Level": self.level}
        priors = hint("Maps that already lie on the scan, one for each class."), self.priors
        return [
            self._section(
                "Tissues from a scan",
                [
                    hint("The scan must be skull-stripped, or have a mask."),
                    form(scan | {"Bias degree": self.bias_degree}),
                    Section("Atlas priors", *priors),
                ],
                {"Classify": self._classify},
            ),
            self._section(
                "Maps from labels",
                [form({"Labels": self.labels, "Classes": self.classes, "Smooth": self.map_sigma})],
                {"Make maps": self._make_maps},
            ),
            self._section(
                "Combine maps",
                [self.maps],
                {"Merge": self._merge, "Likeliest label": self._label},
            ),
            self._section(
                "Surface",
                [form(surface | {"Smooth": self.surface_sigma})],
                {"Make surface": self._make_surface},
            ),
        ]

    def _section(
        self, title: str, parts: list[QWidget | QLayout], tools: dict[str, Callable[[], Job]]
    ) -> Section:
        message = Message()
        for name, prepare in tools.items():
            self.buttons[name] = button = controls.button(name, prepare.__doc__ or "")
            button.clicked.connect(lambda _=False, name=name: self._start(name, tools[name]))
            self.messages[name] = message
        buttons = controls.row(*(self.buttons[name] for name in tools))
        return Section(title, *parts, buttons, message, is_open=True)

    def _start(self, name: str, prepare: Callable[[], Job]) -> None:
        button, message = self.buttons[name], self.messages[name]
        try:
            task = BackgroundTask(prepare(), self)
        except InputError as error:
            return message.show_error(error)
        button.setEnabled(False)
        message.show_note("Working…")
        task.done.connect(lambda layers: self._add(layers, task.warnings, message))
        task.failed.connect(message.show_error)
        task.finished.connect(lambda: button.setEnabled(True))
        task.start()

    def _add(self, layers: list[LayerData], warnings: list[str], message: Message) -> None:
        names = [self._viewer.add_layer(Layer.create(*data)).name for data in layers]
        if layers[0][2] == "surface" and self._viewer.dims.ndisplay == 2:
            warnings = [*warnings, "Switch to the 3D view to see it"]
        show = message.show_warning if warnings else message.show_note
        show("\n".join([f"Added {', '.join(names)}", *warnings]))

    def _classify(self) -> Job:
        """Fit a Gaussian mixture with a bias field, and add a map for each class."""
        scan, mask = _chosen(self.scan, "a scan"), self.mask_picker.layer
        priors, count, degree = self.priors.ticked, self.count.value(), self.bias_degree.value()

        def job() -> list[LayerData]:
            tissues = anatomy.classify_tissues(
                _volume(scan),
                int(count),
                mask=None if mask is None else _volume(mask),
                priors=[_volume(prior) for prior in priors],
                bias_degree=int(degree),
            )
            return _as_maps(tissues.maps, scan.name)

        return job

    def _make_maps(self) -> Job:
        """Add a probability map for each class of labels."""
        layer, sigma = _chosen(self.labels, "a label map"), self.map_sigma.value()
        classes = parse_classes(_words(self.classes))
        return lambda: _as_maps(
            list(anatomy.maps_from_labels(_volume(layer), classes, sigma).values()), layer.name
        )

    def _merge(self) -> Job:
        """Add the ticked maps into one, such as a newborn's two kinds of white matter."""
        layers = self._ticked(2)
        return lambda: _as_maps([anatomy.merge_maps(list(map(_volume, layers)))], "merged")

    def _label(self) -> Job:
        """Label each voxel with its most probable map, counted from 1 down the list."""
        layers = self._ticked(1)
        return lambda: [
            layer_data(anatomy.most_probable_label(list(map(_volume, layers))), labels=True)
        ]

    def _make_surface(self) -> Job:
        """Add a closed surface with outward normals, or the outlines of a 2D map."""
        layer, level = _chosen(self.source, "an image"), self.level.value()
        classes, sigma = parse_classes(_words(self.ids)[:1]), self.surface_sigma.value()
        if len(_words(self.ids)) > 1:
            raise InputError("put commas between the ids, as in 3,8-9")

        def job() -> list[LayerData]:
            volume = _volume(layer)
            if classes:
                (volume,) = anatomy.maps_from_labels(volume, classes, sigma=0).values()
            elif isinstance(layer, Labels):
                volume = volume.with_data(volume.data != 0)
            surface = anatomy.surface_of(volume, level, sigma)
            return [layer_data(surface, name=f"{volume.name} surface")]

        return job

    def _ticked(self, least: int) -> list[Layer]:
        if len(layers := self.maps.ticked) < least:
            raise InputError(f"tick {least} or more maps")
        return layers


def _number(value: float, low: float, high: float, help: str, unit: str = "") -> NumberBox:
    box = NumberBox(low, high, unit, whole=isinstance(value, int))
    box.setValue(value)
    controls.tip(box, help)
    return box


def _text(example: str, help: str) -> QLineEdit:
    edit = QLineEdit()
    edit.setPlaceholderText(f"such as {example}")
    controls.tip(edit, help)
    return edit


def _words(edit: QLineEdit) -> list[str]:
    """Split at spaces, except those beside a comma or an equals sign."""
    return re.sub(r"\s*([,=+])\s*", r"\1", edit.text()).replace(";", " ").split()


def _chosen(picker: LayerPicker, what: str) -> Layer:
    if picker.layer is None:
        raise InputError(f"choose {what} first")
    return picker.layer


def _volume(layer: Layer) -> Volume:
    return cast(Volume, item_of(layer))


def _as_maps(maps: list[Volume], prefix: str) -> list[LayerData]:
    """Each in a colour of its own, shining through the others."""
    layers = [layer_data(volume, name=f"{prefix} {volume.name}") for volume in maps]
    for (_, options, _), colour in zip(layers, cycle(_COLOURS)):
        options.update(colormap=colour, blending="additive", contrast_limits=(0, 1), opacity=0.6)
    return layers
