"""The contract of a similarity measure."""

from typing import Protocol

from gpureg.backends import Array, Scalar


class Metric(Protocol):
    """How alike some values are to the fixed values that it was made with, all from 0 to 1.

    Higher is better. `label` is its name in words.
    """

    label: str
    faint_force: float
    """A force (slope times image gradient) that is no more than noise for this measure.

    Dividing by it brings the forces of different measures to one size.
    """

    def evaluate(self, warped: Array, weight: Array | None, slope: Array) -> Scalar:
        """The mean similarity times the total weight; `slope` gets its derivative by `warped`.

        A value counts by its `weight`, from 0 to 1, or by 1 if there is none.
        """
