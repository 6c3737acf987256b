"""Measures by the names that users give them."""

from collections.abc import Sequence

from gpureg.backends import Array, Backend
from gpureg.terms.metrics.base import Metric
from gpureg.terms.metrics.local_correlation import LocalCorrelation
from gpureg.terms.metrics.mutual_information import MutualInformation
from gpureg.terms.metrics.second_order import Correlation, Kappa, SquaredDifference


def make_metric(
    name: str,
    backend: Backend,
    fixed: Array,
    *,
    bins: int = 32,
    radius: int = 2,
    line: tuple[float, float] = (1, 0),
) -> Metric:
    match name:
        case "mi":
            return MutualInformation(backend, fixed, bins)
        case "local-correlation":
            return LocalCorrelation(backend, fixed, radius)
        case "correlation":
            return Correlation(backend, fixed)
        case "squared-difference":
            return SquaredDifference(backend, fixed, line)
        case "kappa":
            return Kappa(backend, fixed)
    raise KeyError(name)


def balanced(metrics: Sequence[Metric], weights: Sequence[float]) -> list[float]:
    """Weights that sum to 1 where the metrics are the same, and put all on the first's scale."""
    return [
        weight / sum(weights) * metrics[0].faint_force / metric.faint_force
        for metric, weight in zip(metrics, weights, strict=True)
    ]
