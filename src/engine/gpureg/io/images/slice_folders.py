"""A folder of numbered pictures, as the slices of one volume."""

import re
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import numpy as np

from gpureg.errors import InputError, warn
from gpureg.geometry import Volume
from gpureg.io.limits import check_array, check_voxels

_NUMBER = re.compile(r"\d+")
_MOST_STRAYS = 2


def read(folder: Path, files: list[Path], read_file: Callable[[Path], Volume]) -> Volume:
    """Slices are in the order of the numbers in their names. The first states the voxel size."""
    first = read_file(min(files))
    parts = first.header.fields_of("tiff").get("files", ())  # an OME-TIFF names its other files
    if len(files) == 1 or all(file.name in parts for file in files):
        return first
    files = _in_order(files, folder.name)
    first = read_file(files[0])
    if first.grid.shape[2] > 1:
        raise InputError(f"it holds several volumes, such as {files[0].name}: name one of them")
    shape = (*first.shape[:2], len(files), *first.shape[3:])
    check_voxels(shape[:3])
    check_array(shape, first.dtype.itemsize)
    data = np.empty(shape, first.dtype, order="F")
    for depth, file in enumerate(files):
        one = read_file(file) if depth else first
        values = one.data.reshape(one.shape)
        # A colour picture that happens to be all grey is read as grey.
        if one.rgb and data.ndim == 3:
            data, first = np.repeat(data[..., None], 3, axis=3), one
        elif first.rgb and values.ndim == 3:
            values = np.repeat(values[..., None], 3, axis=3)
        if values.shape != data[:, :, :1].shape or one.dtype != data.dtype:
            raise InputError(f"its slices {files[0].name} and {file.name} differ in size or type")
        data[:, :, depth] = values[:, :, 0]
    facts = first.facts
    facts["name"] = folder.name
    return Volume(data, first.grid.affine, **facts, header=first.header)


def _in_order(files: list[Path], name: str) -> list[Path]:
    families = defaultdict(list)
    for file in files:
        families[_NUMBER.sub("#", file.name.lower())].append(file)
    stack = max(families.values(), key=len)
    strays = sorted(file.name for file in set(files) - set(stack))
    numbers = np.array([[float(n) for n in _NUMBER.findall(file.stem)] for file in stack])
    counting = [column for column in numbers.T if len(set(column)) == len(stack) > 1]
    if not counting or len(strays) > min(_MOST_STRAYS, len(stack) - 1):
        raise InputError(
            "its pictures are not one numbered stack: give each channel and time point a folder, "
            "with names that differ only in the slice's number"
        )
    if strays:
        warn(f"leaving out {' and '.join(strays)}: the slices in {name} are named otherwise")
    order = np.argsort(counting[0])
    steps = np.diff(counting[0][order])
    if steps.max() > steps.min():
        before, after = (stack[order[steps.argmax() + n]].name for n in (0, 1))
        raise InputError(f"slices are missing between {before} and {after}: add or renumber them")
    return [stack[index] for index in order]
