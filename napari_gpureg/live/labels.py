"""What the label table needs to know of a label map: its names, and where each label lies."""

from collections.abc import Collection
from typing import Any

import numpy as np
from napari.layers import Layer

from gpureg.geometry import Volume
from gpureg.io.tables.label_names import freesurfer_names, names_beside
from napari_gpureg.layers.source import source_of

_NAME_COLUMNS, _ID_COLUMNS = ("name", "names", "label"), ("index", "id")


def names_of(layer: Layer | None, ids: Collection[int]) -> dict[int, str]:
    """From the layer's features, a table beside its file, or FreeSurfer's numbering."""
    features: Any = getattr(layer, "features", {})
    if column := next((name for name in _NAME_COLUMNS if name in features), None):
        # Without an index column, napari gives each row to the label of its number.
        index = next((features[name] for name in _ID_COLUMNS if name in features), features.index)
        return {int(label): str(name) for label, name in zip(index, features[column], strict=True)}
    source = None if layer is None else source_of(layer)
    return (names_beside(source.path) if source and source.path else {}) or freesurfer_names(ids)


def place_of(labels: Volume, label: int) -> np.ndarray:
    """The label's own voxel nearest its centre, in RAS: a ring's centre is no part of it."""
    points = labels.grid.to_world(np.argwhere(labels.grey().frame(0).data == label))
    return points[np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()]
