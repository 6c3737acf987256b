"""Whether shapes have met, judged with no truth."""

from collections.abc import Iterator

import numpy as np

from gpureg.problem.inputs import Inputs
from gpureg.quality.measures.surfaces import SurfaceFit, surface_fit
from gpureg.quality.measures.verdict import LEVELS, Verdict, VerdictLevel
from gpureg.transforms.transform import Transform

# The shares of close points under which a result is doubtful, and failed. A matrix cannot take
# out the differences between two specimens, and a deformation should.
_LINEAR_BOUNDS, _DEFORMED_BOUNDS = (0.75, 0.4), (0.93, 0.6)
_STRETCH_BOUNDS = 2.0, 3.0
_MOST_BENDING = 0.12
_MOST_FLIPPED = 0.01
_LEAST_MATCHED = 0.5, 0.1  # of the better side, and of the other


def shape_verdict(inputs: Inputs, transform: Transform) -> Verdict:
    """The worst pair of shapes sets the level. `figures` are over all pairs that have weight."""
    pairs = inputs.shape_pairs
    if not pairs:
        return Verdict("good", 1.0, ("there are no shapes to judge by",))
    fits = [surface_fit(*pair.sides, transform) for pair in pairs]
    distances = np.concatenate([fit.distances for fit in fits])
    matched = np.mean([fit.matched for fit in fits], axis=0).tolist()
    figures = {
        "mean_distance_mm": float(distances.mean()),
        "95th_percentile_distance_mm": float(np.percentile(distances, 95)),
        "greatest_distance_mm": float(distances.max()),
        "matched_share_of_fixed": matched[0],
        "matched_share_of_moving": matched[1],
        "flipped_triangles": sum(fit.flipped for fit in fits),
    }
    doubts = [
        (level, f"in shape {number}, " * (len(fits) > 1) + reason)
        for number, fit in enumerate(fits, 1)
        for level, reason in _doubts(fit, is_linear=transform.matrix is not None)
    ]
    summary = f"the shapes are {distances.mean():.2g} mm apart on average"
    if min(matched) < 1:
        summary += ", over the {:.0%} of the fixed and {:.0%} of the moving that have a partner"
    level = max((level for level, _ in doubts), key=LEVELS.index, default=LEVELS[0])
    reasons = summary.format(*matched), *(reason for _, reason in doubts)
    return Verdict(level, min(fit.close for fit in fits), reasons, figures=figures)


def _doubts(fit: SurfaceFit, is_linear: bool) -> Iterator[tuple[VerdictLevel, str]]:
    doubtful, failed = _LINEAR_BOUNDS if is_linear else _DEFORMED_BOUNDS
    if fit.close < doubtful:
        reason = f"only {fit.close:.0%} of their points lie close to the other"
        yield "failed" if fit.close < failed else "doubtful", reason
    if fit.stretch > _STRETCH_BOUNDS[0]:
        reason = f"one direction is stretched {fit.stretch:.1f} times as much as another"
        yield "failed" if fit.stretch > _STRETCH_BOUNDS[1] else "doubtful", reason
    if fit.bending > _MOST_BENDING:
        yield "doubtful", f"they meet only by bending through {fit.bending:.0%} of their radius"
    if max(fit.matched) < _LEAST_MATCHED[0] or min(fit.matched) < _LEAST_MATCHED[1]:
        yield "doubtful", "they have too little in common to judge by"
    if fit.flipped > _MOST_FLIPPED * fit.triangles:
        yield "doubtful", f"{fit.flipped} of {fit.triangles} triangles are flipped"
