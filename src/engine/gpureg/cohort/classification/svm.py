"""A linear support vector machine that learns everything from its training set."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpureg.cohort.classification.statistics import area_under_curve

# For a kernel that is divided by the number of features.
_PENALTIES = 10.0 ** np.arange(-1, 3.5, 0.5)
_SEARCH_FOLDS = 5


@dataclass(frozen=True)
class LinearSvm:
    """`weights` are for standardised features, and have length 1. `c` is scikit-learn's C."""

    means: np.ndarray
    spreads: np.ndarray
    weights: np.ndarray
    offset: float
    c: float

    @classmethod
    def fit(cls, features: np.ndarray, is_positive: np.ndarray, seed: int = 0) -> "LinearSvm":
        """`features` is (subjects, features). Working on their kernel keeps many voxels cheap."""
        means, spreads = features.mean(axis=0), features.std(axis=0)
        # Rounding must not pass for variation in a feature that is constant.
        spreads[np.ptp(features, axis=0) == 0] = np.inf
        scaled, count = (features - means) / spreads, features.shape[1]
        kernel = (scaled @ scaled.T).astype(float) / count
        best = _trained(kernel, is_positive, _best_penalty(kernel, is_positive, seed))
        weights = best.dual_coef_[0].astype(scaled.dtype) @ scaled[best.support_] / count
        length = float(np.linalg.norm(weights)) or 1.0
        return cls(means, spreads, weights / length, best.intercept_[0] / length, best.C / count)

    def scores(self, features: np.ndarray) -> np.ndarray:
        """Distances from the boundary, which compare across folds whatever their C."""
        return (features - self.means) / self.spreads @ self.weights + self.offset


def _trained(kernel: np.ndarray, is_positive: np.ndarray, penalty: float) -> Any:
    """Each diagnosis weighs the same, however rare it is."""
    from sklearn.svm import SVC

    shares = np.bincount(is_positive) / len(is_positive)
    return SVC(kernel="precomputed", C=penalty).fit(
        kernel, is_positive, 0.5 / shares[1 * is_positive]
    )


def _best_penalty(kernel: np.ndarray, is_positive: np.ndarray, seed: int) -> float:
    """By cross-validation within the training set. A tie goes to the smaller."""
    from sklearn.model_selection import StratifiedKFold

    folding = StratifiedKFold(
        min(_SEARCH_FOLDS, *np.bincount(is_positive)), shuffle=True, random_state=seed
    )
    merits = np.zeros(len(_PENALTIES))
    for learning, held in folding.split(kernel, is_positive):
        for index, penalty in enumerate(_PENALTIES):
            model = _trained(kernel[np.ix_(learning, learning)], is_positive[learning], penalty)
            merits[index] += _merit(model, kernel[np.ix_(held, learning)], is_positive[held])
    return float(_PENALTIES[merits.round(9).argmax()])


def _merit(model: Any, kernel: np.ndarray, is_positive: np.ndarray) -> float:
    """The AUC ignores where the boundary is, so balanced accuracy counts as well."""
    scores = model.decision_function(kernel)
    positive, negative = scores[is_positive], scores[~is_positive]
    balanced_accuracy = ((positive > 0).mean() + (negative <= 0).mean()) / 2
    return area_under_curve(positive, negative) + balanced_accuracy
