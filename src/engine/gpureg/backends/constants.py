"""Numbers that a CPU kernel and its CUDA twin must share."""

from typing import NamedTuple

NEWTON_STEPS = 60
NEWTON_TOLERANCE = 1e-3  # voxels

# Smoothing everywhere undoes fine detail, so local repair gets a long try first.
REPAIR_ROUNDS = 300

# A few voxels fill a histogram unevenly, so counts are shared with neighbouring bins and regions.
BIN_SHARE, REGION_SHARE = 0.21, 0.11
LEAST_RATIO = 0.01  # An empty cell scores badly, but not without limit.
# Scores are multiples of this, so that rounding errors do not break the ties between equal ones.
SCORE_STEP = 2.0**-12


class AdamRates(NamedTuple):
    """The numbers that steer one step of `fields.adapt_step`.

    The gains undo the bias of running means that began at zero. A force well below `faint` moves
    its voxel by much less than `step`.
    """

    momentum: float
    decay: float
    velocity_gain: float
    power_gain: float
    faint: float
    step: float
