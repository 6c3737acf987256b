"""The View tab: how the two images are compared, and what is drawn over them."""

from functools import partial

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QCheckBox, QLabel, QSlider, QWidget

from napari_gpureg.layers.look import COLOURINGS, COMPARISONS
from napari_gpureg.layers.planes import PLANE_NAMES
from napari_gpureg.live.canvas import Canvas
from napari_gpureg.live.display import Display
from napari_gpureg.live.sketch import first_spline
from napari_gpureg.widgets.common import controls

_SWITCHES = {
    "grid": ("Grid", "A square grid on the moving image, as it arrives"),
    "arrows": ("Arrows", "From where the moving image was to where it arrives"),
    "lattice": ("Lattice", "The control points of ffd and asgd"),
    "labels": ("Labels", "Outlines: fixed in cyan, and moving in yellow as they arrive"),
    "shapes": ("Shapes", "Contours of meshes: fixed in green, moving in magenta"),
    "landmarks": ("Landmarks", "Fixed in green, and moving in magenta as they arrive"),
    "without_linear": (
        "Arrows and magnitude omit the linear part",
        "Shows the deformation alone, once there is one",
    ),
    "modulate": (
        "Modulate the warped image by the Jacobian",
        "Keeps its total mass, as transport assumes. It applies to the saved image too.",
    ),
}
_AMOUNTS = {"checkerboard": "Squares", "swipe": "Swipe", "morph": "Morph"}
_KEYS = {
    "blend": "Fixed is green and warped is magenta, unless a layer has colours of its own.",
    "tinted": "Fixed is green and warped is magenta; where they agree it is grey.",
    "swipe": "Fixed is on the left, and warped on the right.",
    "difference": "Orange where warped is brighter, and blue where it is darker.",
    "edges": "The edges of warped, over fixed.",
    "morph": "From moving on the left to fixed on the right, as mass travels in straight lines.",
}
_TICKS = 200


class ViewPage(QWidget):
    def __init__(self, display: Display, canvas: Canvas) -> None:
        super().__init__()
        self._display, self._canvas = display, canvas
        self.comparison = controls.choice(
            COMPARISONS, "How fixed and warped are shown", partial(self._set, "comparison")
        )
        self.colouring = controls.choice(
            COLOURINGS, "Colour the slices by the deformation", partial(self._set, "colouring")
        )
        self.amount = controls.without_wheel(QSlider(Qt.Orientation.Horizontal))
        self.amount.setRange(0, _TICKS)
        self.amount.valueChanged.connect(lambda tick: self._set("amount", tick / _TICKS))
        self.switches = {name: QCheckBox(words) for name, (words, _) in _SWITCHES.items()}
        for name, switch in self.switches.items():
            controls.tip(switch, _SWITCHES[name][1])
            switch.toggled.connect(partial(self._set, name))
        self.planes = {
            axis: controls.button(
                name,
                "Show this on napari's canvas, the fourth pane",
                partial(canvas.show_plane, axis),
            )
            for axis, name in (*enumerate(PLANE_NAMES), (None, "3D"))
        }
        for plane in self.planes.values():
            plane.setCheckable(True)
            plane.clicked.connect(self._show)
        self._key, self._amount_name = controls.hint(), QLabel()
        self._lay_out()
        for signal in display.restyled, display.drawn, canvas.turned:
            signal.connect(self._show)
        self._show()

    def _lay_out(self) -> None:
        def switches(*names: str) -> list[QCheckBox]:
            return [self.switches[name] for name in names]

        fields = controls.form(
            {"Canvas": controls.row(*self.planes.values()), "Compare": self.comparison}
        )
        fields.addRow(self._amount_name, self.amount)
        fields.addRow(self._key)
        fields.addRow("Colour", self.colouring)
        for title, names in ("Draw", "grid arrows lattice"), ("Follow", "labels shapes landmarks"):
            fields.addRow(title, line := controls.row(*switches(*names.split())))
            for index, share in enumerate((3, 3, 4)):
                line.setStretch(index, share)
        controls.column(fields, *switches("without_linear", "modulate"), parent=self)

    def _set(self, name: str, value: object) -> None:
        self._display.restyle(None, **{name: value})

    def _show(self) -> None:
        display, look = self._display, self._display.look
        controls.show_choice(self.comparison, look.comparison)
        controls.show_choice(self.colouring, look.colouring)
        with controls.silent(self.amount):
            self.amount.setValue(round(look.amount * _TICKS))
        for name, switch in self.switches.items():
            with controls.silent(switch):
                switch.setChecked(getattr(look, name))
        for label, words in (self._amount_name, _AMOUNTS), (self._key, _KEYS):
            label.setText(words.get(look.comparison, ""))
            label.setVisible(look.comparison in words)
        self.amount.setVisible(look.comparison in _AMOUNTS)
        is_3d = display.scene is not None and display.scene.extent.space.ndim == 3
        for axis, plane in self.planes.items():
            plane.setEnabled(is_3d)
            plane.setChecked(is_3d and axis == self._canvas.axis)
        self.switches["lattice"].setEnabled(bool(display.map and first_spline(display.map)))
