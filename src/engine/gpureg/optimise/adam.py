"""Turning a greedy method's smoothed force into its next update."""

import numpy as np

from gpureg.backends import Array
from gpureg.backends.constants import AdamRates
from gpureg.problem.levels import Level

# The running mean of each voxel's squared force forgets at this rate.
_DECAY = 0.9
_FINAL_STEP_SHARE = 0.4


class AdaptiveStep:
    """Each voxel's memory of its earlier forces on one level."""

    def __init__(self, level: Level) -> None:
        self._backend, self._lengths = level.backend, np.maximum(level.side_lengths, 1)
        self._power = self._backend.zeros(level.grid.shape)
        self._velocity = self._backend.zeros((3, *level.grid.shape))
        # The share of those two running means that is still their starting value.
        self._zeros_left = np.ones(2)

    def limit(self, force: Array, momentum: float, faint: float, step: float) -> None:
        """Let weak edges, down to `faint`, move as fast as strong ones, and none beyond `step`."""
        self._zeros_left *= (momentum, _DECAY)
        velocity_gain, power_gain = 1 / (1 - self._zeros_left)
        rates = AdamRates(momentum, _DECAY, velocity_gain, power_gain, faint, step)
        self._backend.fields.adapt_step(force, self._velocity, self._power, self._lengths, rates)


def falling_step(step: float, iteration: int, count: int) -> float:
    """`step` at first, and 40% of it at the last of `count` iterations."""
    return step * (1 - (1 - _FINAL_STEP_SHARE) * min(iteration / max(count - 1, 1), 1))
