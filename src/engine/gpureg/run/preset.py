"""Which stages to run and how: everything needed to repeat a run, tuning included."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from gpureg.errors import InputError
from gpureg.methods.catalogue import find_method
from gpureg.methods.method import Decision
from gpureg.methods.settings import Settings

MAX_SEED = 2**63 - 1
BACKGROUNDS = ("neither", "fixed", "moving", "both", "smaller")
"""`smaller` is the image with less foreground."""


class Position(NamedTuple):
    """An iteration of a run. All three count from 0."""

    stage: int
    level: int
    iteration: int


@dataclass(frozen=True)
class Change:
    """A parameter that was given a new value after an iteration of its stage."""

    level: int
    iteration: int
    name: str
    value: Any


@dataclass(frozen=True)
class Stage:
    """`decisions` are a record of what it chose for itself; a replay makes them afresh."""

    method: str
    settings: Settings
    changes: tuple[Change, ...] = ()
    decisions: tuple[Decision, ...] = field(default=(), compare=False)

    @classmethod
    def create(cls, method: str, values: Mapping[str, Any] | None = None) -> Stage:
        return cls(method, find_method(method).settings().changed(values or {}, method))

    @property
    def is_linear(self) -> bool:
        return find_method(self.method).is_linear(self.settings)

    def check_live(self, name: str, value: Any) -> tuple[str, Any]:
        """The name and value as they are stored, if that change may be made mid-run."""
        name, label = name.replace("-", "_"), f"{self.method}.{name}"
        value = getattr(self.settings.changed({name: value}, self.method), name)
        declared = self.settings.parameters()[name]
        if not declared.live:
            raise InputError(f"{label} cannot change while its stage runs", label)
        if declared.per_level and len(value) != len(getattr(self.settings, name)):
            raise InputError(f"the number of levels in {label} cannot change mid-run", label)
        return name, value


@dataclass(frozen=True)
class Preset:
    """`stop_after` is where a stopped run ended; a replay ends there too."""

    stages: tuple[Stage, ...]
    seed: int = 0
    stop_after: Position | None = None
    description: str = ""
    ignore_background: str = "neither"
    """The images whose padding is no anatomy, as round an ultrasound fan; see `BACKGROUNDS`."""

    def __post_init__(self) -> None:
        if not self.stages:
            raise InputError("there are no stages to run", "stages")
        if self.ignore_background not in BACKGROUNDS:
            raise InputError(f"ignore_background must be {' or '.join(BACKGROUNDS)}", "preset")
        if not isinstance(self.seed, int) or not 0 <= self.seed <= MAX_SEED:
            raise InputError(f"the seed must be a whole number from 0 up, not {self.seed}", "seed")

    @classmethod
    def of(cls, stages: str | Iterable[str]) -> Preset:
        """Stages with their defaults, such as `Preset.of("rigid,flow")`."""
        return cls(tuple(Stage.create(name) for name in _names(stages)))

    def with_stages(self, stages: str | Iterable[str]) -> Preset:
        """Other stages; those that this preset has too keep their settings."""
        own = {stage.method: stage for stage in reversed(self.stages)}
        chosen = tuple(own.get(name) or Stage.create(name) for name in _names(stages))
        return replace(self, stages=chosen, stop_after=None)

    def with_settings(self, values: Mapping[str, Any]) -> Preset:
        """Set parameters by keys such as "flow.step", or "2.step" for the second stage."""
        stages = list(self.stages)
        for key, value in values.items():
            indices, name = self.locate(key)
            for index in indices:
                stage = stages[index]
                stage = replace(stage, settings=stage.settings.changed({name: value}, stage.method))
                for change in stage.changes:
                    stage.check_live(change.name, change.value)
                stages[index] = stage
        return replace(self, stages=tuple(stages))

    def without_decisions(self) -> Preset:
        return replace(self, stages=tuple(replace(stage, decisions=()) for stage in self.stages))

    def up_to(self, position: Position) -> Preset:
        """This preset without the tuning and the stop that came after `position`: a branch."""
        stages = tuple(
            replace(
                stage,
                changes=tuple(c for c in stage.changes if (index, c.level, c.iteration) < position),
            )
            for index, stage in enumerate(self.stages)
        )
        return replace(self, stages=stages, stop_after=None)

    def locate(self, key: str) -> tuple[list[int], str]:
        """The stages that a key such as "flow.step" refers to, and the parameter's name."""
        which, _, name = key.strip().partition(".")
        if not name:
            raise InputError(
                f"write a parameter as STAGE.NAME, such as flow.step, not {key!r}", key
            )
        indices = [i for i, stage in enumerate(self.stages) if which in (stage.method, str(i + 1))]
        if not indices:
            stages = ", ".join(stage.method for stage in self.stages)
            raise InputError(f"cannot set {key}: the stages are {stages}", key)
        return indices, name


def _names(stages: str | Iterable[str]) -> list[str]:
    names = stages.split(",") if isinstance(stages, str) else stages
    return [name.strip().lower() for name in names if name.strip()]
