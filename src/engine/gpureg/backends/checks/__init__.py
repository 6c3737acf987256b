"""Small cases on which a backend must agree with the CPU: for the self-check, `doctor` and tests.

Each module here lists `CASES`. A case makes its inputs from the generator that it is given, calls
kernels, and returns their results.
"""

import pkgutil
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any

import numpy as np

from gpureg.backends.backend import CPU, Backend
from gpureg.backends.failures import DeviceError, cause_of

Case = Callable[[Backend, np.random.Generator], Sequence[Any]]

_TOLERANCE = 2e-4  # of each result's largest value
_QUICK = (
    "library.ufunc",
    "library.reduction",
    "library.sort",
    "core.warp",
    "core.gaussian",
    "core.local_correlation",
    "core.histogram",
)


def all_cases() -> dict[str, Case]:
    return _cases_of([module.name for module in pkgutil.iter_modules(__path__)])


def quick_cases() -> dict[str, Case]:
    cases = _cases_of(["library", "core"])
    return {name: case for name, case in cases.items() if name in _QUICK}


def disagreement(case: Case, backend: Backend) -> str | None:
    """What is wrong with the backend's results, or `None`."""
    try:
        return _difference(case, backend)
    except Exception as error:
        return cause_of(error)


def self_check(backend: Backend) -> None:
    """Raise a `DeviceError` unless the quick cases agree."""
    with backend.in_use():
        for name, case in quick_cases().items():
            if fault := _difference(case, backend):
                raise DeviceError(f"the GPU failed its self-check ({name}: {fault})")


def _difference(case: Case, backend: Backend) -> str | None:
    with backend.in_use():
        results = [backend.to_host(result) for result in case(backend, np.random.default_rng(0))]
    expected = case(CPU, np.random.default_rng(0))
    for index, (result, wanted) in enumerate(zip(results, expected, strict=True)):
        if np.shape(result) != np.shape(wanted):
            return f"result {index} has shape {np.shape(result)}, not {np.shape(wanted)}"
        error_size = np.abs(result.astype(float) - wanted).max()
        if not error_size <= _TOLERANCE * np.abs(wanted).max():
            return f"result {index} is off by {error_size:.3g}"
    return None


def _cases_of(modules: list[str]) -> dict[str, Case]:
    return {
        f"{module}.{case.__name__}": case
        for module in modules
        for case in getattr(import_module(f"{__name__}.{module}"), "CASES", ())
    }
