"""Fitting the settings to the pair, so that one set of defaults serves unlike jobs."""

from gpureg.backends import Array
from gpureg.methods.flow.settings import FlowSettings
from gpureg.methods.method import Controls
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

    def __init__(self, problem: Problem, controls: Controls[FlowSettings]) -> None:
        self._controls = controls
        self._unlike = starting_contrast_difference(problem) if controls.current().adapt else 0.0
        self._alike, self._level = 0.0, 0
        self._last: tuple[FlowSettings, FlowSettings] | None = None

    def begin(self, level: Level, field: Array) -> None:
        self._level, self._last = level.index, None
        if self._controls.current().adapt and self._levels_left < _DETAILED_LEVELS:
            self._alike = likeness(level.pairs[0], field)

    def current(self) -> FlowSettings:
        """The values in force on this level."""
        given = self._controls.current()
        if self._last is None or self._last[0] is not given:
            values = self._changes(given)
            self._last = given, given.model_copy(update=values)
            if values := {key: v for key, v in values.items() if v != getattr(given, key)}:
                self._controls.decide(self._reason(given), self._level, **values)
        return self._last[1]

    @property
    def _levels_left(self) -> int:
        return self._controls.halvings(self._level)

    def _changes(self, settings: FlowSettings) -> dict[str, float]:
        alike, unlike = self._alike, self._unlike
        stiffening = (1 + _STIFFENING_PER_LEVEL * self._levels_left) * _UNLIKE_ELASTIC**unlike
        detail = alike if settings.adapt else self._levels_left < _DETAILED_LEVELS
        return {
            "sharpen": settings.sharpen * detail,
            "damping": settings.damping * _ALIKE_DAMPING**alike * _UNLIKE_DAMPING**unlike,
            "fluid_sigma": settings.fluid_sigma * _UNLIKE_FLUID**unlike,
            "elastic_sigma": settings.elastic_sigma * stiffening,
        }

    def _reason(self, settings: FlowSettings) -> str:
        if self._unlike:
            return "The contrasts differ, so the flow is stiffer."
        if self._alike:
            return "The images agree closely, so their detail is sharpened and their noise damped."
        if settings.adapt:
            return "The images differ in detail, so none is sharpened; coarse levels are stiffer."
        return "Coarse levels are stiffer, and are not sharpened."
