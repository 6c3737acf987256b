"""NIfTI-1, NIfTI-2 and Analyze volumes. nibabel reads and writes the headers."""

import struct
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import recfunctions

from gpureg.errors import InputError, warn
from gpureg.geometry import Grid, Volume
from gpureg.geometry.units import UNITS, in_seconds
from gpureg.io.arrays import open_to_read, open_to_write, read_raw, rescaled
from gpureg.io.lps import is_sheared
from gpureg.io.quick_nibabel import nib

_UNIT_CODES = {1: "m", 2: "mm", 3: "µm"}
_TIME_UNIT_CODES = {8: "s", 16: "ms", 24: "µs"}
_LONGEST_FIRST_VERSION_AXIS = 32767
_AGREEMENT_IN_VOXELS = 0.1


def read(path: Path) -> Volume:
    header = read_header(path)
    data = read_data(path, header)
    if rgb := data.dtype.names is not None:
        data = recfunctions.structured_to_unstructured(data)
    grid = grid_of(header, path)
    volume = Volume(data, grid, name=path.name, rgb=rgb, unit=_unit(header))
    if rgb or volume.frame_count == 1 or not isinstance(header, nib.Nifti1Header):
        return volume
    return Volume(volume.data, grid, **volume.facts | _fourth_axis(header))


def write(volume: Volume, path: Path) -> None:
    data = np.asarray(volume) if volume.frame_count == 1 else volume.data
    if volume.rgb and data.dtype == np.uint8 and volume.frame_count in (3, 4):
        colours = np.dtype([(name, "u1") for name in "RGBA"[: volume.frame_count]])
        data = np.ascontiguousarray(data).view(colours)[..., 0]
    elif data.dtype in (bool, np.float16):
        data = data.astype(np.uint8 if data.dtype == bool else np.float32)
    save(to_image(data, volume.grid), path)


def read_header(path: Path, extensions: bool = False) -> Any:
    with open_to_read(_half_of_pair(path, ".hdr")) as stream:
        try:
            block = stream.read(540)
        except EOFError:
            block = b""
        sizes = {struct.unpack(f"{order}i", block[:4].ljust(4))[0] for order in "<>"}
        if len(block) < (540 if 540 in sizes else 348):
            raise InputError("it is truncated: it is too short for a NIfTI header")
        if not sizes & {348, 540}:
            raise InputError("it does not begin with a NIfTI or Analyze header")
        kind: Any = nib.Nifti2Header if 540 in sizes else nib.Nifti1Header
        if 348 in sizes and block[344:347] not in (b"n+1", b"ni1"):
            kind = nib.Spm2AnalyzeHeader
        elif extensions:
            stream.seek(0)
            return kind.from_fileobj(stream, check=False)
    return kind(block[: kind.template_dtype.itemsize], check=False)


def read_data(path: Path, header: Any) -> np.ndarray:
    """The values with their scaling applied, and three axes or more."""
    if not 2 <= header["dim"][0] <= 7:
        raise InputError(f"its header claims {header['dim'][0]} dimensions")
    try:
        dtype = header.get_data_dtype()
    except KeyError:
        dtype = np.dtype("V0")
    if not dtype.itemsize:
        raise InputError(f"its header has an unknown data type, {header['datatype']}")
    file, offset = _half_of_pair(path, ".img"), header.get_data_offset()
    if _pair_suffix(path) is None:
        offset = max(offset, header.sizeof_hdr + 4)
    shape = header.get_data_shape()
    data = read_raw(file, offset, (*shape, 1) if len(shape) == 2 else shape, dtype)
    slope, intercept = header.get_slope_inter()
    return data if slope is None or dtype.names else rescaled(data, slope, intercept or 0.0)


def grid_of(header: Any, path: Path) -> Grid:
    shape = (*header.get_data_shape(), 1)[:3]
    if not isinstance(header, nib.Nifti1Header):
        return Grid(shape, _analyze_matrix(header, path))
    scale = UNITS[_unit(header)]
    return Grid(shape, np.diag([scale, scale, scale, 1]) @ _chosen_form(header, shape, path.name))


def to_image(data: np.ndarray, grid: Grid) -> Any:
    too_long = max(data.shape) > _LONGEST_FIRST_VERSION_AXIS
    image = (nib.Nifti2Image if too_long else nib.Nifti1Image)(data, grid.affine, dtype=data.dtype)
    # A qform cannot hold shear, and a wrong one is worse than none.
    image.set_qform(grid.affine, "unknown" if is_sheared(grid) else "scanner")
    image.set_sform(grid.affine, "scanner")
    image.header.set_xyzt_units("mm")
    return image


def save(image: Any, path: Path) -> None:
    with open_to_write(path) as stream:
        image.to_stream(stream)


def _unit(header: Any) -> str:
    code = int(header["xyzt_units"]) % 8 if isinstance(header, nib.Nifti1Header) else 0
    return _UNIT_CODES.get(code, "mm")


def _fourth_axis(header: Any) -> dict[str, Any]:
    """The fifth dimension holds components. The fourth is time only if it has a unit of time."""
    if header["dim"][4] == 1:
        return {"axes": "xyzc"}
    unit = _TIME_UNIT_CODES.get(int(header["xyzt_units"]) & 0b111000)
    return {"axes": "xyzt", "interval": in_seconds(header["pixdim"][4], unit)} if unit else {}


def _pair_suffix(path: Path) -> str | None:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    return suffix if suffix in (".hdr", ".img") else None


def _half_of_pair(path: Path, wanted: str) -> Path:
    """The .hdr or .img that goes with `path`; a .nii file is both."""
    if (own := _pair_suffix(path)) in (None, wanted):
        return path
    stem = path.name[: path.name.lower().rindex(str(own))]
    for ending in wanted, wanted.upper(), f"{wanted}.gz", f"{wanted}.gz".upper():
        if (other := path.with_name(stem + ending)).is_file():
            return other
    raise InputError(f"it needs {stem}{wanted} beside it")


def _chosen_form(header: Any, shape: tuple[int, ...], name: str) -> np.ndarray:
    sform, qform = (_usable_form(header, form, shape) for form in ("sform", "qform"))
    if sform is not None:
        if qform is not None:
            gap = np.linalg.norm(sform.corners() - qform.corners(), axis=1).max()
            if gap > _AGREEMENT_IN_VOXELS * sform.voxel_size:
                warn(f"the sform and qform of {name} disagree by {gap:.3g} mm: using the sform")
        return sform.affine
    if qform is not None:
        if header["sform_code"] > 0:
            warn(f"the sform of {name} is singular or not finite: using the qform")
        return qform.affine
    warn(f"{name} has neither sform nor qform: using its voxel sizes, with axes as RAS")
    return np.diag([*_voxel_sizes(header), 1.0])


def _usable_form(header: Any, form: str, shape: tuple[int, ...]) -> Grid | None:
    if header[f"{form}_code"] <= 0:
        return None
    header["pixdim"][:4] = [-1 if header["pixdim"][0] < 0 else 1, *_voxel_sizes(header)]
    try:
        matrix = header.get_sform() if form == "sform" else header.get_qform()
        if shape[2] == 1 and not matrix[:3, 2].any() and np.isfinite(matrix).all():
            normal = np.cross(matrix[:3, 0], matrix[:3, 1])
            matrix[:3, 2] = normal / (np.linalg.norm(normal) or 1)
        return Grid(shape, matrix)
    except ValueError:
        return None


def _voxel_sizes(header: Any) -> np.ndarray:
    sizes = np.abs(header["pixdim"][1:4])
    return np.where(np.isfinite(sizes) & (sizes > 0), sizes, 1)


def _analyze_matrix(header: Any, path: Path) -> np.ndarray:
    if (file := _half_of_pair(path, ".hdr")).with_suffix(".mat").is_file():
        return nib.Spm2AnalyzeImage.from_filename(file).affine
    warn(
        f"{path.name} is Analyze, which states no orientation: taking its axes as LAS, as SPM does"
    )
    header["pixdim"][1:4] = _voxel_sizes(header)
    return header.get_origin_affine()
