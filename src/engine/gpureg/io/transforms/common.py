"""What the tools' formats share: two dimensions, matrices as text, and fields."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpureg.errors import InputError
from gpureg.geometry import Grid
from gpureg.geometry.affines import compose_affine
from gpureg.io.limits import check_array
from gpureg.io.lps import embedded, is_axial_slice
from gpureg.io.text import numbers, spelled
from gpureg.transforms.affine import Affine
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.bspline import BSpline
from gpureg.transforms.chain import chain
from gpureg.transforms.field import DenseField
from gpureg.transforms.transform import Transform

_FIT_SIDE = 32
_WORST_CONDITION = 1e3


class Loaded(NamedTuple):
    """A file's map, and the grids that it states. A 2D map works in the plane z = 0."""

    map: SpatialMap
    dimension: int = 3
    grid: Grid | None = None
    moving_grid: Grid | None = None

    def between(self, fixed: Grid | None, moving: Grid | None) -> Transform:
        fixed, moving = fixed or self.grid, moving or self.moving_grid
        grids = [grid for grid in (fixed, moving) if grid is not None]
        if self.dimension == 3 or not grids:
            return Transform(self.map, fixed, moving)
        if not all(map(is_axial_slice, grids)):
            raise InputError("it is a 2D transform, and the images are not single axial slices")
        down = Affine(compose_affine(offset=(0, 0, -grids[0].centre[2])))
        up = Affine(compose_affine(offset=(0, 0, grids[-1].centre[2])))
        return Transform(chain(down, self.map, up), fixed, moving)

    def inverse(self) -> "Loaded":
        return Loaded(self.map.inverse(), self.dimension, self.moving_grid, self.grid)


def in_turn(parts: list[Loaded]) -> Loaded:
    """The map that takes a fixed point through each part, from the first to the last."""
    if len({part.dimension for part in parts}) != 1:
        raise InputError("it holds no transform, or both 2D and 3D ones")
    whole = chain(*(part.map for part in parts))
    return Loaded(whole, parts[0].dimension, parts[0].grid, parts[-1].moving_grid)


def several(count: int) -> InputError:
    return InputError(f"it lists {count} separate transforms: save the one that you need")


def dimension_of(transform: Transform) -> int:
    """2 where x and y say everything, which is when other tools take the images as 2D."""
    grids = [grid for grid in (transform.fixed_grid, transform.moving_grid) if grid is not None]
    return 2 if grids and all(map(is_axial_slice, grids)) else 3


def planar_matrix(matrix: np.ndarray, z: float) -> np.ndarray:
    """What a matrix does to x and y in the plane at `z`."""
    return embedded(matrix[:2, :2], matrix[:2, 3] + matrix[:2, 2] * z)


def matrix_of(transform: Transform) -> np.ndarray:
    """The matrix of a linear transform, as a tool of the transform's dimension needs it."""
    matrix, grid = transform.matrix, transform.fixed_grid or transform.moving_grid
    if matrix is None:
        raise InputError("this transform is not linear: export it as itk-field", "format")
    return (
        planar_matrix(matrix, grid.centre[2]) if grid and dimension_of(transform) == 2 else matrix
    )


def needed(grid: Grid | None, role: str, why: str) -> Grid:
    if grid is None:
        raise InputError(f"{why}: give the {role} image with --{role}", role)
    return grid


def parse_matrix(text: str) -> np.ndarray:
    lines = (line.partition("#")[0].replace(",", " ").split() for line in text.split("\n"))
    rows = [words for words in lines if words]
    if len(rows) != 4 or any(len(row) != 4 for row in rows):
        raise InputError("it is not a transform of ITK or elastix, nor four rows of four numbers")
    return Affine([numbers(row, f"row {number}") for number, row in enumerate(rows, 1)]).matrix


def write_matrix(matrix: np.ndarray, path: Path) -> None:
    path.write_text("".join(f"{spelled(row)}\n" for row in matrix), "ascii")


def displacement_on(transform: Transform, grid: Grid) -> np.ndarray:
    """RAS vectors, (*grid.shape, 3), with room checked for the copies that writing makes."""
    check_array((*grid.shape, 3), 12)
    return transform.displacement(grid).data


def checked_vectors(grid: Grid, vectors: np.ndarray) -> tuple[Grid, np.ndarray]:
    """Vectors as three float32 components; a 2D field is laid into the plane z = 0."""
    count = vectors.shape[3] if vectors.ndim == 4 else 1
    if count != 3 and (count != 2 or grid.shape[2] != 1):
        raise InputError(f"it is not a transform: it has {count} value{'s' * (count > 1)} a voxel")
    with np.errstate(over="ignore"):
        vectors = vectors.astype(np.float32, copy=False)
    if not np.isfinite(vectors).all():
        raise InputError("it holds vectors that are not finite")
    if count == 3:
        return grid, vectors
    flat = Grid(grid.shape, embedded(grid.affine[:2, :2], grid.affine[:2, 3]))
    return flat, np.pad(vectors, [(0, 0)] * 3 + [(0, 1)])


def affine_vectors(grid: Grid, matrix: np.ndarray) -> np.ndarray:
    """The first three rows of `matrix` applied to every voxel centre, (*grid.shape, 3)."""
    rows = (matrix @ grid.affine)[:3].astype(np.float32)
    i, j, k = (
        index[..., np.newaxis].astype(np.float32) for index in np.indices(grid.shape, sparse=True)
    )
    return (i * rows[:, 0] + rows[:, 3]) + j * rows[:, 1] + k * rows[:, 2]


def split_affine(grid: Grid, vectors: np.ndarray) -> tuple[np.ndarray, Affine]:
    """Displacements as smaller ones, followed by the affine map that fits them at the border.

    Tools fold the affine stage into their fields. Taken out again, it carries on beyond the grid,
    and the inverse need not search far, even when the two images are far apart.
    """
    matrix = border_affine(grid, vectors)
    if np.linalg.cond(matrix[:3, :3]) > _WORST_CONDITION:
        return vectors, Affine()
    undo = np.linalg.inv(matrix[:3, :3]).T.astype(np.float32)
    return (vectors - affine_vectors(grid, matrix - np.eye(4))) @ undo, Affine(matrix)


def border_affine(grid: Grid, vectors: np.ndarray) -> np.ndarray:
    """The matrix that best fits displacements at the border of their grid."""
    picks = [np.unique(np.linspace(0, n - 1, _FIT_SIDE).round().astype(int)) for n in grid.shape]
    indices = np.stack(np.meshgrid(*picks, indexing="ij"), -1).reshape(-1, 3)
    at_end = (indices == 0) | (indices == np.array(grid.shape) - 1)
    border = indices[(at_end & grid.extended).any(axis=1) | (grid.size == 1)]
    design = np.column_stack([grid.to_world(border) - grid.centre, np.ones(len(border))])
    fit = np.linalg.lstsq(design, vectors[*border.T], rcond=1e-9)[0].T
    if grid.ndim == 2:
        fit[:, :3] += np.outer(
            _turned_normal(grid, np.eye(3) + fit[:, :3]) - grid.normal, grid.normal
        )
    return np.eye(4) + np.vstack([fit, np.zeros(4)]) @ compose_affine(offset=-grid.centre)


def _turned_normal(grid: Grid, linear: np.ndarray) -> np.ndarray:
    """A single slice does not show where its normal goes: to the normal of where it lands."""
    across = np.linalg.svd(linear @ grid.affine[:3, :3] * grid.extended)[0][:, 2]
    return across if across @ grid.normal >= 0 else -across


def whole_field(grid: Grid, vectors: np.ndarray) -> Loaded:
    """A file that is one field of RAS displacements on the fixed grid."""
    placed, full = checked_vectors(grid, vectors)
    rest, affine = split_affine(placed, full)
    return Loaded(chain(DenseField.from_world(placed, rest), affine), vectors.shape[3], grid)


def spline(lattice: Grid, coefficients: np.ndarray, extend: bool = False) -> SpatialMap:
    """A cubic B-spline from RAS displacements shaped (*lattice.shape, 2 or 3)."""
    lattice, coefficients = checked_vectors(lattice, coefficients)
    return BSpline(lattice, np.moveaxis(coefficients, 3, 0), extend=extend)
