"""Layers of landmarks: making them, reading and writing their rows, and placing a file's."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer
from napari.layers import Points as PointsLayer

from gpureg.errors import warn
from gpureg.geometry import Grid, Points
from gpureg.geometry.affines import apply_affine
from napari_gpureg.layers.items import item_of, placement_of
from napari_gpureg.layers.layer_data import LayerData
from napari_gpureg.layers.look import FIXED_COLOUR, MOVING_COLOUR
from napari_gpureg.layers.sample import ROLE
from napari_gpureg.layers.source import KEY, Source
from napari_gpureg.layers.space import Space

COLOURS = {"fixed": FIXED_COLOUR, "moving": MOVING_COLOUR}
_POINT_SHARE = 1 / 70


class Row(NamedTuple):
    """A landmark, in RAS millimetres."""

    name: str
    point: tuple[float, ...]


def landmark_layer(points: Points, image: Grid, side: str) -> LayerData:
    """On its image's voxels, so that napari's sliders keep their steps and no point is between."""
    space = Space.of(image)
    placement = space.placement(space.display_grid(image))
    data = (space.shown(points.vertices) - placement["translate"]) / placement["scale"]
    longest, colour = image.extent[image.extended].max(), COLOURS[side]
    options = {
        "name": points.name or f"{side} landmarks",
        "ndim": space.ndim,
        "units": ("mm",) * space.ndim,
        "size": _POINT_SHARE * longest / placement["scale"][-1],
        "face_color": colour,
        "border_color": "black",
        "features": {"label": np.array(_names(points), object)},
        "text": {"string": "{label}", "color": colour, "anchor": "upper_left", "size": 9},
        "metadata": {KEY: Source(points, space, np.eye(4)), ROLE: None},
    }
    return data, options | placement, "points"


def new_landmarks(viewer: ViewerModel, image: Layer, grid: Grid, side: str) -> PointsLayer:
    data, options, kind = landmark_layer(Points(np.empty((0, 3))), grid, side)
    options["units"] = image.units[-options["ndim"] :]
    return viewer.add_layer(Layer.create(data, options, kind))


def landmarks_of(opened: LayerData, image: Grid, is_picture: bool, side: str) -> LayerData:
    """A file's points as landmarks. A table that fits a picture only as pixels is read as those."""
    source = opened[1]["metadata"][KEY]
    if not isinstance(points := source.item, Points):
        return opened
    in_pixels = image.to_world(points.vertices)
    if is_picture and image.contains(in_pixels).mean() > image.contains(points.vertices).mean():
        points = points.moved_to(in_pixels)
    data, options, kind = landmark_layer(replace(points, name=opened[1]["name"]), image, side)
    options["metadata"][KEY] = replace(options["metadata"][KEY], path=source.path)
    return data, options, kind


def warn_of_strays(points: Points, image: Grid, side: str) -> None:
    if count := np.count_nonzero(~image.contains(points.vertices)):
        warn(
            f"{count} of the {len(points.vertices)} {side} landmarks lie outside the {side} image: "
            "check their file's space and units"
        )


def rows_of(layer: PointsLayer | None, image: Grid) -> tuple[Row, ...]:
    if layer is None:
        return ()
    points = item_of(layer, image)
    assert isinstance(points, Points)
    return tuple(map(Row, _names(points), map(tuple, points.vertices.tolist())))


def show_rows(layer: PointsLayer, rows: tuple[Row, ...], image: Grid) -> None:
    points = np.reshape([row.point for row in rows], (-1, 3))
    data = apply_affine(np.linalg.inv(placement_of(layer, image)), points)[:, -layer.ndim :]
    names = [row.name for row in rows]
    layer.selected_data = set()
    layer.data = np.pad(data, ((0, 0), (layer.ndim - data.shape[1], 0)))
    if list(layer.features.get("label", ())) != names:
        layer.features = layer.features.assign(label=np.array(names, object))


def _names(points: Points) -> list[str]:
    """Their rows' numbers, unless each has a name of its own."""
    if points.labels and len(set(points.labels)) == len(points.labels) and all(points.labels):
        return list(points.labels)
    return [str(row + 1) for row in range(len(points.vertices))]
