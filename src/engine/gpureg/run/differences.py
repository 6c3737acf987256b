"""What was different about one run from another, in words."""

from typing import Any

from gpureg.run.job import Job
from gpureg.run.preset import Preset, Stage
from gpureg.run.progress import brief_text

_INPUTS = {"main": "images", "masks": "masks", "channels": "channels", "shapes": "shapes"}


def stage_names(preset: Preset) -> str:
    return ", ".join(stage.method for stage in preset.stages)


def preset_differences(preset: Preset, other: Preset) -> list[str]:
    """A stage is held against the other's of the same method, or else against its defaults."""
    lines = []
    if stage_names(preset) != stage_names(other):
        lines.append(f"stages {stage_names(preset)} (were {stage_names(other)})")
    unmatched = list(other.stages)
    for stage in preset.stages:
        partner = next((each for each in unmatched if each.method == stage.method), None)
        if partner is not None:
            unmatched.remove(partner)
        values, before = _last_values(stage), _last_values(partner or Stage.create(stage.method))
        for name, value in values.items():
            if value != before[name]:
                change = f"{brief_text(value)} (was {brief_text(before[name])})"
                lines.append(f"{stage.method} {name.replace('_', ' ')} {change}")
        if partner is not None and _differ_elsewhere(stage, partner):
            lines.append("other pins or regions")
    for name in "seed", "ignore_background":
        if (value := getattr(preset, name)) != (was := getattr(other, name)):
            lines.append(f"{name.replace('_', ' ')} {value} (was {was})")
    return lines


def job_differences(job: Job[Any], other: Job[Any]) -> list[str]:
    """Only in what steers a run."""
    lines = [
        f"other {words}" for n, words in _INPUTS.items() if getattr(job, n) != getattr(other, n)
    ]
    if _start(job) != _start(other):
        lines.append("another start")
    if job.landmark_term != other.landmark_term:
        lines.append(f"{'with' if job.landmark_term else 'without'} landmarks as a term")
    elif job.landmark_term and job.landmarks != other.landmarks:
        lines.append("other landmarks")
    return lines


def _last_values(stage: Stage) -> dict[str, Any]:
    values = {name: getattr(stage.settings, name) for name in stage.settings.parameters()}
    return values | {change.name: change.value for change in stage.changes if change.name in values}


def _differ_elsewhere(stage: Stage, other: Stage) -> bool:
    """In the fields of their settings that are no parameters."""
    shown = {name: getattr(other.settings, name) for name in other.settings.parameters()}
    return stage.settings.model_copy(update=shown) != other.settings


def _start(job: Job[Any]) -> tuple[Any, ...]:
    return job.nudge, job.init, job.landmark_start, job.landmark_start and job.landmarks
