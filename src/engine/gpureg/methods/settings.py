"""Declaring a parameter once, for the form, the command line, presets and the reference."""

import difflib
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from gpureg.errors import InputError

_MAX_LEVELS = 8


def parameter(
    default: Any,
    help: str,
    *,
    low: float | None = None,
    high: float | None = None,
    unit: str = "",
    live: bool = False,
    advanced: bool = False,
    length: int = 0,
) -> Any:
    """Declare a field of `Settings`. A `live` one may change while its stage runs.

    A field is a bool, int, float or `Literal`, or a tuple with one number a level, coarse to fine.
    A tuple with a `length` is a vector instead.
    """
    extra: Any = {"low": low, "high": high, "unit": unit, "live": live, "advanced": advanced}
    return Field(default, description=help, json_schema_extra=extra | {"length": length})


@dataclass(frozen=True)
class Parameter:
    """One declaration, read back. `type` is that of a single value; see `per_level`."""

    name: str
    type: type
    per_level: bool
    choices: tuple[str, ...]
    default: Any
    help: str
    low: float | None
    high: float | None
    unit: str
    live: bool
    advanced: bool
    length: int

    @property
    def allowed(self) -> str:
        """The values that it takes, in words."""
        if self.choices:
            return " or ".join(self.choices)
        if self.type is bool:
            return "true or false"
        noun = "a whole number" if self.type is int else "a number"
        text = f"{noun} from {self.low:g} to {self.high:g}"
        if self.length:
            return f"{text} for each of {self.length} axes"
        return f"{text} for each of 1 to {_MAX_LEVELS} levels" if self.per_level else text

    def accepts(self, value: Any) -> bool:
        values = value if self.per_level else (value,)
        if self.low is None or self.high is None:
            return True
        is_whole = len(values) == self.length if self.length else 0 < len(values) <= _MAX_LEVELS
        return is_whole and all(self.low <= v <= self.high for v in values)


class Settings(BaseModel):
    """The parameters of one method."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @classmethod
    def parameters(cls) -> dict[str, Parameter]:
        return {name: _describe(name, field) for name, field in cls.model_fields.items()}

    def changed(self, values: Mapping[str, Any], stage: str) -> Self:
        """A copy with new values, which may be text such as "0.4" or "100x50x10"."""
        declared, settings = self.parameters(), self
        for key, value in values.items():
            name = key.replace("-", "_")
            if name not in declared:
                raise InputError(_unknown(stage, name, list(declared)), f"{stage}.{name}")
            settings = settings._with(declared[name], value, f"{stage}.{name}")
        return settings

    def _with(self, declared: Parameter, given: Any, label: str) -> Self:
        value = given
        if declared.per_level and isinstance(value, str):
            value = re.split(r"\s*[x,]\s*", value.strip("[]() "))
        elif declared.per_level and isinstance(value, int | float):
            value = (value,)
        try:
            settings = self.model_validate({**dict(self), declared.name: value})
            if declared.accepts(getattr(settings, declared.name)):
                return settings
        except ValidationError:
            pass
        raise InputError(f"{label} must be {declared.allowed}, not {given!r}", label)


def _describe(name: str, field: Any) -> Parameter:
    origin, arguments = get_origin(field.annotation), get_args(field.annotation)
    kind = str if origin is Literal else arguments[0] if origin is tuple else field.annotation
    choices = arguments if origin is Literal else ()
    return Parameter(
        name, kind, origin is tuple, choices, field.default, field.description,
        **field.json_schema_extra,
    )  # fmt: skip


def _unknown(stage: str, name: str, known: list[str]) -> str:
    close = difflib.get_close_matches(name, known, n=1)
    hint = f"did you mean {close[0]}?" if close else f"it has {', '.join(known)}"
    return f"{stage} has no parameter {name!r}: {hint}"
