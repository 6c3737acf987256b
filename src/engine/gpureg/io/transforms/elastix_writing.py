"""TransformParameters files for transformix."""

from pathlib import Path
from typing import Any

import numpy as np

from gpureg.geometry import Grid, Volume
from gpureg.io.limits import check_array
from gpureg.io.lps import Geometry, flip_matrix, flip_vectors, is_axial_slice
from gpureg.io.transforms import common, itk
from gpureg.io.transforms.elastix_parameters import spell
from gpureg.transforms.affine import Affine
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.bspline import BSpline
from gpureg.transforms.chain import pieces_of
from gpureg.transforms.transform import Transform

Entry = dict[str, Any]

_SAMPLES_A_SIDE = 16
_SPARE_CELLS = 3


def write(transform: Transform, path: Path, folder: Path) -> None:
    """Write `path` and the files that it names, which will all end up in `folder`.

    Matrices and B-splines become elastix's own, one file each. Anything else becomes one field.
    """
    grid = common.needed(transform.fixed_grid, "fixed", "transformix needs the fixed grid")
    n, folder = common.dimension_of(transform), folder.absolute()
    if transform.matrix is not None:
        pieces: list[SpatialMap] = [Affine(common.matrix_of(transform))]
    else:
        pieces = _with_bounded_splines(pieces_of(transform.map), grid)
    exact = [_entry(piece, n) for piece in pieces]
    entries = [entry for entry in exact if entry is not None]
    if len(entries) < len(exact):
        field = path.with_name(f"{path.stem}.field.mha")
        itk.write_field(transform, grid, field)
        entries = [_field_entry(folder / field.name)]
    initial = "NoInitialTransform"
    for index, entry in enumerate(entries):
        file = path if entry is entries[-1] else path.with_stem(f"{path.stem}.initial{index}")
        # elastix knows this spelling in every version, and the other only from 5.2.
        link = {"InitialTransformParametersFileName": initial, "HowToCombineTransforms": "Compose"}
        text = spell(entry | link | _resampling(grid, n), path.suffix.lower() == ".toml")
        file.write_text(text, "utf-8")
        initial = str(folder / file.name)


def _with_bounded_splines(pieces: list[SpatialMap], grid: Grid) -> list[SpatialMap]:
    """elastix moves nothing beyond a lattice, so one that carries on is padded past the image."""
    steps = [np.linspace(0, length - 1, _SAMPLES_A_SIDE) for length in grid.shape]
    points, bounded = grid.to_world(np.stack(np.meshgrid(*steps), -1).reshape(-1, 3)), []
    for piece in pieces:
        if isinstance(piece, BSpline) and piece.extend:
            lattice, at = piece.lattice, piece.lattice.to_voxels(points)
            beyond = np.column_stack([-at.min(axis=0), at.max(axis=0) - lattice.shape + 1])
            pads = (np.ceil(beyond) + _SPARE_CELLS).clip(0).astype(int) * lattice.extended[:, None]
            box = tuple(
                slice(-low, n + high) for n, (low, high) in zip(lattice.shape, pads, strict=True)
            )
            check_array(lattice.crop(box).shape, 12)
            coefficients = np.pad(piece.coefficients, [(0, 0), *pads], "edge")
            piece = BSpline(lattice.crop(box), coefficients, extend=False)
        bounded.append(piece)
        points = piece.map_points(points)
    return bounded


def _entry(piece: SpatialMap, n: int) -> Entry | None:
    """A piece in elastix's terms, if it has an exact equivalent."""
    if isinstance(piece, Affine) and not piece.matrix[:n, n:3].any():
        lps = flip_matrix(piece.matrix)
        values = np.concatenate([lps[:n, :n].ravel(), lps[:n, 3]])
        return _parameters("AffineTransform", values) | {"CenterOfRotationPoint": np.zeros(n)}
    if not isinstance(piece, BSpline):
        return None
    points = Volume(np.moveaxis(piece.coefficients, 0, 3), piece.lattice)
    points = points.reorder(sorted(range(3), key=lambda axis: points.grid.shape[axis] == 1))
    if not (is_axial_slice(points.grid) if n == 2 else points.grid.ndim == 3):
        return None
    values = flip_vectors(points.data)[..., :n].T.ravel()
    spline = {"BSplineTransformSplineOrder": 3, "UseCyclicTransform": "false"}
    return _parameters("BSplineTransform", values) | _geometry(points.grid, "Grid", n) | spline


def _field_entry(file: Path) -> Entry:
    return {
        "Transform": "DeformationFieldTransform",
        "NumberOfParameters": 0,
        "DeformationFieldFileName": str(file),
        "DeformationFieldInterpolationOrder": 1,
    }


def _parameters(kind: str, values: np.ndarray) -> Entry:
    return {"Transform": kind, "NumberOfParameters": len(values), "TransformParameters": values}


def _geometry(grid: Grid, prefix: str, n: int) -> Entry:
    geometry = Geometry.of(grid, n)
    return {
        f"{prefix}Size": list(geometry.size),
        f"{prefix}Index": [0] * n,
        f"{prefix}Spacing": geometry.spacing,
        f"{prefix}Origin": geometry.origin,
        f"{prefix}Direction": geometry.direction.T,
    }


def _resampling(grid: Grid, n: int) -> Entry:
    return {
        "FixedImageDimension": n,
        "MovingImageDimension": n,
        "FixedInternalImagePixelType": "float",
        "MovingInternalImagePixelType": "float",
        **_geometry(grid, "", n),
        "UseDirectionCosines": "true",
        "Resampler": "DefaultResampler",
        "ResampleInterpolator": "FinalBSplineInterpolator",
        "FinalBSplineInterpolationOrder": 1,
        "DefaultPixelValue": 0,
        "ResultImageFormat": "nii.gz",
        "ResultImagePixelType": "float",
    }
