"""Numbers that a device has been asked for. Reading one makes the host wait, so read them late."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import SupportsFloat, TypeAlias

Scalar: TypeAlias = SupportsFloat
"""A float on the CPU. On CUDA, the first `float(...)` fetches all that are waiting, together."""


@dataclass(frozen=True)
class Later:
    """A `Scalar` that is worked out from others when it is read."""

    read: Callable[[], float]

    def __float__(self) -> float:
        return float(self.read())
