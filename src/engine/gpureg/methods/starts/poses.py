"""Finding how one shape lies on another: in any pose, at any size, and if it is only a part.

Many starts get a few rough rounds of closest points, all at once, and point pairs vote for more.
The best get exact rounds.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import permutations, product

import numpy as np

from gpureg.geometry import Grid
from gpureg.geometry.affines import about, compose_affine
from gpureg.geometry.cells import merged
from gpureg.geometry.clouds import Cloud, lengths
from gpureg.methods.linear.closest_points import ClosestPointFit
from gpureg.methods.starts.point_pairs import voted_poses
from gpureg.problem.inputs import Pair
from gpureg.terms.closest_points import Closest
from gpureg.terms.models import free_axes

_THIN_POINTS = 3000
_TURNS = 60
_PLACES = 6
_PART_SIZES = (1.0, 0.8, 0.6)  # of the whole's radius
_TABLE_SIDE = 40
_ROUGH_ROUNDS = ((48, 5, 0.15), (160, 10, 0))  # points, rounds, and the share that goes on
_FINALISTS = 2  # for each size and direction
_VOTED = 5
_EXACT_ROUNDS = ((200, 5, 6), (400, 10, 3), (800, 12, 1))  # points, rounds, and how many go on
_TOLERANCES = np.array([0.1, 0.05, 0.025, 0.0125])  # of a radius
_FAR_OFF = 0.3  # of a radius
# Of two poses that fit about equally well the plainer is kept, or symmetric shapes would flip.
_CLEAR_GAIN = 1.05


def find_pose(clouds: Sequence[Pair[Cloud]], kind: str, frame: Grid, wide: bool) -> np.ndarray:
    """The matrix from fixed to moving. Unless `wide`, only no move and the centres are tried."""
    kind = "similarity" if kind == "affine" else kind
    thin = [
        replace(p, fixed=p.fixed.thinned(_THIN_POINTS), moving=p.moving.thinned(_THIN_POINTS))
        for p in clouds
    ]
    span, _ = free_axes(frame)
    fixed, moving = (_evened([pair.sides[side] for pair in thin]) for side in (0, 1))
    growth = _radius(moving) / _radius(fixed) if kind == "similarity" else 1.0
    centred = compose_affine(offset=span.T @ span @ (moving.mean(axis=0) - fixed.mean(axis=0)))
    centred = centred @ about(fixed.mean(axis=0), np.eye(3) + (growth - 1) * span.T @ span)
    plain = [ClosestPointFit(thin, kind, frame, start) for start in (np.eye(4), centred)]
    rough = _rough_poses(fixed @ span.T, moving @ span.T, kind) if wide else ()
    starts = [_lifted(pose, span) for pose in rough]
    if wide and frame.ndim == 3 and kind != "translation":
        voted = voted_poses(*clouds[0].sides)
        starts += sorted(voted, key=lambda pose: -agreement(thin, pose, 150))[:_VOTED]
    others = [ClosestPointFit(thin, kind, frame, start) for start in starts]
    for points, rounds, kept in _EXACT_ROUNDS:
        for fit in *plain, *others:
            for _ in range(rounds):
                if fit.step(points, least_reach=0.5 * frame.voxel_size) < 0.02 * frame.voxel_size:
                    break
        others = sorted(others, key=lambda fit: -agreement(thin, fit.matrix, 2 * points))[:kept]
    best, best_score = centred, 0.0
    for fit in *plain, *others:
        if (score := agreement(thin, fit.matrix, _THIN_POINTS)) > _CLEAR_GAIN * best_score:
            best, best_score = fit.matrix, score
    return best


def agreement(clouds: Sequence[Pair[Cloud]], matrix: np.ndarray, count: int) -> float:
    """From 0 to 1: how much of both sides lies on the other and along it, by ever finer tolerances.

    A part that fits exactly thus beats one that is stretched roughly over the whole.
    """
    scores, inverse = [], np.linalg.inv(matrix)
    for pair in clouds:
        there = _lying_on(pair.fixed, pair.moving, matrix, count)
        back = _lying_on(pair.moving, pair.fixed, inverse, count)
        # Where both sides go their own ways, what they share is chance.
        scores.append((there[0] + back[0]) / 2 * (1 - min(there[1], back[1])) ** 3)
    return float(np.average(scores, weights=[pair.weight for pair in clouds]))


def _lying_on(own: Cloud, other: Cloud, matrix: np.ndarray, count: int) -> tuple[float, float]:
    """The share of `own` that agrees with `other`, and the share that is far off it, not beyond."""
    closest, linear = Closest(own, other, matrix, count), matrix[:3, :3]
    gaps = closest.gaps / min(np.linalg.norm(linear[:, 0]) * own.radius, other.radius)
    near = np.exp(-((gaps[:, None] / _TOLERANCES) ** 2)).mean(axis=1)
    turned = (linear @ own.across[:count] @ np.linalg.inv(linear)).reshape(-1, 9)
    across, faces = closest.across.reshape(-1, 9), ~closest.overhangs
    along = (turned * across).sum(axis=1) / (lengths(turned) * lengths(across))
    return np.mean(near * along * faces), np.mean((gaps > _FAR_OFF) & faces)


def _evened(clouds: Sequence[Cloud]) -> np.ndarray:
    """The points of all, in random order, and no denser in one place than in another."""
    points = np.concatenate([cloud.points for cloud in clouds])
    return np.random.default_rng(0).permutation(merged(points, _radius(points) / 12)[0])


def _radius(points: np.ndarray) -> float:
    return float(np.sqrt(points.var(axis=0).sum())) or 1.0


def _lifted(matrix: np.ndarray, span: np.ndarray) -> np.ndarray:
    """A matrix that acts within `span`, as one that acts on the world."""
    linear = np.eye(3) + span.T @ (matrix[:-1, :-1] - np.eye(len(span))) @ span
    return compose_affine(linear, matrix[:-1, -1] @ span)


def _rough_poses(fixed: np.ndarray, moving: np.ndarray, kind: str) -> Iterator[np.ndarray]:
    """Either side may be the part. The points have two or three columns."""
    for part, whole in (fixed, moving), (moving, fixed):
        ratio, table = _radius(whole) / _radius(part), _NearestTable(whole)
        scales = [ratio * size for size in _PART_SIZES] if kind == "similarity" else []
        if ratio > 0.9 and all(abs(np.log(scale)) > 0.05 for scale in scales):
            scales.append(1.0)
        turns = np.eye(part.shape[1])[None] if kind == "translation" else _turns(part, whole)
        for scale in scales:
            places = _places(whole, scale / ratio, 30 if kind == "translation" else _PLACES)
            for pose in _settled(part, table, scale, turns, places, kind != "translation"):
                yield pose if part is fixed else np.linalg.inv(pose)


def _turns(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """Those that lay principal axes on each other, and more that are spread over all rotations."""
    from scipy.spatial.transform import Rotation

    own, other = (np.linalg.eigh(np.cov(points.T))[1] for points in (part, whole))
    if (count := len(own)) == 3:
        spread = Rotation.create_group("I").as_matrix()
    else:
        angles = np.linspace(0, 2 * np.pi, _TURNS // 3, endpoint=False)[:, None]
        spread = Rotation.from_euler("z", angles).as_matrix()[:, :2, :2]
    ways = product(permutations(range(count)), product((1, -1), repeat=count))
    axial = np.array([other[:, order] * signs @ own.T for order, signs in ways])
    axial = axial[np.linalg.det(axial) > 0]
    return np.concatenate([axial, axial[0] @ own @ spread[1:] @ own.T])


def _places(whole: np.ndarray, size: float, count: int) -> np.ndarray:
    """Where the centre of a part may be: the smaller it is, the further from that of the whole."""
    centre = whole.mean(axis=0)
    if size > 0.93:
        return centre[None]
    places, gaps = [centre], lengths(whole - centre)
    for _ in range(round(count * min((1 - size) / 0.3, 3))):
        end = whole[gaps.argmax()]
        gaps = np.minimum(gaps, lengths(whole - end))
        near = np.argsort(lengths(whole - end))[: max(int(len(whole) * size**2), 1)]
        places.append(whole[near].mean(axis=0))
    return merged(np.array(places), 0.15 * size * _radius(whole))[0]


def _settled(
    part: np.ndarray,
    table: "_NearestTable",
    scale: float,
    turns: np.ndarray,
    places: np.ndarray,
    may_turn: bool,
) -> Iterator[np.ndarray]:
    """The best few distinct poses after rounds of robust Procrustes fits from all these starts."""
    centre, radius = part.mean(axis=0), scale * _radius(part)
    points = (scale * (part - centre)).astype(np.float32)
    turns, shifts = np.repeat(turns, len(places), axis=0), np.tile(places, (len(turns), 1))
    for count, rounds, share in _ROUGH_ROUNDS:
        some = points[:count]
        for _ in range(rounds):
            placed = (some @ turns.transpose(0, 2, 1) + shifts[:, None]).astype(np.float32)
            targets = table.nearest(placed)
            weights = 1 / (1 + (lengths(targets - placed) / (0.25 * radius)) ** 2)
            misfit = -(weights**4).mean(axis=1)
            weights /= weights.sum(axis=1, keepdims=True)
            source, target = weights @ some, (weights[:, None] @ targets)[:, 0]
            if may_turn:
                moments = (targets * weights[..., None]).transpose(0, 2, 1) @ some
                moments = moments - target[:, :, None] * source[:, None]
                # The last rotation settles what the points leave open.
                left, _, right = np.linalg.svd(moments + 1e-6 * radius**2 * turns)
                left[:, :, -1] *= np.sign(np.linalg.det(left @ right))[:, None]
                turns = left @ right
            shifts = target - np.einsum("ijk,ik->ij", turns, source)
        best = np.argsort(misfit)[: max(int(share * len(turns)), 24)]
        turns, shifts = turns[best], shifts[best]
    for _ in range(_FINALISTS):
        if len(turns):
            pose = np.eye(len(centre) + 1)
            pose[:-1, :-1], pose[:-1, -1] = scale * turns[0], shifts[0] - scale * turns[0] @ centre
            yield pose
            apart = (
                np.linalg.norm(turns - turns[0], axis=(1, 2)) + lengths(shifts - shifts[0]) / radius
            )
            turns, shifts = turns[apart > 0.5], shifts[apart > 0.5]


class _NearestTable:
    """The nearest point to each node of a lattice: rough, but far quicker than a tree."""

    def __init__(self, points: np.ndarray) -> None:
        from scipy.ndimage import distance_transform_edt

        size = np.ptp(points, axis=0)
        self._side = np.float32((size.max() or 1) / _TABLE_SIDE)
        self._low = (points.min(axis=0) - 6 * self._side).astype(np.float32)
        self._shape = (size / self._side).astype(int) + 13
        held = np.full(self._shape, -1)
        held[*((points - self._low) / self._side).astype(int).T] = np.arange(len(points))
        nodes = distance_transform_edt(held < 0, return_distances=False, return_indices=True)
        self._table = points[held[*nodes].ravel()].astype(np.float32)

    def nearest(self, points: np.ndarray) -> np.ndarray:
        nodes = np.moveaxis((points - self._low) / self._side, -1, 0).astype(np.intp)
        flat = np.ravel_multi_index(tuple(nodes), tuple(self._shape), mode="clip")
        return self._table.take(flat, axis=0)
