"""MINC, AFNI and Philips PAR/REC volumes, which nibabel reads whole."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from gpureg.errors import InputError
from gpureg.geometry import Grid, Volume
from gpureg.geometry.units import in_seconds
from gpureg.io.arrays import header_for, open_to_read, other_half
from gpureg.io.files import suffix_of
from gpureg.io.limits import DEFLATE_RATIO, check_array, check_voxels
from gpureg.io.quick_nibabel import nib

_AFNI = ".head", ".brik", ".brik.gz"
_PHILIPS = ".par", ".rec"
_AFNI_SECONDS = {77001: "ms", 77002: "s"}
_AFNI_SPACES = {"TLRC": 3, "MNI": 4, "MNI_ANAT": 4}  # as NIfTI's codes


def read(path: Path) -> Volume:
    with warnings.catch_warnings(action="ignore"):
        if suffix := suffix_of(path, _AFNI):
            return _afni(path, suffix)
        return _philips(path, suffix) if (suffix := suffix_of(path, _PHILIPS)) else _minc(path)


def _afni(path: Path, suffix: str) -> Volume:
    head, brik = other_half(path, suffix, ".HEAD"), other_half(path, suffix, ".BRIK")
    image = nib.brikhead.AFNIImage.from_file_map(_files(header=head, image=brik), mmap=False)
    info = image.header.info
    unit = _AFNI_SECONDS.get(info["TAXIS_NUMS"][2]) if "TAXIS_NUMS" in info else None
    interval = in_seconds(info["TAXIS_FLOATS"][1], unit) if unit else None
    code = _AFNI_SPACES.get(str(info.get("TEMPLATE_SPACE")))
    grid = Grid(image.shape[:3], image.affine, codes=(code, code) if code else None)
    return _volume(_values(image, brik), grid, path, interval)


def _philips(path: Path, suffix: str) -> Volume:
    par, rec = other_half(path, suffix, ".PAR"), other_half(path, suffix, ".REC")
    files = _files(header=par, image=rec)
    image = nib.parrec.PARRECImage.from_file_map(files, mmap=False, strict_sort=True)
    is_timed = list(image.header.get_volume_labels()) == ["dynamic scan number"]
    interval = in_seconds(image.header.get_zooms()[3], "s") if is_timed else None
    return _volume(_values(image, rec), Grid(image.shape[:3], image.affine), path, interval)


def _minc(path: Path) -> Volume:
    with open_to_read(path) as stream:
        start = stream.read(4)
        stream.seek(0)
        if start.startswith(b"CDF"):
            image = nib.Minc1Image.from_file_map({"image": nib.FileHolder(fileobj=stream)})
        elif start == b"\x89HDF":
            image = nib.Minc2Image.from_file_map(_files(image=path))
        else:
            raise InputError("it does not begin as a MINC file does")
        data, names = _values(image, path), list(image.dataobj.minc_file._dim_names)
    space = [axis for axis, name in enumerate(names) if name.endswith("space")]
    if len(space) != 3:
        raise InputError(f"it has {len(space)} axes in space: save it as a volume")
    data = np.moveaxis(data, space, range(3))
    interval = None
    if "time" in names and data.ndim == 4:
        interval = in_seconds(image.header.get_zooms()[names.index("time")], "s")
    return _volume(data, Grid(data.shape[:3], image.affine), path, interval)


def _files(**paths: Path) -> dict[str, Any]:
    return {role: nib.FileHolder(str(path)) for role, path in paths.items()}


def _values(image: Any, file: Path) -> np.ndarray:
    """nibabel scales in double precision, which is more than the stored digits need."""
    check_voxels(image.shape[:3])
    check_array(image.shape, 1, file.stat().st_size * DEFLATE_RATIO)
    check_array(image.shape, 12)
    data, stored = np.asarray(image.dataobj), image.get_data_dtype().newbyteorder("=")
    is_scaled = data.dtype.kind != stored.kind
    if is_scaled and np.array_equal(whole := data.astype(stored), data):
        return whole
    return data.astype(np.promote_types(stored, np.float32) if is_scaled else stored)


def _volume(data: np.ndarray, grid: Grid, path: Path, interval: float | None) -> Volume:
    axes = "xyzt" if interval and data.ndim == 4 else None
    header = header_for(data.dtype)
    return Volume(data, grid, name=path.name, axes=axes, interval=interval, header=header)
