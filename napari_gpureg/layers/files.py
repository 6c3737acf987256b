"""Files as layers, and layers as files."""

from functools import partial
from pathlib import Path
from typing import Any

from napari.layers import Layer

from gpureg.geometry import Grid
from gpureg.io import items
from gpureg.io.files import suffix_of
from napari_gpureg.layers.items import item_of
from napari_gpureg.layers.layer_data import LayerData, layer_data, looks_like_labels

_PICTURES = (".png", ".jpg", ".jpeg", ".tif", ".tiff")


def read_layer(
    path: Path, *, series: str | None = None, labels: bool | None = None, grid: Grid | None = None
) -> LayerData:
    """Without `labels`, the file's name and values decide. Points given in voxels need `grid`."""
    item = items.read(path, series=series, grid=grid)
    name = path.name[: -len(suffix_of(path, items.READABLE_SUFFIXES) or "") or None]
    name = name if series is None else f"{name}, series {series}"
    labels = looks_like_labels(item, name) if labels is None else labels
    origin = {"path": str(path.absolute()), "is_oriented": not suffix_of(path, _PICTURES)}
    return layer_data(item, name=name, labels=labels, **origin)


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
