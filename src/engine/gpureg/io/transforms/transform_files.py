"""Transforms in and out, in our format and those of other tools, whose modules load on use."""

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gpureg.errors import InputError, warn
from gpureg.geometry import Grid, Volume
from gpureg.geometry.affines import apply_affine, compose_affine
from gpureg.geometry.foreign import from_foreign
from gpureg.geometry.headers import RAS_VECTORS
from gpureg.io.files import PathLike, reading, suffix_of, writing
from gpureg.io.images.volumes import read_volume, write_volume
from gpureg.io.limits import MAX_TEXT_BYTES, check_file_size
from gpureg.io.lps import flip_vectors, is_sheared
from gpureg.io.text import read_text, shown
from gpureg.io.transforms.native import read_native, save_transform
from gpureg.transforms.transform import Transform

if TYPE_CHECKING:
    from gpureg.io.transforms.common import Loaded

TOOLS = ("itk", "elastix", "niftyreg", "fsl", "fsl-relative", "fsl-absolute")

_LISTED = re.compile(r"\s*(?:\[\s*([^\]]+?)\s*,\s*([01])\s*\]|([^,]+?))\s*(?:,|$)")
_ANTS_WARP = re.compile(r"(.*)1(?:Inverse)?Warp\.nii(?:\.gz)?")
_NIFTI = (".nii.gz", ".nii")
_ITK_IMAGES = (".mha", ".mhd", ".nrrd")

EXPORT_FORMATS = {
    "itk-field": (*_NIFTI, *_ITK_IMAGES, ".h5"),
    "itk-affine": (".tfm", ".mat", ".txt", ".h5"),
    "elastix": (".txt", ".toml"),
    "niftyreg": (*_NIFTI, ".txt"),
    "fsl": (".mat", ".fsl", *_NIFTI),
    "jacobian": (*_NIFTI, *_ITK_IMAGES, ".mgz", ".tif", ".tiff"),
    "gpureg": (".gpureg",),
}
"""The endings that each format may have, the usual one first."""


def load_transform(
    path: PathLike,
    *,
    fixed: Grid | Volume | None = None,
    moving: Grid | Volume | None = None,
    tool: str | None = None,
) -> Transform:
    """Read a transform of ours, of ITK, ANTs, Slicer, elastix, NiftyReg, FSL, FreeSurfer or AFNI.

    Parameters
    ----------
    path : str or path-like
        The file; or several with commas between them, in the order of ANTs' `-t` options, such as
        "1Warp.nii.gz,0GenericAffine.mat". There, "[FILE,1]" stands for the inverse.
    fixed, moving : Grid or Volume, optional
        The images that it was made for, whose grids most formats do not hold. FSL's need them.
    tool : {"itk", "elastix", "niftyreg", "fsl", "fsl-relative", "fsl-absolute"}, optional
        Whose the file is, where its content does not say: a bare matrix is "niftyreg" (RAS) or
        "fsl".
    """
    if tool not in (None, *TOOLS):
        raise InputError(f"unknown tool {tool!r}: choose {', '.join(TOOLS)}", "tool")
    images = map(from_foreign, (fixed, moving))
    fixed, moving = (item.grid if isinstance(item, Volume) else item for item in images)
    listed = _listed(path)
    if len(listed) == 1:
        _warn_of_lone_warp(listed[0][0])
    parts = []
    for number, (file, is_inverted) in enumerate(listed, 1):
        ends = [fixed if number == 1 else None, moving if number == len(listed) else None]
        part = _read(file, tool, *(ends[::-1] if is_inverted else ends), is_alone=len(listed) == 1)
        parts.append(part.inverse() if is_inverted else part)
    with reading(listed[0][0]):
        if len(parts) == 1:
            return parts[0].between(fixed, moving)
        from gpureg.io.transforms.common import in_turn

        return in_turn(parts).between(fixed, moving)


def split_paths(path: PathLike) -> list[Path]:
    """The files that `load_transform` reads for this path."""
    return [file for file, _ in _listed(path)]


def export_transform(
    transform: Transform, path: PathLike, format: str | None = None, *, inverse: bool = False
) -> None:
    """Write a transform for another tool, or its Jacobian determinant as an image.

    Parameters
    ----------
    transform : Transform
        What to write.
    path : str or path-like
        The file.
    format : str, optional
        "itk-field", "itk-affine", "elastix", "niftyreg", "fsl", "jacobian" or "gpureg". Without it,
        the path's ending chooses among ITK's formats, elastix's TOML and ours.
    inverse : bool, optional
        Write the transform with fixed and moving swapped.
    """
    path, transform = Path(path), transform.inverse() if inverse else transform
    format = _checked_format(format, path)
    if format == "gpureg":
        save_transform(transform, path)
    elif format == "jacobian":
        write_volume(transform.jacobian(_fixed_grid(transform)), path)
    else:
        with writing(path) as file:
            _write_foreign(transform, file, format, path.parent)


def _listed(path: PathLike) -> list[tuple[Path, bool]]:
    """Each file, and whether its inverse is meant. A file's own name may have commas."""
    entries = _LISTED.findall(text := os.fspath(path))
    if os.path.exists(text) or "," not in text or not entries:  # noqa: PTH110
        return [(Path(path), False)]
    return [(Path(marked or plain), flag == "1") for marked, flag, plain in entries]


def _warn_of_lone_warp(path: Path) -> None:
    if (named := _ANTS_WARP.fullmatch(path.name)) and os.path.exists(  # noqa: PTH110
        affine := path.with_name(f"{named[1]}0GenericAffine.mat")
    ):
        both = f"[{affine},1],{path}" if "InverseWarp" in path.name else f"{path},{affine}"
        warn(f"{path.name} is only part of ANTs' result: for the whole, give {both}")


def _read(
    path: Path, tool: str | None, fixed: Grid | None, moving: Grid | None, *, is_alone: bool
) -> "Loaded":
    from gpureg.io.transforms.common import Loaded

    with reading(path) as file:
        if file.is_dir():
            raise InputError("it is a folder: name the transform file in it")
        check_file_size(file)
        with file.open("rb") as stream:
            start = stream.read(8)
        if start.startswith(b"PK") or file.suffix.lower() == ".gpureg":
            own = read_native(file)
            return Loaded(own.map, 3, own.fixed_grid, own.moving_grid)
        if not is_alone and tool in (None, "niftyreg"):
            # greedy gives an ITK field with a bare RAS matrix, whatever that is named.
            tool = None if suffix_of(file, _NIFTI) else "niftyreg"
        return _read_foreign(file, start, tool, fixed, moving)


def _read_foreign(
    path: Path, start: bytes, tool: str | None, fixed: Grid | None, moving: Grid | None
) -> "Loaded":
    from gpureg.io.transforms import common, elastix_parameters, fsl, nifti_fields, niftyreg

    if suffix_of(path, (*_NIFTI, ".hdr", ".img")):
        return nifti_fields.read(path, tool, fixed, moving)
    from gpureg.io.transforms import elastix_reading, hdf5, itk, neuroimaging

    if suffix_of(path, (*_ITK_IMAGES, ".nhdr")):
        return _field_in(read_volume(path))
    if start.startswith(b"\x89HDF"):
        with hdf5.opened(path) as file:
            is_x5 = hdf5.text_of(file.attrs.get("Format", "")) == "X5"
            return (neuroimaging.read_x5 if is_x5 else itk.read_hdf5)(file, path)
    if path.suffix.lower() == ".mat" and (b"\0\0" in start or start.startswith(b"MATLAB")):
        return itk.read_matlab(path)
    text = read_text(path, MAX_TEXT_BYTES)
    if "#Insight Transform File" in text[:200] or text.lstrip().startswith("Transform:"):
        return itk.read_text(text)
    if elastix_parameters.is_elastix(text):
        return elastix_reading.read(path, text)
    if neuroimaging.is_lta(text):
        return neuroimaging.read_lta(text)
    if text.startswith("MNI Transform File"):
        return neuroimaging.read_xfm(text)
    if path.suffix.lower() == ".1d" or "DICOM-to-DICOM" in text[:200]:
        return neuroimaging.read_afni(text, path.name, fixed, moving)
    matrix = common.parse_matrix(text)
    reader = fsl if (tool or _guess_tool(path, text)).startswith("fsl") else niftyreg
    return reader.read_matrix(matrix, fixed, moving)


def _field_in(volume: Volume) -> "Loaded":
    """Slicer marks a field that moves points from moving to fixed as a modeling one."""
    from gpureg.io.images.components import restated
    from gpureg.io.transforms.common import whole_field

    components = volume.header.components
    is_stated = components is not None and components.kind == "vector"
    vectors = restated(volume, RAS_VECTORS) if is_stated else flip_vectors(volume.data)
    field = whole_field(volume.grid, vectors)
    direction = volume.header.fields.get("displacement field type", "resampling").strip().lower()
    if direction not in ("resampling", "modeling"):
        raise InputError(f"its displacement field type is unknown, {shown(direction)}")
    return field.inverse() if direction == "modeling" else field


def _guess_tool(path: Path, text: str) -> str:
    """FSL's and NiftyReg's matrices look alike, and mean different things."""
    if "niftyreg" in text.lower():
        return "niftyreg"
    if path.suffix.lower() == ".fsl" or "affinetype: fsl" in text.lower():
        return "fsl"
    tool, other = ("fsl", "niftyreg") if path.suffix.lower() == ".mat" else ("niftyreg", "fsl")
    warn(
        f"{path.name} is a bare matrix: going by its ending, it is read as {tool}'s; "
        f"if that is wrong, give --from {other} to gpureg apply or export"
    )
    return tool


def _checked_format(format: str | None, path: Path) -> str:
    names = ", ".join(EXPORT_FORMATS)
    if format is None:
        fitting = [name for name, endings in EXPORT_FORMATS.items() if suffix_of(path, endings)]
        if not fitting or path.suffix.lower() in (".txt", ".mat"):
            raise InputError(
                f"the ending of {path} does not tell the format: choose {names}", "format"
            )
        return fitting[0]
    if format not in EXPORT_FORMATS:
        raise InputError(f"unknown format {format!r}: choose {names}", "format")
    if suffix_of(path, EXPORT_FORMATS[format]) is None:
        endings = " or ".join(EXPORT_FORMATS[format])
        raise InputError(f"cannot write {path} as {format}: end it in {endings}", "output")
    return format


def _write_foreign(transform: Transform, file: Path, format: str, folder: Path) -> None:
    from gpureg.io.transforms import fsl, nifti_fields, niftyreg

    if format in ("fsl", "niftyreg"):
        return (fsl if format == "fsl" else niftyreg).write(transform, file)
    if format == "itk-field" and suffix_of(file, _NIFTI):
        return nifti_fields.write_itk(transform, _unsheared(_fixed_grid(transform)), file)
    from gpureg.io.transforms import elastix_writing, itk

    if format == "elastix":
        return elastix_writing.write(transform, file, folder)
    if format == "itk-affine":
        return itk.write_affine(transform, file)
    return itk.write_field(transform, _fixed_grid(transform), file)


def _fixed_grid(transform: Transform) -> Grid:
    from gpureg.io.transforms.common import needed

    return needed(transform.fixed_grid, "fixed", "this transform holds no grid")


def _unsheared(grid: Grid) -> Grid:
    """A grid with square corners round this one, since ITK refuses a sheared NIfTI header."""
    if not is_sheared(grid):
        return grid
    directions, triangle = np.linalg.qr(grid.affine[:3, :3])
    axes = compose_affine(directions * np.diag(triangle), grid.affine[:3, 3])
    reach = apply_affine(np.linalg.inv(axes), grid.corners()).round(6)
    low, high = np.floor(reach.min(axis=0)), np.ceil(reach.max(axis=0))
    return Grid((high - low + 1).astype(int).tolist(), axes @ compose_affine(offset=low))
