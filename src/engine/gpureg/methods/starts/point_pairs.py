"""Poses from the votes of point pairs, for surfaces of one size that share only a little.

Two points with their normals look the same in any pose. Each pair of one surface votes with the
pairs of the other that look like it, for a partner of its first point and a spin about the normal.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpureg.geometry.affines import compose_affine, rotation
from gpureg.geometry.cells import merged
from gpureg.geometry.clouds import Cloud, lengths

_POINTS, _MOST_PATCHES = 20_000, 1200
_SIDES_A_RADIUS, _LONGEST = 7, 9  # the patches across a radius, and along a pair
_SLOPES, _TWISTS, _SPINS = 5, 12, 24  # bins
_VOTERS = 50
_COMMONEST = 150  # Pairs that look like more others, as on a plane, say little.


class _Pairs(NamedTuple):
    """Of each: its `first` patch, its `look`, its `side` of that patch and `bearing` round it."""

    first: np.ndarray
    look: np.ndarray
    side: np.ndarray
    bearing: np.ndarray


def voted_poses(fixed: Cloud, moving: Cloud) -> Iterator[np.ndarray]:
    """Rigid matrices from fixed to moving, most of them wrong. None unless both are surfaces."""
    if any(np.median(np.einsum("ijj->i", c.across[:500])) > 1.7 for c in (fixed, moving)):
        return
    part, whole = sorted((fixed, moving), key=lambda cloud: cloud.radius)
    side = max(part.radius / _SIDES_A_RADIUS, whole.spacing, part.spacing)
    while len((known := _patches(whole, side))[0]) > _MOST_PATCHES:
        side *= 1.2
    (points, frames), (targets, target_frames) = _patches(part, side), known
    model = _pairs(targets, target_frames, np.arange(len(targets)), side)
    order = np.argsort(model.look)
    model = _Pairs(*(column[order] for column in model))
    for voter in np.linspace(0, len(points) - 1, _VOTERS).astype(int):
        own = _pairs(points, frames, np.array([voter]), side)
        starts, ends = (np.searchsorted(model.look, own.look, end) for end in ("left", "right"))
        counts = np.where(ends - starts > _COMMONEST, 0, ends - starts)
        mine = np.repeat(np.arange(len(counts)), counts)
        if not len(mine):
            continue
        theirs = np.arange(len(mine)) + (starts - np.cumsum(counts) + counts)[mine]
        # A normal may point either way.
        is_over = own.side[mine] != model.side[theirs]
        spins = model.bearing[theirs] + np.where(is_over, 1, -1) * own.bearing[mine]
        bins = np.round(spins * _SPINS / (2 * np.pi)).astype(int) % _SPINS
        ballots = (model.first[theirs] * 2 + is_over) * _SPINS + bins
        winner = np.bincount(ballots, counts[mine] ** -0.5).argmax()
        target, over, spin = np.unravel_index(winner, (len(targets), 2, _SPINS))
        turn = rotation((0, 0, spin * 2 * np.pi / _SPINS)) @ rotation((np.pi * over, 0, 0))
        turn = target_frames[target] @ turn @ frames[voter].T
        pose = compose_affine(turn, targets[target] - turn @ points[voter])
        yield pose if part is fixed else np.linalg.inv(pose)


def _patches(cloud: Cloud, side: float) -> tuple[np.ndarray, np.ndarray]:
    """The centre of the surface in each cube, and right-handed axes whose last is its normal."""
    kept = np.flatnonzero(~cloud.is_stray)[:_POINTS]
    centres, _, cube = merged(cloud.points[kept], side)
    sums = [np.bincount(cube, entry) for entry in cloud.across[kept].reshape(-1, 9).T]
    frames = np.linalg.eigh(np.transpose(sums).reshape(-1, 3, 3))[1]
    return centres, frames * np.linalg.det(frames)[:, None, None]


def _pairs(points: np.ndarray, frames: np.ndarray, firsts: np.ndarray, side: float) -> _Pairs:
    from scipy.spatial.distance import cdist

    distances = cdist(points[firsts], points) / side
    rows, second = np.nonzero((distances > 2) & (distances < _LONGEST))
    first, distances = firsts[rows], distances[rows, second]
    back = frames[first].transpose(0, 2, 1)
    line = np.einsum("ijk,ik->ij", back, points[second] - points[first])
    line /= lengths(line)[:, None]
    normal = np.einsum("ijk,ik->ij", back, frames[second, :, 2])
    near, far = line[:, 2], np.einsum("ij,ij->i", line, normal)
    # The angle about the line from one normal to the other, with both turned to point along it.
    signs = np.where((near < 0) == (far < 0), 1, -1)
    sine = line[:, 1] * normal[:, 0] - line[:, 0] * normal[:, 1]
    twist = np.arctan2(signs * sine, signs * (normal[:, 2] - near * far))
    look = distances.astype(int)
    for share, bins in (
        (np.abs(near), _SLOPES),
        (np.abs(far), _SLOPES),
        (twist / (2 * np.pi) + 0.5, _TWISTS),
    ):
        look = look * bins + np.minimum(share * bins, bins - 1).astype(int)
    return _Pairs(first, look, near < 0, np.arctan2(line[:, 1], line[:, 0]))
