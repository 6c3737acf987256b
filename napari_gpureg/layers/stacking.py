"""Which layers the registration's picture hides on napari's canvas, and which stay over it."""

from collections.abc import Sequence

from napari.layers import Image, Labels, Layer

from gpureg.run.job import LISTS, SIDES, SINGLES, Job
from napari_gpureg.layers.items import is_input
from napari_gpureg.layers.sample import ROLE

_LOOKING_MODES = ("pan_zoom", "transform")


def under_and_over(
    layers: Sequence[Layer], choices: Job[Layer], is_unwarped: bool
) -> tuple[list[Layer], list[Layer]]:
    """Under it goes all that would pass for the result: images, labels and earlier products.

    Moving things are in their right place only while the moving image `is_unwarped`.
    """
    pairs = [getattr(choices, name) for name in SINGLES]
    pairs += [pair for name in LISTS for pair in getattr(choices, name)]
    moving = [pair.moving for pair in pairs]
    drawn_in = [
        getattr(pair, side) for pair in (choices.masks, choices.landmarks) for side in SIDES
    ]
    over = [
        layer
        for layer in layers
        if layer in drawn_in or str(layer.mode) not in _LOOKING_MODES
        if not isinstance(layer, Image) and (is_unwarped or layer not in moving)
    ]
    under = [
        layer
        for layer in layers
        if is_input(layer) and layer not in over
        if isinstance(layer, Image | Labels) or layer in moving or ROLE in layer.metadata
    ]
    return under, over
