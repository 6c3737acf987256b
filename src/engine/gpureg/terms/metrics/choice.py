"""Measures by the names that users give them."""

from gpureg.backends import Array, Backend
from gpureg.terms.metrics.base import Metric
from gpureg.terms.metrics.correlation import Correlation, LocalCorrelation
from gpureg.terms.metrics.mutual_information import MutualInformation
from gpureg.terms.metrics.squared_difference import SquaredDifference


def make_metric(
    name: str, backend: Backend, fixed: Array, *, bins: int = 32, radius: int = 2
) -> Metric:
    match name:
        case "mi":
            return MutualInformation(backend, fixed, bins)
        case "local-correlation":
            return LocalCorrelation(backend, fixed, radius)
        case "correlation":
            return Correlation(backend, fixed)
        case "squared-difference":
            return SquaredDifference(backend, fixed)
    raise KeyError(name)
