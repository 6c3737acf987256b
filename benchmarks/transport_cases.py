"""Pairs of densities for `transport`, and ways to judge a map, made with NumPy, SciPy and POT."""

import numpy as np
from scipy import ndimage

from gpureg import Grid, Transform, Volume
from gpureg.backends import CPU
from gpureg.backends.poisson import Multigrid

# The bump in the paper's potential, on the unit cube. It is convex while the height is below the
# least squared width, and has died away at the walls.
_HEIGHT = 0.005
_WIDTHS = np.array([0.11, 0.12, 0.125])
_BACKGROUND = 0.1


def known_potential(scan: np.ndarray, side: int) -> tuple[Volume, Volume, np.ndarray]:
    """Fixed and moving on the unit cube, and the optimal displacement, (side, side, side, 3).

    The background is raised before the map is applied, so that it is transported too.
    """
    content = scan[ndimage.find_objects((scan > 0).astype(np.uint8))[0]].astype(np.float32)
    ratios = np.array(content.shape) / side
    content = ndimage.gaussian_filter(content / content[content > 0].mean(), ratios / 2)
    moving = ndimage.zoom(content, 1 / ratios, order=1, mode="nearest", grid_mode=True)
    moving += _BACKGROUND
    grid = Grid(moving.shape, np.diag([1 / side] * 3 + [1]))
    offsets = grid.points() + 0.5 / side - 0.5
    bump = _HEIGHT * np.exp(-0.5 * ((offsets / _WIDTHS) ** 2).sum(axis=-1))[..., None]
    slopes = offsets / _WIDTHS**2
    shifts = -bump * slopes
    curvature = slopes[..., :, None] * slopes[..., None, :] - np.diag(_WIDTHS**-2)
    growth = np.linalg.det(np.eye(3) + bump[..., None] * curvature)
    indices = np.moveaxis(grid.to_voxels(grid.points() + shifts), -1, 0)
    fixed = growth * ndimage.map_coordinates(moving, indices, order=1, mode="nearest")
    return Volume(fixed, grid), Volume(moving, grid), shifts


def relative_error(transform: Transform, shifts: np.ndarray) -> float:
    """The root mean square error of the displacement, over that of the true one."""
    return float(np.linalg.norm(transform.displacement().data - shifts) / np.linalg.norm(shifts))


def fitted_order(sides: list[int], errors: list[float]) -> float:
    return float(-np.polyfit(np.log(sides), np.log(errors), 1)[0])


def dented_sphere(side: int, ndim: int = 3) -> tuple[Volume, Volume]:
    """A solid ball, and the same with a round dent a quarter of its radius deep."""
    points = (np.stack(np.indices((side,) * ndim, np.float32), -1) + 0.5) / side - 0.5

    def ball(height: float, radius: float) -> np.ndarray:
        distance = np.linalg.norm(points - np.eye(ndim, dtype=np.float32)[0] * height, axis=-1)
        return np.clip((radius - distance) * side + 0.5, 0, 1)

    return Volume(ball(0, 0.4)), Volume(ball(0, 0.4) * (1 - ball(0.5, 0.2)))


def brain_sag(scan: Volume, side: int, depth: float = 8.0) -> tuple[Volume, Volume]:
    """The scan in a cube of 256 mm with its top sunk by `depth` mm, and as it was.

    The sinking fades over 30 mm, keeps the mass, and is no gradient: it is not the optimal map.
    """
    scan, spacing = scan.canonical(), 256 / side
    values = ndimage.gaussian_filter(scan.data.astype(np.float32), (spacing - 1) / 2)
    ratios = spacing / scan.grid.spacing
    corner = np.round((np.array(values.shape) - ratios * side) / 2)
    moving = ndimage.affine_transform(values, ratios, corner, (side,) * 3, order=1)
    tissue = np.argwhere(moving > 0)
    top = tissue[:, 0].max() - 10 / spacing, *tissue[:, 1:].mean(axis=0)
    indices, width = np.indices(moving.shape, np.float32), 30 / spacing
    squared = sum((indices[axis] - np.float32(top[axis])) ** 2 for axis in range(3))
    sinking = depth / spacing * np.exp(-squared / (2 * width**2))
    growth = 1 - sinking * (indices[0] - np.float32(top[0])) / width**2
    indices[0] += sinking
    fixed = growth * ndimage.map_coordinates(moving, indices, order=1)
    to_world = np.diag([spacing] * 3 + [1.0])[:, [2, 1, 0, 3]]
    return Volume(fixed, to_world), Volume(moving, to_world)


def blobs(shape: tuple[int, ...], seed: int) -> Volume:
    """A few smooth lumps on a faint background."""
    rng = np.random.default_rng(seed)
    points = (np.stack(np.indices(shape), -1) + 0.5) / shape
    centres = rng.uniform(0.2, 0.8, (3, len(shape)))
    squared = ((points[..., None, :] - centres) ** 2).sum(axis=-1)
    return Volume(0.1 + np.exp(-squared / (2 * 0.14**2)).sum(axis=-1))


def exact_cost(fixed: Volume, moving: Volume) -> float:
    """The squared Wasserstein distance by POT's linear programme, with the voxels as points."""
    import ot

    masses = [v.data[v.data > 0] / v.data.sum(dtype=float) for v in (fixed, moving)]
    points = [v.grid.points()[v.data > 0] for v in (fixed, moving)]
    return float(ot.emd2(*masses, ot.dist(*points), numItermax=10**8))


def mass_residual(transform: Transform, fixed: Volume, moving: Volume) -> float:
    """The L1 distance from the modulated moving image to the fixed one, each with a mass of 1."""
    carried = transform.apply(moving, modulate=True, fill=0).data.astype(float)
    return float(np.abs(carried / carried.sum() - fixed.data / fixed.data.sum(dtype=float)).sum())


def round_trip(there: Transform, back: Transform, fixed: Volume) -> float:
    """How far the two maps in turn leave a voxel that has mass, on average, in voxels."""
    points = fixed.grid.to_world(np.argwhere(fixed.data > 0))
    misses = np.linalg.norm(back.map_points(there.map_points(points)) - points, axis=1)
    return float(misses.mean() / fixed.grid.voxel_size)


def cycle_reductions(shape: tuple[int, int, int], cycles: int = 3) -> np.ndarray:
    """By what factor each V-cycle cuts the residual of Poisson's equation with a random source."""
    source = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    source -= source.mean(dtype=float)
    solver, solution = Multigrid(CPU, np.ones((3, *shape), np.float32)), np.zeros_like(source)
    sizes = [np.linalg.norm(source)]
    for _ in range(cycles):
        solver.cycle(source, solution)
        sizes.append(np.linalg.norm(source + ndimage.laplace(solution, float, mode="nearest")))
    return np.divide(sizes[:-1], sizes[1:])
