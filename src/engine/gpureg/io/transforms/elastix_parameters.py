"""elastix's parameter files, as text in brackets and as TOML."""

import re
import tomllib
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpureg.errors import InputError
from gpureg.io.text import numbers, shown, spelled

_WORD = re.compile(r'"([^"]*)"|([^\s"]+)')
_BEFORE_COMMENT = re.compile(r'(?:[^"/]++|"[^"]*+"|/(?!/))*+')
_IN_BRACKETS = re.compile(r"^[ \t]*\([ \t]*[A-Za-z]", re.MULTILINE)
_TRANSFORM_KEY = re.compile(r"^[ \t]*Transform[ \t]*=", re.MULTILINE)


class Parameters(dict[str, list[Any]]):
    """Each key has a list of values. `used` remembers the keys that were asked for."""

    def __init__(self) -> None:
        self.used: set[str] = set()

    def words(self, key: str) -> list[str]:
        self.used.add(key)
        return [str(v).lower() if isinstance(v, bool) else str(v) for v in self.get(key, ())]

    def word(self, key: str, default: str = "") -> str:
        return next(iter(self.words(key)), default)

    def numbers(self, key: str, count: int | None = None, default: Any = None) -> np.ndarray:
        self.used.add(key)
        if key not in self:
            if default is None:
                raise InputError(f"it has no {key}")
            return np.ravel(default).astype(float)
        values = numbers(self[key], key)
        if not len(values) or count not in (None, len(values)):
            raise InputError(f"{key} has {len(values)} values, and needs {count or 'some'}")
        return values


def is_elastix(text: str) -> bool:
    return bool(_IN_BRACKETS.search(text) or _TRANSFORM_KEY.search(text))


def parse(text: str) -> Parameters:
    parameters = Parameters()
    if not _IN_BRACKETS.search(text):
        for key, value in tomllib.loads(text).items():
            parameters[key] = value if isinstance(value, list) else [value]
        return parameters
    for number, raw in enumerate(text.replace("“", '"').replace("”", '"').split("\n"), 1):
        code = _BEFORE_COMMENT.match(raw)
        line = raw.strip() if code is None or raw[code.end() :].startswith('"') else code[0].strip()
        if not line:
            continue
        inside = line[1:-1]
        words = (
            ["".join(found) for found in _WORD.findall(inside)] if '"' in line else inside.split()
        )
        if line[0] + line[-1] != "()" or line.count('"') % 2 or not words:
            raise InputError(f"line {number} is not of the form (Name value ...): {shown(line)}")
        if parameters.setdefault(words[0], words[1:]) != words[1:]:
            raise InputError(f"line {number} gives {shown(words[0])} a second, different value")
    return parameters


def spell(parameters: Mapping[str, Any], as_toml: bool) -> str:
    """Values are text, whole numbers, lists of whole numbers, or arrays."""
    if as_toml:
        import tomli_w

        # elastix reads one line at a time, and tomli_w would spread a list over many.
        return "".join(
            tomli_w.dumps({key: value})
            if isinstance(value, str | int)
            else f"{key} = [{_spelled(value).replace(' ', ', ')}]\n"
            for key, value in parameters.items()
        )
    return "".join(f"({key} {_spelled(value)})\n" for key, value in parameters.items())


def _spelled(value: Any) -> str:
    if isinstance(value, str):
        if '"' in value or "\n" in value:
            raise InputError("elastix cannot refer to a path with quotes or line breaks", "output")
        return f'"{value}"'
    return (
        spelled(value.flat)
        if isinstance(value, np.ndarray)
        else " ".join(map(str, np.ravel(value)))
    )
