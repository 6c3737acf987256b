"""The interface of a similarity measure."""

from typing import Protocol

from gpureg.backends import Array


class Metric(Protocol):
    """A similarity to fixed values from 0 to 1: higher is better."""

    label: str
    faint_force: float
    """A force (slope times image gradient) that is no more than noise for this measure."""

    def evaluate(self, warped: Array, weight: Array | None, slope: Array) -> float:
        """The mean similarity; `slope` gets its derivative by `warped`, times the total weight."""


def total_weight(values: Array, weight: Array | None) -> float:
    return float(values.size) if weight is None else max(float(weight.sum(dtype="float64")), 1e-9)
