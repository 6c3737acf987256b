"""NIfTI-1, NIfTI-2 and Analyze volumes. nibabel reads and writes the headers."""

import struct
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import recfunctions

from gpureg.errors import InputError, warn
from gpureg.geometry import Grid, Volume
from gpureg.geometry.headers import NIFTI_COMPONENTS, ImageHeader, nifti_components
from gpureg.geometry.lazy import as_view
from gpureg.geometry.units import UNITS, in_seconds
from gpureg.io.arrays import header_for, open_to_read, open_to_write, other_half, read_raw, rescaled
from gpureg.io.images.components import restated
from gpureg.io.images.frames import RawBlocks
from gpureg.io.limits import DEFLATE_RATIO, check_array, check_voxels
from gpureg.io.lps import is_sheared
from gpureg.io.quick_nibabel import nib

FORMAT = "nifti"
RAS_DISPLACEMENT, VECTOR = 1006, 1007

_LABELS, _ATLAS_LABELS, _MATRIX, _SYMMETRIC_MATRIX = 1002, 1003, 1004, 1005
_KEPT = (
    "intent_code", "intent_name", "intent_p1", "intent_p2", "intent_p3",
    "descrip", "aux_file", "cal_min", "cal_max", "toffset",
)  # fmt: skip
"""The fields that stay true when the voxels move. Those on the timing of slices do not."""
_LABEL_TABLE_EXTENSION = 30  # Connectome Workbench's
_SCANNER = 1
_UNIT_CODES = {1: "m", 2: "mm", 3: "µm"}
_TIME_UNIT_CODES = {8: "s", 16: "ms", 24: "µs"}
_SECONDS, _TIME_BITS = 8, 0b111000
_LONGEST_FIRST_VERSION_AXIS = 32767
_AGREEMENT_IN_VOXELS = 0.1


def read(path: Path, lazy: bool = False) -> Volume:
    header = read_header(path)
    if lazy and (film := _unread_film(path, header)) is not None:
        return film
    data = read_data(path, header)
    if rgb := data.dtype.names is not None:
        data = recfunctions.structured_to_unstructured(data)
    grid = grid_of(header, path)
    volume = Volume(data, grid, name=path.name, rgb=rgb, unit=_unit(header))
    if rgb or not isinstance(header, nib.Nifti1Header):
        return volume.with_header(header_for(data.dtype))
    facts = volume.facts | (_fourth_axis(header) if volume.frame_count > 1 else {})
    return Volume(volume.data, grid, **facts, header=_kept(header, path))


def write(volume: Volume, path: Path) -> None:
    """A lazy film is written a frame at a time."""
    is_plain = not volume.header.components and volume.dtype not in (bool, np.float16)
    if is_streamed := volume.is_lazy and volume.axes[3:] == "t" and is_plain:
        stored, scaling = _storage(volume)
        data = np.broadcast_to(np.zeros((), stored), volume.shape)
    else:
        data = np.asarray(volume) if volume.frame_count == 1 else volume.data
    fields = dict(volume.header.fields_of(FORMAT))
    if volume.header.components:
        fields |= _intent_of_components(volume.header)
        data = restated(volume, NIFTI_COMPONENTS[fields["intent_code"]])[:, :, :, np.newaxis]
    elif volume.rgb and data.dtype == np.uint8 and volume.frame_count in (3, 4):
        colours = np.dtype([(name, "u1") for name in "RGBA"[: volume.frame_count]])
        data = np.ascontiguousarray(data).view(colours)[..., 0]
    elif fields and volume.axes == "xyzc":
        data = data[:, :, :, np.newaxis]
    elif volume.header.is_labels and not fields:
        fields["intent_code"] = _LABELS
    if data.dtype in (bool, np.float16):
        data = data.astype(np.uint8 if data.dtype == bool else np.float32)
    image = to_image(data, volume.grid)
    for name in fields.keys() & _KEPT:
        image.header[name] = fields[name]
    image.header.extensions.extend(
        nib.nifti1.Nifti1Extension(*extension) for extension in fields.get("extensions", ())
    )
    _state_time(image.header, volume, fields)
    if is_streamed:
        _save_frames(image, volume, scaling, path)
    else:
        save(image, path)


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
    form = _chosen_form(header, shape, path.name)
    return Grid(shape, np.diag([scale, scale, scale, 1]) @ form.affine, codes=form.codes)


def to_image(data: np.ndarray, grid: Grid) -> Any:
    too_long = max(data.shape) > _LONGEST_FIRST_VERSION_AXIS
    image = (nib.Nifti2Image if too_long else nib.Nifti1Image)(data, grid.affine, dtype=data.dtype)
    # A qform cannot hold shear, and a wrong one is worse than none.
    qform_code, sform_code = grid.codes or (_SCANNER, _SCANNER)
    image.set_qform(grid.affine, 0 if is_sheared(grid) else qform_code)
    image.set_sform(grid.affine, sform_code or qform_code or _SCANNER)
    image.header.set_xyzt_units("mm")
    return image


def save(image: Any, path: Path) -> None:
    with open_to_write(path) as stream:
        image.to_stream(stream)


def _unread_film(path: Path, header: Any) -> Volume | None:
    is_film = isinstance(header, nib.Nifti1Header) and header["dim"][0] == 4
    if not is_film or _pair_suffix(path) or header["dim"][1:5].min() < 1 or header["dim"][4] < 2:
        return None
    if (stored := header.get_data_dtype()).kind not in "iuf":
        return None
    shape, (slope, intercept) = header.get_data_shape(), header.get_slope_inter()
    check_voxels(shape[:3])
    check_array(shape[:3], stored.itemsize, path.stat().st_size * DEFLATE_RATIO)
    offset = max(header.get_data_offset(), header.sizeof_hdr + 4)
    frames = RawBlocks(path, offset, shape[::-1], stored, 3, (slope or 1.0, intercept or 0.0))
    facts: dict[str, Any] = {"axes": "xyzf"} | _fourth_axis(header)
    return Volume(
        as_view(frames).transpose(3, 2, 1, 0), grid_of(header, path), name=path.name,
        unit=_unit(header), header=_kept(header, path), **facts,
    )  # fmt: skip


def _storage(volume: Volume) -> tuple[np.dtype, tuple[float, float]]:
    """The type, slope and intercept. Whole numbers that a file scaled are stored so again."""
    stored, limits = volume.header.stored_type, volume.header.limits
    if stored is None or limits is None or volume.dtype.kind != "f":
        return volume.dtype, (1.0, 0.0)
    ends = np.iinfo(stored)
    slope = (limits[1] - limits[0]) / (ends.max - ends.min)
    return stored, (slope, limits[0] - slope * ends.min)


def _save_frames(image: Any, volume: Volume, scaling: tuple[float, float], path: Path) -> None:
    image.update_header()
    header, (slope, intercept) = image.header, scaling
    header.set_slope_inter(slope, intercept)
    stored = header.get_data_dtype()
    with open_to_write(path) as stream:
        header.write_to(stream)
        stream.write(bytes(header.get_data_offset() - stream.tell()))
        for index in range(volume.time_count):
            values = volume.time_point(index).data
            if values.dtype != stored:
                whole = np.rint((np.nan_to_num(values).astype(float) - intercept) / slope)
                values = whole.clip(np.iinfo(stored).min, np.iinfo(stored).max).astype(stored)
            stream.write(values.tobytes("F"))


def _unit(header: Any) -> str:
    code = int(header["xyzt_units"]) % 8 if isinstance(header, nib.Nifti1Header) else 0
    return _UNIT_CODES.get(code, "mm")


def _fourth_axis(header: Any) -> dict[str, Any]:
    """The fifth dimension holds components. The fourth is time only if it has a unit of time."""
    if header["dim"][4] == 1:
        return {"axes": "xyzc"}
    unit = _TIME_UNIT_CODES.get(int(header["xyzt_units"]) & _TIME_BITS)
    return {"axes": "xyzt", "interval": in_seconds(header["pixdim"][4], unit)} if unit else {}


def _kept(header: Any, path: Path) -> ImageHeader:
    intent = int(header["intent_code"])
    fields = {name: header[name].item() for name in _KEPT}
    fields["time"] = float(str(header["pixdim"][4])), int(header["xyzt_units"]) & _TIME_BITS
    components = nifti_components(intent, header.get_data_shape(), header.get_data_dtype())
    if header.get_data_offset() > header.sizeof_hdr + 4:
        fields["extensions"] = _label_tables(path)
    slope, intercept = header.get_slope_inter()
    stored = header_for(header.get_data_dtype(), slope or 1.0, intercept or 0.0)
    is_labels = intent in (_LABELS, _ATLAS_LABELS)
    return replace(stored, is_labels=is_labels, components=components, format=FORMAT, fields=fields)


def _label_tables(path: Path) -> list[tuple[int, bytes]]:
    """Other extensions, such as AFNI's, describe the old grid, and tools would believe them."""
    try:
        with warnings.catch_warnings(action="ignore"):
            found = read_header(path, extensions=True).extensions
    except (nib.spatialimages.HeaderDataError, ValueError):
        return []
    return [
        (e.get_code(), e.get_content()) for e in found if e.get_code() == _LABEL_TABLE_EXTENSION
    ]


def _intent_of_components(header: ImageHeader) -> dict[str, Any]:
    assert header.components is not None
    if (intent := header.fields_of(FORMAT).get("intent_code")) in NIFTI_COMPONENTS:
        return {"intent_code": intent}
    if header.components.kind == "vector":
        return {"intent_code": VECTOR}
    if len(header.components.entries) == 9:
        return {"intent_code": _MATRIX, "intent_p1": 3, "intent_p2": 3}
    return {"intent_code": _SYMMETRIC_MATRIX, "intent_p1": 3}


def _state_time(header: Any, volume: Volume, fields: dict[str, Any]) -> None:
    """In the unit that the file had, which may be none, or hertz."""
    step, unit = fields.get("time", (1.0, 0))
    if volume.axes[3:] == "t" and volume.interval != in_seconds(step, _TIME_UNIT_CODES.get(unit)):
        step, unit = volume.interval or 0.0, _SECONDS
    header["pixdim"][4] = step
    header["xyzt_units"] |= unit


def _pair_suffix(path: Path) -> str | None:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    return suffix if suffix in (".hdr", ".img") else None


def _half_of_pair(path: Path, wanted: str) -> Path:
    """The .hdr or .img that goes with `path`; a .nii file is both."""
    return path if (own := _pair_suffix(path)) is None else other_half(path, own, wanted)


def _chosen_form(header: Any, shape: tuple[int, ...], name: str) -> Grid:
    """With the codes that are true of it: a qform that lies elsewhere gives up its own."""
    sform, qform = (_usable_form(header, form, shape) for form in ("sform", "qform"))
    qform_code, sform_code = (
        code if (code := int(header[f"{form}_code"])) in nib.nifti1.xform_codes else _SCANNER
        for form in ("qform", "sform")
    )
    if sform is not None:
        if qform is not None:
            gap = np.linalg.norm(sform.corners() - qform.corners(), axis=1).max()
            if gap > _AGREEMENT_IN_VOXELS * sform.voxel_size:
                warn(f"the sform and qform of {name} disagree by {gap:.3g} mm: using the sform")
                qform_code = sform_code
        return Grid(shape, sform.affine, codes=(qform_code, sform_code))
    if qform is not None:
        if header["sform_code"] > 0:
            warn(f"the sform of {name} is singular or not finite: using the qform")
        return Grid(shape, qform.affine, codes=(qform_code, qform_code))
    warn(f"{name} has neither sform nor qform: using its voxel sizes, with axes as RAS")
    return Grid(shape, np.diag([*_voxel_sizes(header), 1.0]))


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
