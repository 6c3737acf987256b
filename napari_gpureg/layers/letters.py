"""R, L, A, P, S and I at the edges of napari's canvas, and its title among the panes."""

from napari.components import ViewerModel
from napari.components.overlays import TextOverlay

from napari_gpureg.layers.planes import Extent

LETTER_COLOUR = "#e08a1e"
_TITLE_PLACE = "top_left"
_PLACES = ("top_center", "bottom_center", "middle_left", "middle_right")


def canvas_letters(viewer: ViewerModel, extent: Extent | None) -> dict[str, str]:
    """By place on the canvas. They follow rolled or transposed axes and a flipped camera."""
    axes = [axis - (viewer.dims.ndim - 3) for axis in viewer.dims.displayed]
    if extent is None or len(axes) != 2 or min(axes) < 0:
        return dict.fromkeys(_PLACES, "")
    _, vertical, horizontal = map(str, viewer.scene.camera.orientation)
    down = extent.letters(axes[0])[:: 1 if vertical == "down" else -1]
    across = extent.letters(axes[1])[:: 1 if horizontal == "right" else -1]
    return dict(zip(_PLACES, (*down, *across), strict=True))


def show_letters(viewer: ViewerModel, extent: Extent | None) -> None:
    overlays = viewer.canvas.overlays
    title = {_TITLE_PLACE: "napari's canvas" if extent and viewer.dims.ndisplay == 2 else ""}
    for place, letter in (canvas_letters(viewer, extent) | title).items():
        key = f"gpureg_{place}"
        if letter and key not in overlays:
            overlays[key] = TextOverlay(
                position=place,
                font_size=8,
                color="#9aa0a8" if place in title else LETTER_COLOUR,
                box=False,
            )
        if key in overlays:
            overlays[key].text, overlays[key].visible = letter, bool(letter)
