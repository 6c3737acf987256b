"""Files as layers, and layers as files."""

from functools import partial
from pathlib import Path
from typing import Any

from napari.layers import Layer

from gpureg.geometry import Grid, Volume
from gpureg.io import items
from gpureg.io.files import suffix_of
from gpureg.io.images.dicom import list_series
from gpureg.io.images.volumes import PICTURES, pictures_in
from napari_gpureg.layers.items import item_of
from napari_gpureg.layers.layer_data import LayerData, layer_data, looks_like_labels


def read_layer(
    path: Path, *, series: str | None = None, labels: bool | None = None, grid: Grid | None = None
) -> LayerData:
    """Without `labels`, the file's name and values decide. Points given in voxels need `grid`."""
    item = items.read(path, series=series, grid=grid)
    name = path.name[: -len(suffix_of(path, items.READABLE_SUFFIXES) or "") or None]
    name = name if series is None else f"{name}, series {series}"
    if labels is None:
        are_stated = isinstance(item, Volume) and item.header.is_labels and item.frame_count == 1
        labels = are_stated or looks_like_labels(item, name)
    is_picture = suffix_of(path, PICTURES) or (path.is_dir() and _is_stack(path))
    origin = {"path": str(path.absolute()), "is_oriented": not is_picture}
    return layer_data(item, name=name, labels=labels, **origin)


def _is_stack(folder: Path) -> bool:
    return bool(pictures_in(folder)) and not list_series(folder)


def _write(kind: str, path: str, data: Any, options: dict[str, Any]) -> list[str]:
    items.write(item_of(Layer.create(data, options, kind)), path)
    return [path]


# napari does not tell a writer which type of layer it has been given.
write_image = partial(_write, "image")
write_labels = partial(_write, "labels")
write_points = partial(_write, "points")
write_surface = partial(_write, "surface")
write_vectors = partial(_write, "vectors")
write_shapes = partial(_write, "shapes")
