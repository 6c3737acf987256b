"""FSL: FLIRT matrices and FNIRT warps. Their coordinates are voxel indices times voxel sizes."""

from pathlib import Path
from typing import Any

import numpy as np

from gpureg.errors import InputError, warn
from gpureg.geometry import Grid
from gpureg.geometry.affines import compose_affine
from gpureg.io.images import nifti
from gpureg.io.transforms import common
from gpureg.io.transforms.common import Loaded
from gpureg.transforms.affine import Affine
from gpureg.transforms.chain import chain
from gpureg.transforms.field import DenseField
from gpureg.transforms.transform import Transform

DISPLACEMENTS, _CUBIC_COEFFICIENTS = 2006, 2007
INTENTS = range(2006, 2010)

_OUR_NOTE = b"gpureg relative field"
_WHY = "FSL's coordinates depend on the images' headers"


def read_matrix(matrix: np.ndarray, fixed: Grid | None, moving: Grid | None) -> Loaded:
    """A FLIRT matrix runs from moving to fixed."""
    enter, leave = _into_fsl(fixed, "fixed"), _into_fsl(moving, "moving")
    return Loaded(chain(enter, Affine(matrix).inverse(), leave.inverse()))


def read_field(
    header: Any, grid: Grid, values: np.ndarray, reading: str | None, moving: Grid | None
) -> Loaded:
    """Without a `reading`, "relative" or "absolute", the one that distorts less is taken.

    FNIRT's intent promises a relative field, but fslpy gives it to absolute ones too.
    """
    if values.shape[3] != 3:
        raise InputError("an FSL field has three values a voxel")
    _, values = common.checked_vectors(grid, values)
    enter, leave = _into_fsl(grid, "fixed"), _into_fsl(moving, "moving").inverse()
    scaled = Grid(grid.shape, enter.matrix @ grid.affine)
    if reading is None and "descrip" in header and header["descrip"].item() == _OUR_NOTE:
        reading = "relative"
    if reading is None:
        linear = common.border_affine(scaled, values)[:3, :3]
        # Taking each voxel's position off its vector takes the identity off the fit.
        as_absolute = linear - np.eye(3) + np.diag(~scaled.extended)
        reading = "absolute" if _distortion(as_absolute) < _distortion(linear) else "relative"
        if reading == "absolute" or header.get("intent_code") != DISPLACEMENTS:
            other = "relative" if reading == "absolute" else "absolute"
            warn(
                f"the FSL field does not say if it is relative or absolute: taking it as "
                f"{reading}; if that is wrong, give --from fsl-{other}"
            )
    if reading == "absolute":
        values = values - common.affine_vectors(scaled, np.eye(4))
    in_world = values @ np.linalg.inv(enter.matrix[:3, :3]).T.astype(np.float32)
    rest, affine = common.split_affine(grid, in_world)
    return Loaded(chain(DenseField.from_world(grid, rest), affine, enter, leave), 3, grid)


def read_coefficients(
    header: Any, values: np.ndarray, fixed: Grid | None, moving: Grid | None
) -> Loaded:
    """FNIRT adds its spline to the inverse of the FLIRT matrix, which it keeps in the sform."""
    if header["intent_code"] != _CUBIC_COEFFICIENTS or values.shape[3] != 3:
        raise InputError("its FNIRT coefficients are not cubic: make a field with fnirtfileutils")
    enter, leave = _into_fsl(fixed, "fixed"), _into_fsl(moving, "moving").inverse()
    knots = header["pixdim"][1:4] * [header[f"intent_p{axis}"] for axis in (1, 2, 3)]
    # Knots more than a voxel apart begin one step before the image.
    start = np.where(header["pixdim"][1:4] > 1, -knots, 0)
    # The last voxels reach one control point further than is stored; it counts as zero.
    padded = np.pad(values, [(1, 2)] * 3 + [(0, 0)])
    lattice = Grid(padded.shape[:3], compose_affine(np.diag(knots), start - knots))
    flirt = Affine(header.get_sform())
    spline = common.spline(lattice, padded @ flirt.matrix[:3, :3].T)
    return Loaded(chain(enter, spline, flirt.inverse(), leave))


def write(transform: Transform, path: Path) -> None:
    """A relative warp field for a NIfTI path, and otherwise a FLIRT matrix."""
    fixed = common.needed(transform.fixed_grid, "fixed", _WHY)
    enter, leave = _into_fsl(fixed, "fixed"), _into_fsl(transform.moving_grid, "moving")
    in_fsl = Transform(chain(enter.inverse(), transform.map, leave), None, None)
    if ".nii" in "".join(path.suffixes[-2:]).lower():
        vectors = common.displacement_on(in_fsl, Grid(fixed.shape, enter.matrix @ fixed.affine))
        image = nifti.to_image(vectors, fixed)
        image.header["intent_code"], image.header["descrip"] = DISPLACEMENTS, _OUR_NOTE
        nifti.save(image, path)
    elif in_fsl.matrix is not None:
        common.write_matrix(Affine(in_fsl.matrix).inverse().matrix, path)
    else:
        raise InputError("this transform is not linear: end the name in .nii.gz", "output")


def _into_fsl(grid: Grid | None, role: str) -> Affine:
    """From the world to an image's FSL coordinates, in which x always runs radiologically."""
    grid = common.needed(grid, role, _WHY)
    if np.linalg.det(grid.affine) > 0:
        grid = grid.reorder((0, 1, 2), (True, False, False))
    return Affine(compose_affine(np.diag(grid.spacing)) @ grid.inverse_affine)


def _distortion(linear: np.ndarray) -> float:
    """How far a matrix is from a rotation. Halving counts as much as doubling."""
    return float(np.abs(np.log(np.linalg.svd(linear, compute_uv=False) + 1e-9)).max())
