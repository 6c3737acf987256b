"""Engine objects as napari's `(data, options, type)`. This needs no Qt, so any thread may ask."""

from dataclasses import replace
from typing import Any

import numpy as np

from gpureg.errors import InputError
from gpureg.geometry import Curves, Grid, Mesh, Points, Shape, Volume
from gpureg.geometry.affines import compose_affine
from gpureg.geometry.intensities import background_value
from gpureg.quality.pictures.comparisons import display_window
from gpureg.transforms.affine import Affine
from gpureg.transforms.resample import resample
from napari_gpureg.layers.source import KEY, Source, fingerprint
from napari_gpureg.layers.space import Space, nearest_axes

LayerData = tuple[Any, dict[str, Any], str]

_LABEL_WORDS = ("label", "mask", "seg", "aparc", "parcel")
_POINT_SHARE = 1 / 50  # of their spread


def layer_data(
    item: Volume | Shape, *, name: str | None = None, labels: bool = False, **origin: Any
) -> LayerData:
    """`origin` may give the `path` and `is_oriented` of the layer's `Source`."""
    if isinstance(item, Volume):
        data, options, kind = _volume(item, labels)
    else:
        data, options, kind = _shape(item)
    options["metadata"][KEY] = replace(options["metadata"][KEY], **origin)
    return data, {"name": name or item.name or kind, **options}, kind


def looks_like_labels(item: Volume | Shape, name: str) -> bool:
    """Whole numbers, in a file that is named like a label map or a mask."""
    if not isinstance(item, Volume) or item.rgb:
        return False
    named = any(word in name.lower() for word in _LABEL_WORDS)
    return named and (item.data.dtype.kind != "f" or bool((item.data % 1 == 0).all()))


def on_display_grid(volume: Volume, grid: Grid, labels: bool) -> np.ndarray:
    """A view of the voxels where they lie along the grid's axes, and otherwise a resampled copy."""
    to_display = grid.inverse_affine @ volume.grid.affine
    axes = nearest_axes(to_display)
    turned = volume.reorder(axes, [to_display[row, axis] < 0 for row, axis in enumerate(axes)])
    if turned.grid == grid:
        return turned.data
    fill = 0.0 if labels else background_value(volume.data) or 0.0
    return resample(volume, Affine(), grid, "nearest" if labels else "linear", fill).data


def _volume(volume: Volume, labels: bool) -> LayerData:
    space = Space.of(volume.grid)
    grid = space.display_grid(volume.grid)
    data = on_display_grid(volume, grid, labels)
    data = data[0] if space.ndim == 2 else data
    options: dict[str, Any] = {**space.placement(grid), "units": ("mm",) * space.ndim}
    if volume.frame_count > 1 and not volume.rgb:
        data = np.moveaxis(data, -1, 0)
        for key, value in ("scale", 1.0), ("translate", 0.0), ("units", "pixel"):
            options[key] = (value, *options[key])
    if labels:
        # A copy, so that painting never reaches a volume that a run is using.
        data = np.array(data, _label_type(data), order="C")
    else:
        options["rgb"] = volume.rgb
        if not volume.rgb:
            options["contrast_limits"] = display_window(volume.data)
    placed = compose_affine(np.diag(grid.spacing), (space.from_ras @ grid.affine)[:3, 3])
    source = Source(volume, space, placed, fingerprint(data, editable=labels))
    return data, {**options, "metadata": {KEY: source}}, "labels" if labels else "image"


def _label_type(data: np.ndarray) -> np.dtype:
    if data.dtype.kind == "f" and not (data % 1 == 0).all():
        raise InputError("labels must be whole numbers")
    return np.dtype({"f": "int32", "b": "uint8"}.get(data.dtype.kind, data.dtype.name))


def _shape(shape: Shape) -> LayerData:
    is_flat = not isinstance(shape, Mesh) and not shape.vertices[:, 2].any()
    space = Space.standard(2 if is_flat else 3)
    vertices = space.shown(shape.vertices)
    source = Source(shape, space, np.eye(4))
    options: dict[str, Any] = {"units": ("mm",) * space.ndim, "metadata": {KEY: source}}
    if isinstance(shape, Mesh):
        return (vertices, shape.faces), {**options, "shading": "smooth"}, "surface"
    if isinstance(shape, Curves):
        starts, ends = vertices[shape.segments.T]
        style = {"vector_style": "line", "edge_width": 0.4, "edge_color": "orange"}
        return np.stack([starts, ends - starts], axis=1), {**options, **style}, "vectors"
    if isinstance(shape, Points) and shape.labels:
        options["features"] = {"label": list(shape.labels)}
    spread = float(np.ptp(vertices, axis=0).max()) if len(vertices) else 0.0
    style = {"size": _POINT_SHARE * spread or 3, "face_color": "orange", "border_color": "black"}
    return vertices, {**options, **style}, "points"
