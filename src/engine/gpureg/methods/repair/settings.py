"""The parameters of `repair`, and what was drawn for it."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal, Self

import numpy as np

from gpureg.errors import InputError
from gpureg.geometry.regions import Region, is_part
from gpureg.methods.flow.settings import FlowSettings
from gpureg.methods.settings import Parameter, parameter

Pin = tuple[float, ...]
"""A fixed point and the moving point that it must map to: six numbers, in RAS millimetres."""

REGIONS = ("region", "ignored", "rigid")
DRAWN = ("pins", *REGIONS)


class RepairSettings(FlowSettings):
    """What is drawn is stored and set like a parameter, but has no place in a form."""

    # Not parameters here: pins and bodies move along every axis, and in one field.
    axis: ClassVar[Literal["all"]] = "all"  # type: ignore[misc]
    symmetric: ClassVar[bool] = False  # type: ignore[misc]

    everywhere: bool = parameter(
        False, "With no region, refine the whole image, and not just round the pins."
    )
    landmark_weight: float = parameter(
        4.0, "How hard pins and paired landmarks pull.", low=0, high=100, live=True
    )
    pins: tuple[Pin, ...] = parameter((), "Points that must meet.")
    region: Region = parameter((), "All that may change.")
    ignored: Region = parameter((), "Where the images say nothing, and the map is filled in.")
    rigid: Region = parameter((), "Each connected piece moves as one body.")

    @classmethod
    def parameters(cls) -> dict[str, Parameter]:
        return {name: each for name, each in super().parameters().items() if name not in DRAWN}

    def changed(self, values: Mapping[str, Any], stage: str) -> Self:
        """As text, what is drawn has commas between numbers and semicolons between items."""
        drawn = {name: _rows(values[name], name, stage) for name in DRAWN if name in values}
        others = {name: value for name, value in values.items() if name not in DRAWN}
        return super().changed(others, stage).model_copy(update=drawn)


def _rows(given: Any, name: str, stage: str) -> tuple[tuple[float, ...], ...]:
    listed = given
    if isinstance(given, str):
        listed = [row.split(",") for row in given.split(";") if row.strip()]
    try:
        rows = tuple(tuple(map(float, row)) for row in listed)
        is_valid = (lambda row: len(row) == 6) if name == "pins" else is_part
        if all(np.isfinite(row).all() and is_valid(row) for row in rows):
            return rows
    except (TypeError, ValueError):
        pass
    wanted = "balls, each as x,y,z,radius, or boxes, each as its centre and three half edges"
    if name == "pins":
        wanted = "pins, each as the fixed x,y,z and then the moving x,y,z"
    raise InputError(f"{stage}.{name} must be a list of {wanted}", f"{stage}.{name}")
