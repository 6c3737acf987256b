"""The parts of a result folder's `report.json`, and reading it back."""

import json
import math
from dataclasses import asdict
from itertools import groupby
from typing import Any

from pydantic import BaseModel, ValidationError, model_validator

from gpureg.errors import InputError
from gpureg.io.files import PathLike, check_version, reading
from gpureg.io.text import read_text
from gpureg.run.progress import Progress, StageDecision

VERSION = 1
_MOST_BYTES = 50_000_000


class _Stage(BaseModel, extra="allow", defer_build=True):
    method: str
    metric_name: str
    levels: list[int]
    curve: list[float | None]

    @model_validator(mode="after")
    def _has_a_level_for_each_value(self) -> "_Stage":
        if not self.curve or len(self.levels) != len(self.curve):
            raise ValueError("the curve does not fit the levels")
        return self


class _Decision(BaseModel, extra="allow", defer_build=True):
    text: str


class _Report(BaseModel, extra="allow", defer_build=True):
    sources: dict[str, str]
    backend: str
    backend_reason: str
    seconds: float
    stopped: bool
    warnings: list[str]
    stages: list[_Stage]
    decisions: list[_Decision] = []


def stage_reports(history: list[Progress]) -> list[dict[str, Any]]:
    stages = groupby(history, lambda progress: progress.position.stage)
    return [_stage_report(list(steps)) for _, steps in stages]


def decision_report(decision: StageDecision) -> dict[str, Any]:
    values = {name: list(v) if isinstance(v, tuple) else v for name, v in decision.values.items()}
    return asdict(decision) | {"values": values, "text": str(decision)}


def read_report(path: PathLike) -> dict[str, Any]:
    """What `Result.report` held."""
    with reading(path) as file:
        table = json.loads(read_text(file, _MOST_BYTES))
        check_version(table.get("version"), VERSION)
        try:
            return _Report.model_validate(table).model_dump()
        except ValidationError as error:
            place = ".".join(map(str, error.errors()[0]["loc"]))
            raise InputError(f"it is damaged at {place}") from error


def _stage_report(steps: list[Progress]) -> dict[str, Any]:
    last = steps[-1]
    return {
        "method": last.stage,
        "metric_name": last.metric_name,
        "metric": _number(last.metric),
        "figures": {name: _number(value) for name, value in last.figures.items()},
        "ended_at_seconds": last.elapsed,
        "levels": [step.level for step in steps],
        "curve": [_number(step.metric) for step in steps],
    }


def _number(value: float) -> float | None:
    """JSON has no NaN."""
    return float(value) if math.isfinite(value) else None
