"""Probability maps: from labels, merged, and back to labels."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from gpureg.backends import CPU
from gpureg.errors import InputError, warn
from gpureg.geometry import Grid, Volume
from gpureg.transforms.affine import Affine
from gpureg.transforms.resample import resample

Classes = Mapping[str, Sequence[int]]
"""The label ids that make up each named class."""

_FULL_SCALES = 1, 100, 255
_OVERSHOOT = 1.1  # interpolation leaves values somewhat past the full scale
_MAX_CLASSES = 64
_MAX_RANGE = 100_000
_MAX_SIGMA = 20  # voxels
_CLASS = re.compile(r"(?:(\w[\w-]*)\s*=\s*)?(\d+(?:-\d+)?(?:\s*[,+]\s*\d+(?:-\d+)?)*)")


def parse_classes(texts: Sequence[str]) -> dict[str, list[int]]:
    """From texts such as "white=3,8,9", "cortex=1000-2035" or just "6"."""
    classes: dict[str, list[int]] = {}
    for text in texts:
        if not (found := _CLASS.fullmatch(text.strip())):
            raise InputError(
                f"write a class as NAME=IDS, as in white=3,8-9, not {text!r}", "classes"
            )
        parts = re.findall(r"(\d+)(?:-(\d+))?", found[2])
        ranges = [(int(first), int(last or first)) for first, last in parts]
        if not all(0 <= last - first <= _MAX_RANGE for first, last in ranges):
            raise InputError(f"a range in {text!r} runs backward or is too long", "classes")
        name = found[1] or "label_" + re.sub(r"[\s,+]+", "_", found[2])
        if name.casefold() in map(str.casefold, classes):
            raise InputError(f"the class {name} is named twice", "classes")
        classes[name] = [label for first, last in ranges for label in range(first, last + 1)]
    return classes


def maps_from_labels(
    labels: Volume, classes: Classes | None = None, sigma: float = 0.5
) -> dict[str, Volume]:
    """A probability map, from 0 to 1, for each class of a label map.

    Parameters
    ----------
    labels : Volume
        The label map.
    classes : mapping of str to sequence of int, optional
        The ids that make up each named class. By default each id but 0 is one, named as "label_3".
    sigma : float, optional
        The smoothing, in voxels.
    """
    data, label = single_frame(labels).data, labels.name or "the label map"
    present = np.unique(data[np.isfinite(data)])
    if (present % 1).any():
        raise InputError(f"{label} is not a label map: it holds fractions", "labels")
    if not classes:
        classes = {f"label_{int(value)}": [int(value)] for value in present if value}
        if not 0 < len(classes) <= _MAX_CLASSES:
            message = f"{label} has {len(classes)} labels: name from 1 to {_MAX_CLASSES} classes"
            raise InputError(message, "classes")
    maps = {}
    for name, ids in classes.items():
        if not (wanted := present[np.isin(present, ids)]).size:
            raise InputError(f"{label} has none of the ids of the class {name}", "classes")
        inside = Volume(np.isin(data, wanted), labels.grid, name=name, unit=labels.unit)
        maps[name] = smoothed(inside, sigma)
    return maps


def merge_maps(maps: Sequence[Volume]) -> Volume:
    """The probability of being in any of the classes.

    Parameters
    ----------
    maps : sequence of Volume
        Probability maps, stored up to 1, 100 or 255. The result is on the grid of the first.
    """
    summed = np.minimum(sum(on_one_grid(maps)), 1)
    return Volume(summed, maps[0].grid, name=maps[0].name, unit=maps[0].unit)


def most_probable_label(maps: Sequence[Volume]) -> Volume:
    """1 for the first map, 2 for the second, and 0 where it is likelier to be in none of them.

    Parameters
    ----------
    maps : sequence of Volume
        Probability maps, stored up to 1, 100 or 255. The result is on the grid of the first.
    """
    arrays = on_one_grid(maps)
    best, labels = 1 - sum(arrays), np.zeros(maps[0].grid.shape, np.min_scalar_type(len(maps)))
    for number, probability in enumerate(arrays, 1):
        labels[probability > np.maximum(best, 0)] = number
        best = np.maximum(best, probability)
    return Volume(labels, maps[0].grid, name="labels", unit=maps[0].unit)


def as_probability(volume: Volume) -> Volume:
    """From 0 to 1, whether it was stored up to 1, 100 or 255. NaN counts as 0."""
    data = np.nan_to_num(
        single_frame(volume).data.astype(np.float32), copy=False, posinf=0, neginf=0
    )
    if (highest := float(data.max())) <= 0:
        warn(f"{volume.name or 'a probability map'} is empty")
    data /= next((scale for scale in _FULL_SCALES if highest <= _OVERSHOOT * scale), highest)
    return volume.with_data(np.clip(data, 0, 1, out=data))


def on_one_grid(maps: Sequence[Volume], grid: Grid | None = None) -> list[np.ndarray]:
    """Each map from 0 to 1 on `grid`, by default that of the first."""
    if not maps:
        raise InputError("give at least one probability map", "maps")
    grid, scaled = grid or maps[0].grid, map(as_probability, maps)
    return [(one if one.grid == grid else resample(one, Affine(), grid)).data for one in scaled]


def smoothed(volume: Volume, sigma: float) -> Volume:
    """`sigma` is in units of the finest voxel side."""
    if not 0 <= sigma <= _MAX_SIGMA:
        raise InputError(
            f"the smoothing must be from 0 to {_MAX_SIGMA} voxels, not {sigma}", "sigma"
        )
    grid, out = volume.grid, CPU.empty(volume.grid.shape)
    CPU.filters.gaussian(CPU.asarray(volume.data), sigma * grid.voxel_size / grid.spacing, out)
    return volume.with_data(np.minimum(out, 1, out=out))


def single_frame(volume: Volume) -> Volume:
    volume = volume.grey()
    if volume.frame_count > 1:
        raise InputError(f"{volume.name or 'the image'} has {volume.frame_count} frames: give one")
    return volume
