"""Compiling the `.cu` files, and launching their kernels with checked arguments.

CuPy checks nothing: a Python int arrives as `long long`, a float as `double`, and a transposed
array as the original. So every launch goes through the kernel's own C signature.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from gpureg.backends.cuda.pending import Pending

KERNEL_FOLDER = Path(__file__).parent / "kernels"
COMPILE_OPTIONS = ("--std=c++17",)

BLOCK = 256
"""Threads in a block; `common.cuh` has the same number."""
# Kernels stride over their work, so a few blocks for each multiprocessor are enough.
_MAX_BLOCKS = 2048

_NUMBERS: dict[str, Any] = {
    "float": np.float32,
    "double": np.float64,
    "int": np.int32,
    "unsigned int": np.uint32,
    "long long": np.int64,
    "unsigned long long": np.uint64,
    "unsigned char": np.uint8,
}
# Small structs of `common.cuh` travel by value, which spares a copy to the device.
_STRUCTS = {
    "Shape": np.dtype([("values", np.int32, (3,))]),
    "Vec": np.dtype([("values", np.float32, (3,))]),
    "Matrix": np.dtype([("values", np.float32, (3, 4))]),
}
_SIGNATURE = re.compile(r"^KERNEL\s+(\w+)\s*\(([^)]*)\)", re.MULTILINE)
_INCLUDE = re.compile(r'^#include "([\w.]+)"$', re.MULTILINE)


def cupy() -> Any:
    return import_module("cupy")


@dataclass(frozen=True)
class _Parameter:
    name: str
    c_type: str
    is_pointer: bool

    def convert(self, value: Any) -> Any:
        if self.is_pointer:
            return self._checked_array(value)
        if self.c_type in _STRUCTS:
            struct = np.zeros(1, _STRUCTS[self.c_type])
            struct["values"][0] = value[:3] if self.c_type == "Matrix" else value
            return struct
        number = _NUMBERS[self.c_type]
        if not isinstance(value, Integral if np.issubdtype(number, np.integer) else Real):
            raise TypeError(f"{self.name} must be a {self.c_type}, not {type(value).__name__}")
        return number(int(value) if isinstance(value, Integral) else float(value))

    def _checked_array(self, value: Any) -> Any:
        if value is None:
            return np.uint64(0)
        if not isinstance(value, cupy().ndarray):
            raise TypeError(f"{self.name} must be a device array, not {type(value).__name__}")
        if value.dtype != _NUMBERS[self.c_type]:
            raise TypeError(f"{self.name} must hold {self.c_type}, not {value.dtype}")
        if not value.flags.c_contiguous:
            raise TypeError(f"{self.name} must be contiguous")
        return value


class Kernels:
    """The kernels of one file in `kernels/`, compiled for each device on first use."""

    def __init__(self, name: str) -> None:
        self.name = name

    def launch(
        self,
        kernel: str,
        count: int,
        *arguments: Any,
        blocks: int | None = None,
        shared_bytes: int = 0,
    ) -> None:
        """Run a kernel over `count` items. `None` stands for a null pointer."""
        parameters = signatures(self.name)[kernel]
        if len(arguments) != len(parameters):
            raise TypeError(f"{kernel} takes {len(parameters)} arguments, not {len(arguments)}")
        converted = tuple(p.convert(value) for p, value in zip(parameters, arguments, strict=True))
        if count:
            function = _function(cupy(), cupy().cuda.runtime.getDevice(), self.name, kernel)
            function((blocks or block_count(count),), (BLOCK,), converted, shared_mem=shared_bytes)

    def sum(
        self,
        kernel: str,
        count: int,
        *arguments: Any,
        terms: Sequence[int] = (),
        combine: Callable[..., Any] = np.sum,
        shared_bytes: int = 0,
    ) -> Pending:
        """Run a kernel whose last argument takes results, shaped `terms`, from each block."""
        pending = Pending(cupy(), (block_count(count), *terms), combine)
        self.launch(kernel, count, *arguments, pending.on_device, shared_bytes=shared_bytes)
        return pending


def block_count(count: int) -> int:
    return min(-(-count // BLOCK), _MAX_BLOCKS)


@cache
def source(name: str) -> str:
    """A file's text with its own includes filled in, so CuPy's cache notices when they change."""
    seen = set()

    def expand(file: str) -> str:
        if file in seen:
            return ""
        seen.add(file)
        return _INCLUDE.sub(
            lambda match: expand(match[1]), (KERNEL_FOLDER / file).read_text("utf-8")
        )

    return expand(f"{name}.cu")


@cache
def signatures(name: str) -> dict[str, list[_Parameter]]:
    found = _SIGNATURE.findall(source(name))
    return {
        kernel: [_parse(text) for text in parameters.split(",")] for kernel, parameters in found
    }


def _parse(declaration: str) -> _Parameter:
    words = [w for w in declaration.replace("*", " ").split() if w not in ("const", "__restrict__")]
    return _Parameter(words[-1], " ".join(words[:-1]), "*" in declaration)


@cache
def _module(library: Any, device: int, name: str) -> Any:
    return library.RawModule(code=source(name), options=COMPILE_OPTIONS)


@cache
def _function(library: Any, device: int, name: str, kernel: str) -> Any:
    return _module(library, device, name).get_function(kernel)
