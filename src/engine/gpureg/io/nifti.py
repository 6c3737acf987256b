"""NIfTI volumes, through nibabel."""

import struct
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from isal import igzip

from gpureg.errors import warn
from gpureg.geometry import Grid, Volume

_MILLIMETRES_PER_UNIT = {"meter": 1000.0, "micron": 0.001}


def read(path: Path) -> Volume:
    with _open(path, "rb") as stream:
        is_second_version = stream.read(4) in (struct.pack("<i", 540), struct.pack(">i", 540))
        stream.seek(0)
        kind = nib.Nifti2Image if is_second_version else nib.Nifti1Image
        image = kind.from_file_map(kind.make_file_map({"image": stream}), mmap=False)
        data = np.asanyarray(image.dataobj)
    return Volume(data, _world_matrix(image.header, path.name), name=path.name)


def write(volume: Volume, path: Path) -> None:
    data = np.asarray(volume) if volume.frame_count == 1 else volume.data
    save(to_image(data.astype(np.uint8) if data.dtype == bool else data, volume.grid), path)


def to_image(data: np.ndarray, grid: Grid) -> nib.Nifti1Image:
    image = nib.Nifti1Image(data, grid.affine, dtype=data.dtype)
    image.set_qform(grid.affine, "scanner")
    image.set_sform(grid.affine, "scanner")
    image.header.set_xyzt_units("mm")
    return image


def save(image: nib.Nifti1Image, path: Path) -> None:
    with _open(path, "wb") as stream:
        image.to_stream(stream)


def _open(path: Path, mode: str) -> Any:
    """ISA-L's gzip is several times as fast as zlib's."""
    if path.name.lower().endswith(".gz"):
        return igzip.open(path, mode, compresslevel=1)
    return path.open(mode)


def _world_matrix(header: Any, name: str) -> np.ndarray:
    (sform, _), (qform, _) = header.get_sform(coded=True), header.get_qform(coded=True)
    if sform is None and qform is None:
        warn(f"{name} has neither sform nor qform: using its voxel sizes, with axes as RAS")
        matrix = np.diag([*np.where(header["pixdim"][1:4] > 0, header["pixdim"][1:4], 1), 1.0])
    else:
        matrix = qform if sform is None else sform
        if sform is not None and qform is not None and not np.allclose(sform, qform, atol=0.01):
            warn(f"the sform and qform of {name} disagree: using the sform")
    scale = _MILLIMETRES_PER_UNIT.get(header.get_xyzt_units()[0], 1.0)
    return np.diag([scale, scale, scale, 1.0]) @ matrix
