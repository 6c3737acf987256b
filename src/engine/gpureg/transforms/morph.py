"""One image flowing into the other."""

import numpy as np

from gpureg.backends import CPU
from gpureg.errors import InputError
from gpureg.geometry import Grid, Volume
from gpureg.geometry.grid import check_kernel_limit
from gpureg.transforms.affine import Affine
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.chain import centred_on, chain, pieces_of
from gpureg.transforms.field import DenseField
from gpureg.transforms.measures import displacement
from gpureg.transforms.slabs import file_order, slabs
from gpureg.transforms.transform import Transform


class Morph:
    """The images between `moving` and `fixed`, as each bit of mass travels in a straight line.

    For the result of `transport` this is the shortest path between the two. Linear stages that came
    before it are no part of the path: it begins with the moving image where they put it.

    Parameters
    ----------
    transform : Transform
        The result of registering `moving` to `fixed`.
    fixed, moving : Volume
        The two images, as they were before it. Of a series, the first frame is used.
    """

    def __init__(self, transform: Transform, fixed: Volume, moving: Volume) -> None:
        self.grid, self._unit = fixed.grid, fixed.unit
        self._path, self._placement = _path_and_placement(transform.map.on(CPU), fixed.grid)
        self._fixed, self._moving = _density(fixed), _density(moving)
        # Where values go below zero, as in CT, mass is counted from the lowest.
        self._empty = min(float(self._fixed.data.min()), float(self._moving.data.min()), 0.0)

    def at(self, t: float, grid: Grid | None = None) -> Volume:
        """The image at one time. Mass is kept; if the two totals differ, it changes evenly.

        Parameters
        ----------
        t : float
            From 0, the moving image, to 1, the fixed one.
        grid : Grid, optional
            By default the fixed grid. The cost follows its size, so one slice or a coarse volume is
            quick.
        """
        if not 0 <= t <= 1:
            raise InputError(f"a morph runs from 0 to 1, so it has no time {t}", "t")
        grid = grid or self.grid
        check_kernel_limit(grid)
        axes, centre = file_order(grid), grid.centre
        to_moving, target, origin = centred_on(
            chain(self._path, self._placement), grid.reorder(axes)
        )
        rest = self._path.shifts * np.float32(1 - t)
        to_fixed = DenseField(self._path.grid.relative_to(centre), rest).inverse()
        out = np.empty(target.shape, np.float32)
        for box in slabs(target):
            # The Jacobian needs a neighbour on every side.
            part = target.crop(tuple(slice(side.start - 1, side.stop + 1) for side in box))
            positions = to_fixed.positions(part, CPU)
            values = t * self._pulled(self._fixed, positions, centre, part)
            to_moving.move(positions.reshape(3, -1), CPU)
            values += (1 - t) * self._pulled(self._moving, positions, origin, part)
            out[box] = values[1:-1, 1:-1, 1:-1] + self._empty
        return Volume(out.transpose(np.argsort(axes)), grid, unit=self._unit)

    def _pulled(
        self, volume: Volume, positions: np.ndarray, origin: np.ndarray, grid: Grid
    ) -> np.ndarray:
        """The density of `volume` at `positions` from `origin`, per unit of volume on `grid`."""
        values, growth = CPU.empty(grid.shape), CPU.empty(grid.shape)
        points, to_voxels = positions.reshape(3, -1), volume.grid.relative_to(origin).inverse_affine
        CPU.sampling.sample(volume.data, to_voxels, points, self._empty, values.reshape(-1))
        CPU.fields.determinants(positions, growth)
        return (values - self._empty) * np.abs(growth) / np.float32(grid.voxel_volume)


def _path_and_placement(whole: SpatialMap, grid: Grid) -> tuple[DenseField, Affine]:
    """The deformation as one field, and the matrix that follows it."""
    *pieces, placement = pieces_of(whole)
    if not pieces or not isinstance(placement, Affine):
        pieces, placement = [*pieces, placement], Affine()
    if len(pieces) == 1 and isinstance(pieces[0], DenseField):
        return pieces[0], placement
    grid = grid.reorder(file_order(grid))
    return DenseField.from_world(grid, displacement(chain(*pieces), grid)), placement


def _density(volume: Volume) -> Volume:
    check_kernel_limit(volume.grid, volume.name or "the image")
    volume = volume.grey().frame(0).in_memory_order()
    values = np.nan_to_num(volume.data.astype(np.float32), copy=False, posinf=0, neginf=0)
    return volume.with_data(CPU.asarray(values))
