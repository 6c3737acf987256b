"""Editing the stages that the next run will have."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from gpureg.run.preset import Position, Preset, Stage


def with_stage_list(preset: Preset, stages: Sequence[Stage]) -> Preset:
    return replace(preset, stages=tuple(stages), stop_after=None, description="")


def with_value(preset: Preset, stage: int, name: str, value: Any) -> Preset:
    """A value set by hand also takes the place of recorded changes to that parameter."""
    stages = list(preset.stages)
    kept = tuple(change for change in stages[stage].changes if change.name != name)
    stages[stage] = replace(stages[stage], changes=kept)
    return with_stage_list(preset, stages).with_settings({f"{stage + 1}.{name}": value})


def in_force_at(preset: Preset, position: Position) -> Preset:
    """The values that a tuned run had at an iteration, as plain settings."""
    stages = [
        Stage(
            stage.method,
            stage.settings.changed({c.name: c.value for c in stage.changes}, stage.method),
        )
        for stage in preset.up_to(position).stages
    ]
    return with_stage_list(preset, stages)


def may_change(preset: Preset, stage: int, name: str, position: Position | None) -> bool:
    """Whether a run that stands at `position` can still take a new value."""
    if position is None or stage > position.stage:
        return True
    return stage == position.stage and preset.stages[stage].settings.parameters()[name].live
