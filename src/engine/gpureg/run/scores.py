"""What runs are judged by: gauges while they go, and a few exact figures once they end."""

import math
from dataclasses import dataclass
from typing import Any

from gpureg.geometry import Volume
from gpureg.quality.measures.folding import folding
from gpureg.quality.measures.gauges import Gauges
from gpureg.quality.measures.overlap import mean_dice
from gpureg.run.job import Job, scored_landmarks
from gpureg.transforms.transform import Transform

LANDMARK_ERROR, TRUE_ERROR = "landmark error", "error against the truth"


@dataclass(frozen=True)
class Scores:
    """`dice` is NaN without a pair of label maps."""

    dice: float
    folded_voxels: int


def gauges_of(job: Job[Any]) -> Gauges:
    named = {LANDMARK_ERROR: scored_landmarks(job), TRUE_ERROR: job.truth.both}
    return Gauges(job.labels.both, {name: pair for name, pair in named.items() if pair})


def scores_of(job: Job[Any], transform: Transform) -> Scores:
    dice = math.nan
    if job.labels.both:
        fixed, moving = job.labels.both
        dice = mean_dice(fixed.data, transform.apply(moving, labels=True, reference=fixed).data)
    image = job.main.fixed if isinstance(job.main.fixed, Volume) else None
    return Scores(dice, folding(transform, image).folded_voxels)
