"""STAPLE (Warfield 2004) for one structure: each rater's worth, and the likely truth."""

import numpy as np

_MOST_ROUNDS = 500
_TOLERANCE = 1e-7
_NEVER_SURE = 1e-12


def staple(votes: np.ndarray, empty: int = 0) -> np.ndarray:
    """The probability of the structure at each voxel, from boolean `votes` (raters, voxels).

    `empty` more voxels, which no rater marked, count in the estimate. Voxels with the same votes
    have the same probability, so the work is done on the distinct patterns.
    """
    patterns, which, counts = _distinct(votes)
    patterns, counts = np.vstack([patterns, np.zeros(len(votes))]), np.append(counts, empty)
    probability = patterns.mean(axis=1)
    prior = np.average(probability, weights=counts)
    for _ in range(_MOST_ROUNDS if 0 < prior < 1 else 0):
        inside, outside = probability * counts, (1 - probability) * counts
        sensitivity = _bounded(inside @ patterns / inside.sum())
        specificity = _bounded(outside @ (1 - patterns) / outside.sum())
        log_odds = (
            np.log(prior / (1 - prior))
            + patterns @ np.log(sensitivity / (1 - specificity))
            + (1 - patterns) @ np.log((1 - sensitivity) / specificity)
        )
        before, probability = probability, _bounded((1 + np.tanh(log_odds / 2)) / 2)
        if np.abs(probability - before).max() < _TOLERANCE:
            break
    return probability[which]


def _distinct(votes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The patterns (patterns, raters), each voxel's pattern, and how often each occurs."""
    codes = np.zeros(votes.shape[1], np.int64)
    for index, vote in enumerate(votes):
        if index % 32 == 31:  # Number the patterns so far afresh, before their bits run out.
            codes = np.unique(codes, return_inverse=True)[1]
        codes = 2 * codes + vote
    _, first, which, counts = np.unique(codes, True, True, True)
    return votes[:, first].T.astype(float), which, counts


def _bounded(probability: np.ndarray) -> np.ndarray:
    return probability.clip(_NEVER_SURE, 1 - _NEVER_SURE)
