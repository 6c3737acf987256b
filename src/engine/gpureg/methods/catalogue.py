"""The methods by name. Each is imported when it is first asked for."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gpureg.errors import InputError

if TYPE_CHECKING:
    from gpureg.methods.method import Method

_LOCATIONS = {
    "translation": "linear.stage:TRANSLATION",
    "rigid": "linear.stage:RIGID",
    "similarity": "linear.stage:SIMILARITY",
    "affine": "linear.stage:AFFINE",
    "pose": "pose:POSE",
    "match": "match:MATCH",
    "elastic": "elastic:ELASTIC",
    "flow": "flow:FLOW",
    "ffd": "ffd:FFD",
    "asgd": "asgd:ASGD",
    "local-search": "local_search:LOCAL_SEARCH",
    "currents": "currents:CURRENTS",
    "transport": "transport:TRANSPORT",
    "repair": "repair:REPAIR",
}

METHOD_NAMES = tuple(_LOCATIONS)


def find_method(name: str) -> Method[Any]:
    if name not in _LOCATIONS:
        raise InputError(f"unknown stage {name!r}: choose from {', '.join(METHOD_NAMES)}", "stages")
    module, attribute = _LOCATIONS[name].split(":")
    return getattr(import_module(f"gpureg.methods.{module}"), attribute)
