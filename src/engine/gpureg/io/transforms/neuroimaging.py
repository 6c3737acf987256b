"""The transforms of FreeSurfer, AFNI and the MINC tools, and X5 files."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from gpureg.errors import InputError, warn
from gpureg.geometry import Grid
from gpureg.io.text import numbers, shown
from gpureg.io.transforms import common, hdf5
from gpureg.io.transforms.common import Loaded
from gpureg.transforms.affine import Affine

_VOXEL_TO_VOXEL, _RAS_TO_RAS = 0, 1


def is_lta(text: str) -> bool:
    return bool(re.search(r"(?m)^nxforms\s*=", text))


def read_lta(text: str) -> Loaded:
    """Its matrix runs from the source to the destination, which is the fixed image."""
    from nitransforms.io.lta import FSLinearTransform

    count, kind = (re.search(rf"(?m)^{key}\s*=\s*(\d+)", text) for key in ("nxforms", "type"))
    if count and int(count[1]) > 1:
        raise common.several(int(count[1]))
    if kind and int(kind[1]) not in (_VOXEL_TO_VOXEL, _RAS_TO_RAS):
        raise InputError(f"it is an LTA of type {kind[1]}: make it RAS to RAS with lta_convert")
    # nitransforms is strict about spaces, and cannot read a file name that has any.
    text = re.sub(r"(?m)^filename.*", "filename =", re.sub(r"[ \t]+", " ", text))
    with warnings.catch_warnings(action="ignore"):
        try:
            lta = FSLinearTransform.from_string(text)
        except (AssertionError, IndexError, ValueError) as error:
            raise InputError("it is a truncated or damaged LTA file") from error
    fixed, moving = (
        Grid(lta[end]["volume"].tolist(), lta[end].as_affine()) if lta[end]["valid"] == 1 else None
        for end in ("dst", "src")
    )
    if lta["type"] == _VOXEL_TO_VOXEL and not (fixed and moving):
        raise InputError("it maps voxels to voxels, and does not say where those lie")
    return Loaded(Affine(lta.to_ras()), 3, fixed, moving)


def read_afni(text: str, name: str, fixed: Grid | None, moving: Grid | None) -> Loaded:
    """AFNI works as if its images were not oblique, so the true map depends on their headers."""
    from nitransforms.io.afni import AFNILinearTransform

    values = numbers(re.sub(r"#.*", "", text).split(), "its matrix")
    if len(values) > 12 and len(values) % 12 == 0:
        raise common.several(len(values) // 12)
    if len(values) != 12 and values[12:].tolist() != [0, 0, 0, 1]:
        raise InputError(f"it has {len(values)} numbers, and an AFNI matrix has 12")
    if not (fixed and moving):
        warn(f"{name} is AFNI's, and is wrong for oblique images without --fixed and --moving")
    matrix = np.vstack([values[:12].reshape(3, 4), (0, 0, 0, 1)])
    return Loaded(Affine(AFNILinearTransform(matrix).to_ras(moving=moving, reference=fixed)))


def read_xfm(text: str) -> Loaded:
    """Its matrix runs from moving to fixed."""
    text = re.sub(r"%.*", "", text)
    kinds = re.findall(r"Transform_Type\s*=\s*(\w+)", text)
    matrix = re.search(r"Linear_Transform\s*=([^;]*);", text)
    if kinds != ["Linear"] or not matrix or len(values := matrix[1].split()) != 12:
        raise InputError("it is an MNI transform, but not a single whole linear one")
    forward = Affine(np.vstack([numbers(values, "its matrix").reshape(3, 4), (0, 0, 0, 1)]))
    return Loaded(forward if re.search(r"Invert_Flag\s*=\s*True", text) else forward.inverse())


def read_x5(file: Any, path: Path) -> Loaded:
    """nitransforms and fslpy each write a draft of X5, and the two differ."""
    if "TransformGroup" not in file:
        return _fslpy_x5(file)
    from nitransforms.io import x5

    parts = x5.from_filename(path)
    if chains := list(file.get("TransformChain", {}).values()):
        if len(chains) > 1:
            raise common.several(len(chains))
        parts = [parts[int(index)] for index in hdf5.text_of(chains[0][()]).split("/")]
    elif len(parts) != 1:
        raise common.several(len(parts))
    return common.in_turn([_x5_part(part) for part in parts])


def _x5_part(part: Any) -> Loaded:
    domain, values = part.domain, part.transform
    grid = Grid(domain.size[:3], domain.mapping) if domain and domain.grid else None
    if part.type == "linear":
        if values.ndim == 3 and len(values) > 1:
            raise common.several(len(values))
        return Loaded(Affine(values.reshape(4, 4)), 3, grid)
    if part.subtype == "bspline":
        lattice = Grid(values.shape[:3], part.additional_parameters)
        return Loaded(common.spline(lattice, values), 3, grid)
    if grid is None or part.representation not in ("displacements", "deformations"):
        raise InputError(f"it holds a kind of transform that is not supported, {shown(part.type)}")
    return _x5_field(grid, values, part.representation == "displacements")


def _fslpy_x5(file: Any) -> Loaded:
    """Either kind runs from space A to B. A is moving for a matrix, and fixed for a field."""
    first, second = (Grid(file[n].attrs["Size"], file[n]["Mapping/Matrix"][()]) for n in "AB")
    stored = file["Transform"]
    values = stored["Matrix"][()]
    if hdf5.text_of(file.attrs["Type"]) == "linear":
        return Loaded(Affine(values).inverse(), 3, second, first)
    grid = Grid(values.shape[:3], stored["Mapping/Matrix"][()])
    field = _x5_field(grid, values, hdf5.text_of(stored.attrs["SubType"]) == "relative")
    return field._replace(grid=first, moving_grid=second)


def _x5_field(grid: Grid, values: np.ndarray, is_relative: bool) -> Loaded:
    if values.shape != (*grid.shape, 3):
        raise InputError("its field does not fit its grid")
    return common.whole_field(
        grid, values if is_relative else values - common.affine_vectors(grid, np.eye(4))
    )
