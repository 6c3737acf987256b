"""A coarse start where no linear stage has run: centres, sizes and a search for the rotation."""

from itertools import permutations, product
from typing import Any

import numpy as np

from gpureg.geometry.affines import compose_affine
from gpureg.geometry.cells import merged
from gpureg.methods.linear.closest_points import clouds_of, frame_of
from gpureg.methods.starts.poses import find_pose
from gpureg.problem.problem import Problem
from gpureg.transforms.affine import Affine

Cloud = tuple[np.ndarray, np.ndarray]
"""Points and their masses."""

# Lengths are in units of an anatomy's root-mean-square radius.
_CLUSTER_SIDE = 0.3
_MOST_CLUSTERS = 400
_SCREENING_WIDTHS = (0.5,) * 6
_WIDTHS = (0.6,) * 20 + (0.35,) * 20
_FINALISTS = 3
# Another rotation must halve the mismatch of the nearest, or symmetric shapes would flip at random.
_CLEAR_GAIN = 0.5
_NOISE = 0.01


def coarse_start(problem: Problem) -> Problem:
    """The problem after the similarity transform that lays the fixed masses on the moving ones.

    Maps come first, since a shape in the wrong space must not drag its image away.
    """
    if not problem.image_pairs:
        clouds = clouds_of(problem.shapes, np.random.default_rng(problem.seed))
        pose = find_pose(clouds, "similarity", frame_of(clouds, problem.grid), wide=True)
        return problem.started_at(Affine(pose))
    pairs = [[side.mass for side in pair.sides] for pair in problem.prepared]
    fixed, moving = map(list, zip(*pairs, strict=True))
    moving = [(problem.start.inverse().map_points(points), masses) for points, masses in moving]
    grid = problem.inputs.grids.fixed
    plane = np.linalg.qr(grid.affine[:3, :3][:, grid.extended])[0]
    (fixed, centre, radius), (moving, target, moving_radius) = (
        _standardised(clouds, plane) for clouds in (fixed, moving)
    )
    turn, shift = _best_rotation(fixed, moving)
    scale = moving_radius / radius if radius and moving_radius else 1.0
    linear = np.eye(3) + plane @ (scale * turn - np.eye(len(turn))) @ plane.T
    moved = plane @ (plane.T @ (target - centre) + moving_radius * shift)
    correction = Affine(compose_affine(linear, centre + moved - linear @ centre))
    return problem.started_at(correction)


def _standardised(clouds: list[Cloud], plane: np.ndarray) -> tuple[list[Cloud], np.ndarray, float]:
    """Few points of equal total mass, about 0 and of radius 1; and the old centre and radius."""
    clouds = [(points, masses / masses.sum(dtype=float)) for points, masses in clouds]
    centre = np.mean([masses @ points for points, masses in clouds], axis=0)
    squares = [masses @ (((points - centre) @ plane) ** 2).sum(axis=1) for points, masses in clouds]
    radius, few = float(np.sqrt(np.mean(squares))), []
    for points, masses in clouds:
        points, side = (points - centre) / (radius or 1), _CLUSTER_SIDE
        while len(points) > _MOST_CLUSTERS:
            (points, masses, _), side = merged(points, side, masses), 1.3 * side
        few.append((points @ plane, masses))
    return few, centre, radius


def _best_rotation(fixed: list[Cloud], moving: list[Cloud]) -> tuple[np.ndarray, np.ndarray]:
    """Refine no rotation, and the best of those that lay principal axes on each other."""
    axes = [np.linalg.eigh(sum(p.T * m @ p for p, m in side))[1] for side in (fixed, moving)]
    count = len(axes[0])
    ways = product(permutations(range(count)), product((1, -1), repeat=count))
    turns = [axes[1][:, order] * signs @ axes[0].T for order, signs in ways]
    fits = [_refined(fixed, moving, t, _SCREENING_WIDTHS) for t in turns if np.linalg.det(t) > 0]
    finalists = [turn for _, turn, _ in sorted(fits, key=lambda fit: fit[0])[:_FINALISTS]]
    nearest, *others = (_refined(fixed, moving, t, _WIDTHS) for t in [np.eye(count), *finalists])
    best = min(others, key=lambda fit: fit[0])
    return (best if best[0] + _NOISE < _CLEAR_GAIN * nearest[0] else nearest)[1:]


def _refined(
    fixed: list[Cloud], moving: list[Cloud], turn: np.ndarray, widths: tuple[float, ...]
) -> tuple[float, np.ndarray, np.ndarray]:
    """The mismatch, rotation and shift after Procrustes fits in which near pairs count most."""
    shift, ones = np.zeros(len(turn)), ((0, 0), (0, 1))
    lifted = [[np.pad(p, ones, constant_values=1) for p, _ in side] for side in (fixed, moving)]
    for width in widths:
        placed = [(points @ turn.T + shift, masses) for points, masses in fixed]
        sums: Any = sum(
            y.T @ _affinity(b, a, width) @ x
            for a, b, x, y in zip(placed, moving, *lifted, strict=True)
        )
        if (mass := sums[-1, -1]) < 1e-9:
            break
        source, target = sums[-1, :-1] / mass, sums[:-1, -1] / mass
        # The last rotation settles whatever the points leave open, as when they are on one line.
        left, _, right = np.linalg.svd(
            sums[:-1, :-1] / mass - np.outer(target, source) + 1e-6 * turn
        )
        left[:, -1] *= np.sign(np.linalg.det(left @ right))
        turn = left @ right
        shift = target - turn @ source
    own = sum(_affinity(cloud, cloud, width).sum() for cloud in placed + moving)
    shared = sum(_affinity(a, b, width).sum() for a, b in zip(placed, moving, strict=True))
    return float(1 - 2 * shared / own), turn, shift


def _affinity(one: Cloud, other: Cloud, width: float) -> np.ndarray:
    (a, a_masses), (b, b_masses) = one, other
    a, b = (a / width).astype(np.float32), (b / width).astype(np.float32)
    exponent = 2 * a @ b.T
    exponent += (np.log(a_masses, dtype=np.float32) - (a * a).sum(axis=1))[:, np.newaxis]
    exponent += np.log(b_masses, dtype=np.float32) - (b * b).sum(axis=1)
    return np.exp(np.maximum(exponent, -60, out=exponent), out=exponent)
