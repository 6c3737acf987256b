"""Layers as engine objects, and engine objects as layers."""

from dataclasses import replace
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer, Shapes, Surface, Vectors
from napari.layers import Points as PointsLayer

from gpureg.errors import InputError
from gpureg.geometry import Curves, Grid, Mesh, Points, Shape, Volume
from gpureg.geometry.affines import apply_affine
from gpureg.geometry.units import PIXEL
from napari_gpureg.layers.layer_data import layer_data
from napari_gpureg.layers.source import Source, fingerprint, source_of
from napari_gpureg.layers.space import Space

PREVIEW = "gpureg_preview"
"""The metadata key of layers that only show a run, and cannot be inputs."""


def add_item(
    viewer: ViewerModel,
    item: Volume | Shape,
    *,
    name: str | None = None,
    labels: bool = False,
    **layer_options: Any,
) -> Layer:
    """Show an item in its right place. The layer keeps the item itself; see `item_of`."""
    data, options, kind = layer_data(item, name=name, labels=labels)
    return viewer.add_layer(Layer.create(data, options | layer_options, kind))


def item_of(layer: Layer, plane: Grid | None = None) -> Volume | Shape:
    """What a layer holds, in RAS millimetres: the true voxels, never a copy made for display.

    Edits and moves made in napari count. A 2D layer that has no place of its own in 3D lies in
    `plane`, the grid of the 2D image that it was drawn on. Lazy data is loaded.
    """
    source = source_of(layer)
    to_ras = placement_of(layer, plane)
    if isinstance(layer, Image | Labels):
        return _volume(layer, source, to_ras)
    if isinstance(layer, Surface):
        return Mesh(_in_ras(layer.vertices, to_ras), layer.faces, name=layer.name)
    if isinstance(layer, PointsLayer):
        labels = tuple(map(str, layer.features.get("label", ())))
        return Points(_in_ras(layer.data, to_ras), labels, name=layer.name)
    if isinstance(layer, Vectors) and source is not None and isinstance(source.item, Curves):
        vertices = _in_ras(source.space.shown(source.item.vertices), to_ras)
        return replace(source.item, vertices=vertices, name=layer.name)
    if isinstance(layer, Shapes) and layer.data:
        vertices = _in_ras(np.concatenate(layer.data), to_ras)
        return Curves(vertices, np.array([len(path) for path in layer.data]), name=layer.name)
    raise InputError(f"{layer.name} holds no image, mesh, curves or points")


def placement_of(layer: Layer, plane: Grid | None = None) -> np.ndarray:
    """The matrix from a layer's last three axes to RAS; a 2D layer gains a first axis."""
    if (source := source_of(layer)) is not None:
        space = source.space
    elif layer.ndim == 2 and plane is not None and plane.ndim == 2:
        space = Space.of(plane)
    else:
        space = Space.standard()
    return space.to_ras @ _data_to_world(layer)


def renamed(volume: Volume, name: str) -> Volume:
    """The same voxels, with all else that is known of them."""
    copy = Volume(
        volume.data.reshape(volume.shape), volume.grid, **volume.facts, header=volume.header
    )
    copy.name = name
    return copy


def is_input(layer: Layer) -> bool:
    return PREVIEW not in layer.metadata


def is_volume(layer: Layer) -> bool:
    return isinstance(layer, Image | Labels) and is_input(layer)


def is_shape(layer: Layer) -> bool:
    is_curves = isinstance(layer, Vectors) and source_of(layer) is not None
    return (isinstance(layer, Surface | PointsLayer | Shapes) or is_curves) and is_input(layer)


def is_points(layer: Layer) -> bool:
    return isinstance(layer, PointsLayer) and is_input(layer)


def _volume(layer: Image | Labels, source: Source | None, to_ras: np.ndarray) -> Volume:
    editable, rgb = isinstance(layer, Labels), getattr(layer, "rgb", False)
    data = layer.data[0] if layer.multiscale else layer.data
    if (
        source is not None
        and isinstance(volume := source.item, Volume)
        and source.fingerprint == fingerprint(data, editable=editable)
    ):
        placed = source.placed
        if source.space.ndim == 2:
            placed = placed.copy()
            placed[0] = 1, 0, 0, 0
        moved = to_ras @ np.linalg.inv(source.space.to_ras @ placed)
        grid = volume.grid
        if not np.allclose(moved, np.eye(4), atol=1e-6):
            grid = Grid(grid.shape, moved @ grid.affine)
        return renamed(volume.with_data(volume.data, grid), layer.name)
    data = np.array(data) if editable else np.asarray(data)
    if layer.ndim == 2:
        data = data[np.newaxis]
    while data.ndim > 3 + rgb and data.shape[0] == 1:
        data = data[0]
    if data.ndim > 4:
        raise InputError(f"{layer.name} has {layer.ndim} dimensions: split it into 2D or 3D layers")
    if data.ndim == 4 and not rgb:
        data = np.moveaxis(data, 0, -1)
    # Files and the engine put columns first.
    unit = "mm" if layer.units[-1].is_compatible_with("mm") else PIXEL
    return Volume(data, to_ras, name=layer.name, rgb=rgb, unit=unit).reorder((2, 1, 0))


def _data_to_world(layer: Layer) -> np.ndarray:
    """The layer's last three axes as a 4 x 4 matrix in millimetres; 2D gains a first axis."""
    count = min(layer.ndim, 3)
    probes = np.vstack([np.zeros(layer.ndim), np.eye(layer.ndim)[-count:]])
    origin, *ends = (np.array(layer.data_to_world(probe))[-count:] for probe in probes)
    matrix = np.eye(4)
    matrix[3 - count : 3, 3 - count :] = np.column_stack([*(end - origin for end in ends), origin])
    matrix[3 - count : 3] *= [[_in_millimetres(unit)] for unit in layer.units[-count:]]
    return matrix


def _in_millimetres(unit: Any) -> float:
    """Pixels, and whatever else is no length, count as millimetres."""
    return float((1 * unit).to("mm").magnitude) if unit.is_compatible_with("mm") else 1.0


def _in_ras(coordinates: np.ndarray, to_ras: np.ndarray) -> np.ndarray:
    coordinates = np.asarray(coordinates, float)[:, -3:]
    return apply_affine(to_ras, np.pad(coordinates, ((0, 0), (3 - coordinates.shape[1], 0))))
