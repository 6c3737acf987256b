"""From the layers that were picked to the volumes and shapes that a run needs."""

import re
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from napari.layers import Image, Layer, Points, Surface

from gpureg.errors import InputError
from gpureg.geometry import Grid, Shape, Volume
from gpureg.problem.inputs import Pair
from gpureg.run.job import EMPTY, SIDES, Job, is_same_item
from napari_gpureg.layers.items import is_input, item_of, renamed
from napari_gpureg.layers.sample import PROBES, ROLE
from napari_gpureg.layers.source import source_of


class Resolver:
    """Remembers each layer's item, so that lazy data loads once and runs share their inputs."""

    def __init__(self) -> None:
        self.items: dict[Layer, Volume | Shape] = {}
        self.stale: set[Layer] = set()
        self._frames: WeakKeyDictionary[Layer, Volume] = WeakKeyDictionary()

    def resolve(self, choices: Job[Layer], point: tuple[float, ...], afresh: bool) -> Job[Any]:
        """`point` is where the viewer's sliders stand: a series gives the frame that is shown."""
        known, items = self.items, {}
        planes: dict[str, Grid] = {}

        def convert(layer: Layer, field: str, side: str) -> Volume | Shape:
            try:
                item = known.get(layer)
                if item is None or afresh or layer in self.stale or isinstance(layer, Points):
                    self.stale.discard(layer)
                    new = item_of(layer, planes.get(side))
                    item = item if item is not None and is_same_item(item, new) else new
            except InputError as error:
                raise InputError(str(error), side if field == "main" else field) from error
            items[layer] = item
            if isinstance(item, Volume):
                planes.setdefault(side, item.grid)
                return self._shown_frame(item, layer, point, field in ("masks", "labels"))
            return item

        job = replace(
            choices.converted(convert), is_oriented=_is_oriented(choices), is_placing=True
        )
        self.items = items
        truth = Pair(_probes(choices.main.fixed, items), _probes(choices.main.moving, items))
        return replace(job, truth=truth) if truth.both else job

    def _shown_frame(
        self, volume: Volume, layer: Layer, point: tuple[float, ...], as_grey: bool
    ) -> Volume:
        if volume.frame_count == 1 or (volume.rgb and not as_grey):
            return volume
        if volume.rgb:
            frame = volume.grey()
        else:
            place = layer.world_to_data(point[-layer.ndim :])[0]
            index = int(np.clip(round(place), 0, volume.frame_count - 1))
            frame = renamed(volume.frame(index), f"{volume.name} (frame {index})")
        if layer not in self._frames or not is_same_item(self._frames[layer], frame):
            self._frames[layer] = frame
        return self._frames[layer]


def with_new_layer(choices: Job[Layer], layer: Layer) -> Job[Layer]:
    """The first two images become fixed and moving; the sample's layers say what they are for.

    Two meshes do too, until an image arrives; then they follow it as shapes.
    """
    if not is_input(layer) or any(layer == picked for _, picked in choices.things()):
        return choices
    if ROLE in layer.metadata:
        role = layer.metadata[ROLE]
        return choices.placed(layer, *role) if role else choices
    is_bare = all(each is None or isinstance(each, Surface) for each in choices.main.sides)
    if is_bare and isinstance(layer, Image) and choices.main != EMPTY:
        choices = replace(choices, main=EMPTY, shapes=(choices.main, *choices.shapes))
    free = [side for side in SIDES if getattr(choices.main, side) is None]
    is_wanted = isinstance(layer, Image) or (is_bare and isinstance(layer, Surface))
    return choices.placed(layer, "main", free[0]) if free and is_wanted else choices


def with_label_maps(choices: Job[Layer], strays: list[Layer]) -> Job[Layer]:
    """Label maps and masks go to the images that they fit best, by grid and then by name."""
    if not choices.main.both:
        return choices
    likeness = {
        (layer, side): _likeness(layer, getattr(choices.main, side))
        for layer in strays
        for side in SIDES
    }
    for layer, side in sorted(likeness, key=likeness.__getitem__, reverse=True):
        field = "masks" if "mask" in layer.name.lower() else "labels"
        is_free = getattr(getattr(choices, field), side) is None
        is_best = likeness[layer, side] == max(likeness[layer, other] for other in SIDES)
        if is_free and is_best and all(layer != picked for _, picked in choices.things()):
            choices = choices.placed(layer, field, side)
    return choices


def _likeness(labels: Layer, image: Layer) -> tuple[bool, int]:
    grids = [getattr(getattr(source_of(x), "item", None), "grid", None) for x in (labels, image)]
    words = [set(re.findall(r"[^\W_]+", x.name.lower())) for x in (labels, image)]
    return grids[0] == grids[1], len(words[0] & words[1])


def _is_oriented(choices: Job[Layer]) -> bool:
    """Pictures and other plugins' layers do not say where left is, so they get no letters."""
    source = next((source_of(layer) for _, layer in choices.things()), None)
    return source is not None and source.is_oriented


def _probes(layer: Layer | None, items: dict[Layer, Any]) -> Shape | None:
    """They hold only while the simulated image is where it was made."""
    if layer is None or PROBES not in layer.metadata or (source := source_of(layer)) is None:
        return None
    return layer.metadata[PROBES] if items[layer].grid == source.item.grid else None  # type: ignore[union-attr]
