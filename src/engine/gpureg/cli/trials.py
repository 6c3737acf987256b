"""Registrations of a made-up pair, with which `doctor` tries a backend and times it."""

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from gpureg.backends import CPU, Backend
from gpureg.backends.failures import cause_of
from gpureg.errors import logger
from gpureg.geometry import Volume
from gpureg.methods.catalogue import find_method
from gpureg.run.api import register

TINY_SHAPE = (20, 22, 18)
TIMED_SHAPE = (160, 192, 160)
TIMED_STAGES = ("affine", "affine,flow", "affine,ffd")

_WIDTH = 160.0  # mm
# Atomic sums round in any order, and a line search may then take another step.
_ALLOWED_SHARE, _ALLOWED_MM = 0.25, 0.1


def made_up_pair(shape: Sequence[int]) -> tuple[Volume, Volume]:
    """A textured ellipsoid, and the same under a smooth deformation."""

    def head(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> Volume:
        texture = np.sin(9 * x + 2 * np.sin(5 * y)) * np.cos(8 * y + z) + np.sin(7 * z + 3 * x)
        inside = np.clip(10 * (0.8 - np.sqrt(x**2 + y**2 + 1.2 * z**2)), 0, 1)
        return Volume(inside * (100 + 30 * texture + 20 * x), affine)

    affine = np.diag([_WIDTH / shape[0]] * 3 + [1])
    axes = (np.linspace(-1, 1, length, dtype=np.float32) for length in shape)
    x, y, z = np.meshgrid(*axes, indexing="ij", sparse=True)
    bent = x + 0.05 * np.sin(3 * y) + 0.03, y + 0.05 * np.cos(3 * z), z + 0.05 * np.sin(3 * x)
    return head(*bent), head(x, y, z)


def brief_settings(stages: Sequence[str]) -> dict[str, Any]:
    """Two iterations on each of two levels, with few samples and control points."""
    settings: dict[str, Any] = {}
    for number, stage in enumerate(stages, 1):
        declared = find_method(stage).settings.parameters()
        brief = {"iterations": 2, "samples": 1000, "spacing": 30}
        for name in brief.keys() & declared.keys():
            value = brief[name]
            settings[f"{number}.{name}"] = (value, value) if declared[name].per_level else value
    return settings


def stage_fault(stage: str, backend: Backend) -> str | None:
    """What is wrong with a tiny run of the stage, beside the same on the CPU, or `None`."""
    fixed, moving = made_up_pair(TINY_SHAPE)
    points = fixed.grid.points()[fixed.data > 0]

    def shifts(where: Backend) -> np.ndarray:
        with _quietly():
            settings = brief_settings([stage])
            result = register(fixed, moving, stages=stage, settings=settings, backend=where)
        return result.transform.map_points(points) - points

    try:
        found, expected = shifts(backend), shifts(CPU)
    except Exception as error:
        return cause_of(error)
    gap, travel = (np.linalg.norm(v, axis=1).mean() for v in (found - expected, expected))
    if gap <= _ALLOWED_SHARE * travel + _ALLOWED_MM:
        return None
    return f"it ends {gap:.2f} mm from the CPU's result, which moves by {travel:.2f} mm"


def seconds_to_register(pair: Sequence[Volume], stages: str, backend: Backend) -> float:
    """The shorter of two runs, since the first may have to compile its kernels."""
    seconds = []
    for _ in range(2):
        began = time.perf_counter()
        with _quietly():
            register(pair[0], pair[1], stages=stages, backend=backend)
        seconds.append(time.perf_counter() - began)
    return min(seconds)


@contextmanager
def _quietly() -> Iterator[None]:
    """Warnings about the made-up pair are of no use to anyone."""
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)
