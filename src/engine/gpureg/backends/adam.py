"""The numbers that steer one step of `fields.adapt_step`."""

from typing import NamedTuple


class AdamRates(NamedTuple):
    """The gains undo the bias of running means that began at zero.

    A force well below `faint` moves its voxel by much less than `step`.
    """

    momentum: float
    decay: float
    velocity_gain: float
    power_gain: float
    faint: float
    step: float
