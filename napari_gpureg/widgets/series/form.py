"""What to align, to what, and how."""

from typing import Any, cast

from napari.components import ViewerModel
from napari.layers import Image
from qtpy.QtWidgets import QComboBox, QWidget

from gpureg.errors import InputError
from napari_gpureg.widgets.common import controls
from napari_gpureg.widgets.common.layer_picker import LayerPicker
from napari_gpureg.widgets.series.film import axes_for, channels_of, is_film

_AXIS_WORDS = {"t": "time", "z": "z", "c": "channel", "y": "y", "x": "x"}
_REFERENCES = {
    "mean": "The mean, refined", "first": "The first frame", "middle": "The middle frame",
    "previous": "Each frame's previous one", "shown": "The frame on show",
}  # fmt: skip
_STAGES = "rigid", "translation", "affine", "rigid,flow"


class SeriesForm(QWidget):
    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__()
        self._viewer, self.picker = viewer, LayerPicker(viewer, is_film)
        self.axes = controls.choice({}, "What the axes are", lambda _: self._list_channels())
        self.channel = controls.choice({}, "The channel to match. All are carried.")
        self.reference = controls.choice(_REFERENCES, "What every frame is aligned to")
        self.stages = controls.choice(
            {name: name for name in _STAGES}, "Choose, or type any stages with commas between them"
        )
        self.stages.setEditable(True)
        rows = {"Series": self.picker, "Axes": self.axes, "Channel": self.channel}
        self._rows = controls.form(rows | {"Reference": self.reference, "Stages": self.stages})
        controls.column(self._rows, parent=self)
        self.picker.changed.connect(self._list_axes)
        viewer.layers.events.inserted.connect(self._suggest, position="last")
        self._list_axes()
        self._suggest()

    def options(self) -> dict[str, Any]:
        """The arguments of `register_series`, except that the reference may be "shown"."""
        if not (stages := self.stages.currentText().strip()):
            raise InputError("name a stage, such as rigid")
        reference, channel = self.reference.currentData(), self.channel.currentData()
        return {"reference": reference, "stages": stages, "use_channel": channel}

    def _suggest(self) -> None:
        if self.picker.layer is None:
            self.picker.layer = next(filter(is_film, reversed(self._viewer.layers)), None)

    def _list_axes(self) -> None:
        layer = cast("Image | None", self.picker.layer)
        options = () if layer is None else axes_for(layer)
        self._offer(
            self.axes, {axes: ", ".join(map(_AXIS_WORDS.__getitem__, axes)) for axes in options}
        )
        self._list_channels()

    def _list_channels(self) -> None:
        layer, axes = cast("Image | None", self.picker.layer), self.axes.currentData()
        names = channels_of(layer, axes) if layer is not None and axes else []
        self._offer(self.channel, {None: "The mean of all", **dict(enumerate(names))})

    def _offer(self, box: QComboBox, options: dict[Any, str]) -> None:
        """A row with nothing to choose is hidden."""
        with controls.silent(box):
            box.clear()
            for value, words in options.items():
                box.addItem(words, value)
        for part in box, self._rows.labelForField(box):
            part.setVisible(len(options) > 1)
