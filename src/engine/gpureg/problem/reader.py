"""The moving image at a list of points."""

import numpy as np

from gpureg.backends import Array
from gpureg.geometry.affines import compose_affine
from gpureg.problem.problem import Problem
from gpureg.problem.pyramid import ScaledImage


class MovingReader:
    """Reads at `count` points in fixed space, into buffers that it keeps.

    `gradients` are by the image's voxel indices. `seen` is 1 inside its mask and field of view.
    """

    def __init__(self, problem: Problem, moving: ScaledImage, count: int) -> None:
        self._backend, self._moving = problem.backend, moving
        self._to_voxels = moving.grid.inverse_affine @ problem.to_moving
        self._bounds = moving.known_bounds
        self.values, self.seen = self._backend.empty(count), self._backend.empty(count)
        self.gradients = self._backend.empty((3, count))
        grid, to_world = problem.grid, self._to_voxels[:3, :3].T
        if grid.ndim == 2:
            to_world = to_world - np.outer(grid.normal, grid.normal @ to_world)
            # Rounding may lift a point off a very thin slice.
            self._bounds[:, ~moving.grid.extended] = [[-np.inf], [np.inf]]
        self._gradients_to_world = compose_affine(to_world)

    def read(self, points: Array) -> None:
        moving, buffers = self._moving, (self.values, self.gradients, self.seen)
        self._backend.sampling.sample_with_gradient(
            moving.values, self._to_voxels, self._bounds, points, *buffers, moving.weight
        )

    def to_world(self, gradients: Array, factor: float = 1.0) -> None:
        """Turn gradients, or sums of them, into gradients by position in fixed space."""
        self._backend.points.transform(factor * self._gradients_to_world, gradients.reshape(3, -1))
