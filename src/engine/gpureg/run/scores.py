"""The few exact figures by which finished runs are compared."""

import math
from dataclasses import dataclass
from typing import Any

from gpureg.geometry import Volume
from gpureg.quality.measures.folding import folding
from gpureg.quality.measures.overlap import mean_dice
from gpureg.run.job import Job
from gpureg.transforms.transform import Transform


@dataclass(frozen=True)
class Scores:
    """`dice` is NaN without a pair of label maps."""

    dice: float
    folded_voxels: int


def scores_of(job: Job[Any], transform: Transform) -> Scores:
    dice = math.nan
    if job.labels.both:
        fixed, moving = job.labels.both
        dice = mean_dice(fixed.data, transform.apply(moving, labels=True, reference=fixed).data)
    image = job.main.fixed if isinstance(job.main.fixed, Volume) else None
    return Scores(dice, folding(transform, image).folded_voxels)
