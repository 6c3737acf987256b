"""Reading a result folder's `report.json` back."""

import json
from typing import Any

from pydantic import BaseModel, ValidationError, model_validator

from gpureg.errors import InputError
from gpureg.io.files import PathLike, check_version, reading
from gpureg.io.text import read_text
from gpureg.run.result import REPORT_VERSION

_MOST_BYTES = 50_000_000


class _Stage(BaseModel, extra="allow"):
    method: str
    metric_name: str
    levels: list[int]
    curve: list[float | None]

    @model_validator(mode="after")
    def _has_a_level_for_each_value(self) -> "_Stage":
        if not self.curve or len(self.levels) != len(self.curve):
            raise ValueError("the curve does not fit the levels")
        return self


class _Report(BaseModel, extra="allow"):
    sources: dict[str, str]
    backend: str
    backend_reason: str
    seconds: float
    stopped: bool
    warnings: list[str]
    stages: list[_Stage]


def read_report(path: PathLike) -> dict[str, Any]:
    """What `Result.report` held."""
    with reading(path) as file:
        table = json.loads(read_text(file, _MOST_BYTES))
        check_version(table.get("version"), REPORT_VERSION)
        try:
            return _Report.model_validate(table).model_dump()
        except ValidationError as error:
            place = ".".join(map(str, error.errors()[0]["loc"]))
            raise InputError(f"it is damaged at {place}") from error
