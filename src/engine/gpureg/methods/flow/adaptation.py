"""Fitting the settings to the pair, so that one set of defaults serves unlike jobs."""

from gpureg.backends import Array
from gpureg.methods.flow.settings import FlowSettings
from gpureg.problem.contrast import likeness, starting_contrast_difference
from gpureg.problem.levels import Level
from gpureg.problem.problem import Problem

_STIFFENING_PER_LEVEL = 0.2
_DETAILED_LEVELS = 2
# What a likeness of 1, or a contrast difference of 1, multiplies a setting by.
_ALIKE_DAMPING = 4
_UNLIKE_DAMPING, _UNLIKE_FLUID, _UNLIKE_ELASTIC = 6, 3.5, 1.6


class Adaptation:
    """Two subjects need a loose flow. One subject's scans share their fine detail, and what is
    left between them is noise. Across contrasts, an edge's best match is often not its true one."""

    def __init__(self, problem: Problem, settings: FlowSettings) -> None:
        self._unlike = starting_contrast_difference(problem) if settings.adapt else 0.0
        self._alike, self._levels_left = 0.0, 0

    def begin(self, level: Level, field: Array, settings: FlowSettings) -> None:
        self._levels_left = len(settings.iterations) - 1 - level.index
        if settings.adapt and self._levels_left < _DETAILED_LEVELS:
            self._alike = likeness(level, field)

    def applied_to(self, settings: FlowSettings) -> FlowSettings:
        """The values in force on this level."""
        alike, unlike = self._alike, self._unlike
        stiffening = (1 + _STIFFENING_PER_LEVEL * self._levels_left) * _UNLIKE_ELASTIC**unlike
        detail = alike if settings.adapt else self._levels_left < _DETAILED_LEVELS
        values = {
            "sharpen": settings.sharpen * detail,
            "damping": settings.damping * _ALIKE_DAMPING**alike * _UNLIKE_DAMPING**unlike,
            "fluid_sigma": settings.fluid_sigma * _UNLIKE_FLUID**unlike,
            "elastic_sigma": settings.elastic_sigma * stiffening,
        }
        return settings.model_copy(update=values)
