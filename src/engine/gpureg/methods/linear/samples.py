"""The similarity of two images under a matrix, measured at a fixed set of random points."""

import numpy as np

from gpureg.problem.pyramid import ScaledImage
from gpureg.terms.metrics.choice import make_metric


class SampledSimilarity:
    def __init__(
        self,
        fixed: ScaledImage,
        moving: ScaledImage,
        metric: str,
        bins: int,
        count: int,
        rng: np.random.Generator,
    ) -> None:
        self._moving = moving
        self._backend = backend = fixed.backend
        self._to_world, self._to_voxels = fixed.grid.affine, moving.grid.inverse_affine
        self._points = backend.asarray(draw_points(fixed, count, rng))
        self.count = count = self._points.shape[1]
        values = backend.empty(count)
        backend.sampling.sample(fixed.values, np.eye(4), self._points, 0.0, values)
        self.metric = make_metric(metric, backend, values, bins=bins)
        self._warped, self._weight, self._slope = (backend.empty(count) for _ in range(3))
        self._gradients = backend.empty((3, count))

    def evaluate(self, matrix: np.ndarray) -> tuple[float, np.ndarray, float]:
        """The similarity, its 3 x 4 derivative by the matrix, and the share of points in view."""
        moving, sampling, to_voxels = self._moving, self._backend.sampling, self._to_voxels
        index_map = to_voxels @ matrix @ self._to_world
        sampling.sample_with_gradient(
            moving.values, index_map, moving.known_bounds, self._points,
            self._warped, self._gradients, self._weight,
        )  # fmt: skip
        if moving.weight is not None:
            sampling.sample(moving.weight, index_map, self._points, 0.0, self._weight)
        counted = float(self._weight.sum())
        if counted < 1:
            return -np.inf, np.zeros((3, 4)), 0.0
        value = self.metric.evaluate(self._warped, self._weight, self._slope)
        by_index_map = self._backend.points.moments(self._gradients, self._slope, self._points)
        derivative = to_voxels[:3, :3].T @ by_index_map @ self._to_world.T / counted
        return value, derivative, counted / self.count


def draw_points(image: ScaledImage, count: int, rng: np.random.Generator) -> np.ndarray:
    """`count` random positions inside the image's mask, as (3, N) voxel indices.

    They lie between the voxels, so that no matrix is favoured for landing on the grid, but stay
    close to thick slices, between which an interpolated value means little.
    """
    grid = image.grid
    if image.weight is None:
        voxels = rng.integers(grid.size, size=count)
    else:
        weight = image.backend.to_host(image.weight).ravel()
        voxels = rng.choice(np.flatnonzero(weight >= 0.5 * weight.max()), count)
    # Neighbours in the list are then neighbours in memory.
    centres = np.column_stack(np.unravel_index(np.sort(voxels), grid.shape))
    jitter = (rng.random((count, 3)) - 0.5) * np.minimum(2 * grid.voxel_size / grid.spacing, 1)
    return np.clip(centres + jitter, 0, np.array(grid.shape) - 1).T
