"""Whether a result can be trusted, judged with no truth: see `terms.support`."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from gpureg.backends import CPU, Backend
from gpureg.geometry import Volume
from gpureg.geometry.affines import about
from gpureg.methods.pose import find_pose
from gpureg.methods.starts.tilts import stretched
from gpureg.problem.inputs import Inputs
from gpureg.problem.prepared import ConstantImageError
from gpureg.problem.problem import Problem
from gpureg.terms.support import GOOD, SURE, support_of
from gpureg.transforms.affine import Affine
from gpureg.transforms.chain import chain
from gpureg.transforms.transform import Transform

VerdictLevel = Literal["good", "doubtful", "failed"]
LEVELS: tuple[VerdictLevel, ...] = ("good", "doubtful", "failed")

# Between an infant's brain and an adult's, the longest stretch is about 1.3 times the shortest.
_MOST_SHEAR = 2.0
_NEAR_CELLS = 5
# A mouse's brain in a wrong pose can be deformed to a support of 0.94.
_BEYOND_DOUBT = 0.98
_OTHER_SIZE = 1.15
# Of the fixed image's longest side, and of the support.
_FAR, _CLEARLY_BETTER = 0.1, 0.08


@dataclass(frozen=True, eq=False)
class Verdict:
    """What the inputs themselves say of a result. `str` gives it as one line.

    Attributes
    ----------
    level : {"good", "doubtful", "failed"}
        "good" means that the anatomy is roughly in place, not that every voxel is.
    support : float
        From 0 to 1: the share of the images' structure that lies at its best match.
    reasons : tuple of str
        Why it has that level.
    offsets : Volume or None
        On a coarse grid in fixed space, how many mm each place is from its best match. It is 0
        where the place is right, and where there is nothing to tell by.
    figures : mapping of str to float
        Further numbers, such as the distances between surfaces.
    """

    level: VerdictLevel
    support: float
    reasons: tuple[str, ...]
    offsets: Volume | None = field(default=None, repr=False)
    figures: Mapping[str, float] = field(default_factory=dict)

    def __str__(self) -> str:
        return f"{self.level}: {'; '.join(self.reasons)}"

    def report(self) -> dict[str, Any]:
        """What `report.json` holds of it."""
        figures = {"figures": dict(self.figures)} if self.figures else {}
        return {"level": self.level, "support": self.support, "reasons": [*self.reasons]} | figures

    def worst_places(self, count: int = 10) -> np.ndarray:
        """Up to `count` points in fixed space, (N, 3): the centres of the worst regions first."""
        if self.offsets is None:
            return np.empty((0, 3))
        from scipy.ndimage import gaussian_filter

        badness = gaussian_filter(self.offsets.data, 1.0) * (self.offsets.data > 0)
        places: list[Any] = []
        while len(places) < count and badness.max() > 0:
            places.append(place := np.unravel_index(badness.argmax(), badness.shape))
            badness[tuple(slice(max(i - _NEAR_CELLS, 0), i + _NEAR_CELLS + 1) for i in place)] = 0
        return self.offsets.grid.to_world(np.reshape(places, (-1, 3)))


def verdict_of(
    inputs: Inputs, transform: Transform, backend: Backend = CPU, seed: int = 0, hurry: bool = False
) -> Verdict:
    """By the first pair of images that has anything in it, and by the shapes.

    In a `hurry`, no better pose is sought.
    """
    # Imported here, since it needs `Verdict`.
    from gpureg.quality.measures.shape_verdict import shape_verdict

    by_images = _by_images(inputs, transform, backend, seed, hurry)
    if by_images is not None and not inputs.shape_pairs:
        return by_images
    by_shapes = shape_verdict(inputs, transform)
    if by_images is None:
        return by_shapes
    # Outlines are often drawn loosely, so beside images they can only raise a doubt.
    is_doubted = by_images.level == "good" and by_shapes.level != "good"
    reasons = *by_images.reasons, *by_shapes.reasons
    level = "doubtful" if is_doubted else by_images.level
    return replace(by_images, level=level, reasons=reasons, figures=by_shapes.figures)


def _by_images(
    inputs: Inputs, transform: Transform, backend: Backend, seed: int, hurry: bool
) -> Verdict | None:
    if inputs.images is not None:
        problem = Problem.of(inputs, transform.map, False, backend, seed)
        for pair in problem.image_pairs:
            with suppress(ConstantImageError):
                return _of_images(replace(problem, image_pairs=(pair,)), hurry)
    return None


def _of_images(problem: Problem, hurry: bool) -> Verdict:
    support = support_of(problem, problem.start)
    level: VerdictLevel = "good" if support.share >= GOOD else "doubtful"
    level = "failed" if support.is_chance else level
    only = "" if level == "good" else "only "
    reasons = [f"{only}{support.share:.0%} of the images' structure lies at its best match"]
    if support.is_scant:
        reasons.append("the images have too little in common to judge by")
    fixed = problem.prepared[0].fixed.grid
    axes = np.linalg.qr(fixed.affine[:3, :3][:, fixed.extended])[0]
    stretches = np.linalg.svd(problem.start.affine_part()[:3, :3] @ axes, compute_uv=False)
    if (shear := stretches[0] / max(stretches[-1], 1e-9)) > _MOST_SHEAR:
        reasons.append(f"one direction is stretched {shear:.1f} times as much as another")
    if level == "good" and len(reasons) > 1:
        level = "doubtful"
    if (
        not hurry
        and GOOD <= support.share < _BEYOND_DOUBT
        and (rival := _better_pose(problem, stretches))
    ):
        level, reasons = "failed", [*reasons, rival]
    grid = support.grid.relative_to(-problem.origins.fixed)
    offsets = Volume((support.offsets * (support.weight > 0.5)).astype(np.float32), grid)
    return Verdict(level, support.share, tuple(reasons), offsets)


def _better_pose(problem: Problem, stretches: np.ndarray) -> str | None:
    """A deformation fits much of a brain that lies back to front, so only matrices are compared."""
    own, points = Affine(problem.start.affine_part()), problem.prepared[0].fixed.mass[0]
    if (ours := support_of(problem, own)).merit >= SURE:
        return None
    start, scale = problem.inputs.header_alignment, stretches.prod() ** (1 / len(stretches))
    if not 1 / _OTHER_SIZE < scale < _OTHER_SIZE:  # The search itself is rigid.
        start = start @ about(points.mean(axis=0), scale * np.eye(3))
    afresh = replace(problem, start=Affine(start))
    best = chain(stretched(afresh, find_pose(afresh).matrix), afresh.start)
    gap = np.linalg.norm(best.map_points(points) - own.map_points(points), axis=1).mean()
    if gap < _FAR * np.ptp(points, axis=0).max():
        return None
    rival = support_of(problem, best)
    if rival.is_scant or rival.merit < ours.merit + _CLEARLY_BETTER:
        return None
    return f"before any deformation, another pose has {rival.share:.0%} to its {ours.share:.0%}"
