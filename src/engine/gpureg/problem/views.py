"""The first pair of images on cubic voxels in fixed space, as searches over shifts need them."""

import numpy as np

from gpureg.backends import Array
from gpureg.geometry import Grid
from gpureg.geometry.affines import compose_affine
from gpureg.problem.prepared import PreparedImage
from gpureg.problem.problem import Problem
from gpureg.problem.pyramid import ScaledImage
from gpureg.transforms.affine import Affine
from gpureg.transforms.base import SpatialMap

_ANTIALIASING = 0.5  # of a new voxel
_FEWEST_VOXELS = 8


def cubic_grid(
    grid: Grid, points: np.ndarray, across: float = np.inf, margin: float = 0.0, size: float = 0.0
) -> Grid:
    """Along the axes of `grid` and round some points, with at most `across` voxels on a side.

    They are no finer than `size`, or those of `grid`. `margin` is added all round, as a share of
    the longest side.
    """
    directions = grid.affine[:3, :3] / grid.spacing
    if grid.ndim == 2:
        directions[:, ~grid.extended] = grid.normal[:, np.newaxis]
    left, _, right = np.linalg.svd(directions)
    axes = left @ right
    along = (points - grid.centre) @ axes * grid.extended
    low, high = along.min(axis=0), along.max(axis=0)
    size = max((high - low).max() / across, size, grid.voxel_size)
    sides = (high - low + 2 * margin * (high - low).max()) / size
    shape = np.where(grid.extended, np.maximum(np.ceil(sides - 1e-6), _FEWEST_VOXELS), 1)
    corner = grid.centre + axes @ ((low + high) / 2 - size * (shape - 1) / 2)
    return Grid(shape.astype(int).tolist(), compose_affine(axes * size, corner))


def outline(image: PreparedImage) -> np.ndarray:
    """The corners of the foreground and its margin."""
    return image.grid.crop(image.region).corners()


def shared_grid(problem: Problem, whole: SpatialMap, across: float, margin: float = 0.0) -> Grid:
    """A `cubic_grid` where the fixed foreground meets the moving one under the `whole` map."""
    fixed, moving = problem.prepared[0].sides
    own = fixed.grid.to_voxels(outline(fixed))
    arrived = fixed.grid.to_voxels(whole.inverse().map_points(outline(moving)))
    low = np.maximum(own.min(axis=0), arrived.min(axis=0))
    high = np.minimum(own.max(axis=0), arrived.max(axis=0))
    if (high - low)[fixed.grid.extended].min() <= 0:
        low, high = own.min(axis=0), own.max(axis=0)
    corners = np.where(np.indices((2, 2, 2)).reshape(3, -1).T, high, low)
    return cubic_grid(fixed.grid, fixed.grid.to_world(corners), across, margin)


def blurred(problem: Problem, image: PreparedImage, size: float) -> ScaledImage:
    """Smooth enough to be read on voxels of this size, from the nearest level of its pyramid."""
    own, backend = problem.prepared[0].fixed.grid.voxel_size, problem.backend
    level = image.image(backend).at_resolution(own * 2 ** max(int(np.log2(size / own + 1e-6)), 0))
    sigmas = _ANTIALIASING * np.sqrt(np.maximum((size / level.grid.spacing) ** 2 - 1, 0))
    if sigmas[level.grid.extended].max() < 0.3:
        return level
    values = backend.empty(level.grid.shape)
    backend.filters.gaussian(level.values, sigmas, values)
    return ScaledImage(backend, level.grid, values, level.weight, level.field_of_view)


def view(image: ScaledImage, grid: Grid, positions: Array) -> ScaledImage:
    """The image at a position for each voxel of `grid`. Its weight is 0 where it is not known."""
    backend, bounds = image.backend, image.known_bounds.copy()
    # A thin slab is continued to either side, or no patch of a descriptor would fit in it.
    fewest = _FEWEST_VOXELS * grid.voxel_size / image.grid.spacing
    bounds += np.outer([-0.5, 0.5], np.maximum(fewest - (bounds[1] - bounds[0]), 0))
    # Rounding may lift a point off a very thin slice.
    bounds[:, ~image.grid.extended] = [[-np.inf], [np.inf]]
    values, weight = backend.empty(grid.shape), backend.empty(grid.shape)
    outputs = values.reshape(-1), backend.empty((3, grid.size)), weight.reshape(-1)
    given = image.values, image.grid.inverse_affine, bounds, positions.reshape(3, -1)
    backend.sampling.sample_with_gradient(*given, *outputs, image.weight)
    return ScaledImage(backend, grid, values, weight, grid)


def paired_views(problem: Problem, grid: Grid, positions: Array) -> list[ScaledImage]:
    """The fixed image on `grid`, and the moving one at these positions."""
    places = Affine().positions(grid, problem.backend), positions
    return [
        view(blurred(problem, image, grid.voxel_size), grid, place)
        for image, place in zip(problem.prepared[0].sides, places, strict=True)
    ]
