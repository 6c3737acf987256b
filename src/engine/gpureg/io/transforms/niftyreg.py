"""NiftyReg: affine matrices, control grids and fields. All are RAS, from fixed to moving."""

from pathlib import Path
from typing import Any

import numpy as np

from gpureg.errors import InputError
from gpureg.geometry import Grid
from gpureg.io.images import nifti
from gpureg.io.transforms import common
from gpureg.io.transforms.common import Loaded
from gpureg.transforms.affine import Affine
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.chain import chain
from gpureg.transforms.field import DenseField
from gpureg.transforms.measures import displacement
from gpureg.transforms.transform import Transform

INTENT_NAME = b"NREG_TRANS"

# The kinds that `intent_p1` names. All but two hold positions, not displacements.
_POSITIONS, _DISPLACEMENTS, _CUBIC_GRID, _VELOCITIES, _VELOCITY_SHIFTS, _VELOCITY_GRID = range(6)
_LINEAR_GRID = 6
_MOST_SQUARINGS = 16


def read_matrix(matrix: np.ndarray, fixed: Grid | None, moving: Grid | None) -> Loaded:
    """For 2D images the matrix is still 4 x 4, and NiftyReg leaves z out of it."""
    is_planar = np.array_equal(matrix, common.planar_matrix(matrix, 0.0))
    flat = is_planar and common.dimension_of(Transform(Affine(), fixed, moving)) == 2
    return Loaded(Affine(matrix), 2 if flat else 3)


def read_field(header: Any, grid: Grid, values: np.ndarray, fixed: Grid | None) -> Loaded:
    kind, n = float(header["intent_p1"]), values.shape[3]
    if kind not in range(_LINEAR_GRID + 1):
        raise InputError(f"it holds an unknown kind of NiftyReg transform, {kind:g}")
    placed, vectors = common.checked_vectors(grid, values)
    if kind not in (_DISPLACEMENTS, _VELOCITY_SHIFTS):
        vectors = vectors - common.affine_vectors(placed, np.eye(4))
    if kind in (_POSITIONS, _DISPLACEMENTS):
        return common.whole_field(grid, vectors[..., :n])
    before, after = [*_stored_matrices(header), Affine(), Affine()][:2]
    squarings = float(header["intent_p2"])
    if kind in (_VELOCITIES, _VELOCITY_SHIFTS):
        return Loaded(chain(_integrated(placed, vectors, before, squarings), after), n, grid)
    rest, affine = common.split_affine(placed, vectors)
    if kind == _LINEAR_GRID:
        return Loaded(chain(before, DenseField.from_world(placed, rest), affine, after), n)
    spline = chain(before, common.spline(placed, rest, extend=True), affine)
    if kind == _CUBIC_GRID:
        return Loaded(chain(spline, after), n)
    fixed = common.needed(fixed, "fixed", "a velocity grid is integrated on the fixed grid")
    on = fixed if n == 3 else Grid(fixed.shape, common.planar_matrix(fixed.affine, 0.0))
    return Loaded(chain(_integrated(on, displacement(spline, on), before, squarings), after), n)


def write(transform: Transform, path: Path) -> None:
    """A matrix for a path that ends in .txt, and otherwise a field of positions."""
    if path.suffix.lower() == ".txt":
        if transform.matrix is None:
            raise InputError("this transform is not linear: end the name in .nii.gz", "output")
        common.write_matrix(common.matrix_of(transform), path)
        return
    grid = common.needed(transform.fixed_grid, "fixed", "a field needs the fixed grid")
    positions = common.displacement_on(transform, grid) + common.affine_vectors(grid, np.eye(4))
    image = nifti.to_image(positions[:, :, :, np.newaxis, : common.dimension_of(transform)], grid)
    image.header.set_intent("vector", name=INTENT_NAME.decode())
    image.header["intent_p1"] = _POSITIONS
    nifti.save(image, path)


def _stored_matrices(header: Any) -> list[Affine]:
    """The symmetric scheme keeps half of its affine stage in each of two header extensions."""
    contents = [extension.get_content() for extension in header.extensions]
    dtype = f"{header.endianness}f4"
    return [
        Affine(np.frombuffer(raw.ljust(64, b"\0"), dtype, 16).reshape(4, 4)) for raw in contents
    ]


def _integrated(grid: Grid, flow: np.ndarray, affine: Affine, squarings: float) -> SpatialMap:
    """Scaling and squaring of what `flow` adds to `affine`. A negative count runs backwards."""
    if abs(squarings) not in range(_MOST_SQUARINGS + 1):
        raise InputError(f"its header asks for {squarings:g} squaring steps")
    linear_part = common.affine_vectors(grid, affine.matrix - np.eye(4))
    vectors = (flow - linear_part) * np.float32(np.copysign(2.0 ** -abs(squarings), squarings))
    for _ in range(int(abs(squarings))):
        step = DenseField.from_world(grid, vectors)
        vectors = displacement(chain(step, step), grid)
    return common.whole_field(grid, vectors + linear_part).map
