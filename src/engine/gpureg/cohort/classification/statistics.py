"""The area under the ROC curve, its confidence interval, and McNemar's test."""

import math

import numpy as np

_Z_95 = 1.959964


def area_under_curve(positive: np.ndarray, negative: np.ndarray) -> float:
    """How often a positive's score is above a negative's; a tie counts as half."""
    return float(np.sign(np.subtract.outer(positive, negative)).mean() + 1) / 2


def auc_interval(auc: float, positives: int, negatives: int) -> tuple[float, float]:
    """The 95% score interval: the true areas that `auc` is within 1.96 standard errors of.

    Unlike a bootstrap or DeLong's interval, it does not shrink to a point at an area of 1.
    """
    from scipy.optimize import brentq

    def excess(area: float) -> float:
        shape = (1 - area) / (2 - area) + area / (1 + area)
        spread = area * (1 - area) * (1 + ((positives + negatives) / 2 - 1) * shape)
        return abs(area - auc) - _Z_95 * math.sqrt(spread / (positives * negatives))

    inner = min(max(auc, 1e-9), 1 - 1e-9)
    return (brentq(excess, 0, inner) if auc > 0 else 0, brentq(excess, inner, 1) if auc < 1 else 1)


def mcnemar(only_first: int, only_second: int) -> float:
    """The exact two-sided p value, from how many subjects each run alone got right."""
    count = only_first + only_second
    tail = sum(math.comb(count, k) for k in range(min(only_first, only_second) + 1))
    return min(2 * tail / 2**count, 1.0)
