"""What runs are judged by: gauges while they go, and a few exact figures once they end."""

import math
from dataclasses import dataclass
from typing import Any

from gpureg.geometry import Volume
from gpureg.quality.measures.distances import landmark_errors
from gpureg.quality.measures.folding import folding
from gpureg.quality.measures.gauges import Gauges
from gpureg.quality.measures.overlap import mean_dice
from gpureg.run.job import Job, scored_landmarks
from gpureg.run.result import Result
from gpureg.transforms.affine import Affine
from gpureg.transforms.resample import resample
from gpureg.transforms.transform import Transform

LANDMARK_ERROR, TRUE_ERROR = "landmark error", "error against the truth"


@dataclass(frozen=True)
class Fit:
    """Mean Dice, and mean landmark error in mm. Each is NaN with nothing to measure it by."""

    dice: float
    landmark_error: float


@dataclass(frozen=True)
class Scores(Fit):
    """A run's fit, and that of its `start`. `labels` is the pair that gave Dice."""

    start: Fit
    folded_voxels: int
    labels: tuple[Volume, Volume] | None


def gauges_of(job: Job[Any]) -> Gauges:
    named = {LANDMARK_ERROR: scored_landmarks(job), TRUE_ERROR: job.truth.both}
    return Gauges(job.labels.both, {name: pair for name, pair in named.items() if pair})


def scores_of(job: Job[Any], result: Result, known: Scores | None = None) -> Scores:
    """What is `known` of the same result is not measured again."""
    labels, landmarks = job.labels.both, scored_landmarks(job)
    start = result.init or Transform(Affine(result.inputs.header_alignment), None, None)
    both = start, result.transform
    if known is not None and known.labels == labels:
        dice = [known.start.dice, known.dice]
    else:
        dice = [_dice(each, *labels) if labels else math.nan for each in both]
    errors = [float(landmark_errors(t, *landmarks).mean()) if landmarks else math.nan for t in both]
    image = job.main.fixed if isinstance(job.main.fixed, Volume) else None
    folds = (known or folding(result.transform, image)).folded_voxels
    return Scores(dice[1], errors[1], Fit(dice[0], errors[0]), folds, labels)


def _dice(transform: Transform, fixed: Volume, moving: Volume) -> float:
    return mean_dice(fixed.data, resample(moving, transform.map, fixed.grid, "nearest").data)
