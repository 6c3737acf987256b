"""The keys that work anywhere in the window. Each is named in its button's tooltip."""

from functools import partial

from napari.components import ViewerModel
from napari.layers import Labels
from qtpy.QtWidgets import QPushButton, QShortcut, QWidget

from napari_gpureg.live.display import Display
from napari_gpureg.widgets.common import controls
from napari_gpureg.widgets.register.manual_page import ManualPage
from napari_gpureg.widgets.register.panes import PaneBar

_CYCLE = ("blend", "checkerboard", "edges", "fixed", "warped")


def add_shortcuts(
    viewer: ViewerModel,
    manual: ManualPage,
    flip: QPushButton,
    bar: PaneBar,
    display: Display,
    dock: QWidget,
) -> None:
    def compare() -> None:
        now = display.look.comparison
        after = _CYCLE.index(now) + 1 if now in _CYCLE else 0
        display.restyle(comparison=_CYCLE[after % len(_CYCLE)])

    def step(name: str) -> None:
        """While a mask is being painted, these keys are its own."""
        layer = viewer.layers.selection.active
        is_painting = isinstance(layer, Labels) and layer.mode != "pan_zoom"
        getattr(layer if is_painting and not display.mouse else manual.history, name)()

    bar.add(button := controls.button("Compare", f"In turn: {', '.join(_CYCLE)}", compare))
    controls.shortcut(button, "Ctrl+K", dock)
    controls.shortcut(flip, "Ctrl+F", dock)
    controls.shortcut(manual.undo, "Ctrl+Z", dock, partial(step, "undo"))
    controls.shortcut(manual.redo, "Ctrl+Shift+Z", dock, partial(step, "redo"))
    for number, (name, button) in enumerate(manual.buttons.items(), 1):
        controls.shortcut(button, f"Ctrl+{number}", dock, partial(manual.open_with, name))
    QShortcut("Esc", manual).activated.connect(lambda: manual.pick("none"))
