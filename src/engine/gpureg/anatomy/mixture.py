"""A Gaussian mixture of intensities under a smooth multiplying bias, fitted by EM."""

import numpy as np

_ROUNDS_PER_DEGREE = 12
_LEAST_VARIANCE = 1e-5
# A voxel on the border of two tissues holds this much of the brighter one.
_BORDER_SHARES = np.array([0.25, 0.5, 0.75])


class Mixture:
    """Intensities are from 0 to 1. `bias` weighs basis functions into the bias's logarithm.

    With an `atlas` of priors, each class has a variance of its own. Without, nothing would stop a
    class from taking the voxels that mix two tissues: so those get components of their own, between
    each two neighbouring means, and all components share one variance.
    """

    _shares: np.ndarray

    def __init__(self, start: np.ndarray, values: np.ndarray, has_atlas: bool) -> None:
        """`start` is a first guess at each class's share of each of the `values`."""
        pure, count = np.eye(len(start)), len(start)
        mixed = [
            np.outer(1 - _BORDER_SHARES, pure[k]) + np.outer(_BORDER_SHARES, pure[k + 1])
            for k in range(0 if has_atlas else count - 1)
        ]
        self._contents, self._has_atlas = np.concatenate([pure, *mixed]), has_atlas
        self._update_classes(
            values, np.pad(start + 1e-9, ((0, len(self._contents) - count), (0, 0)))
        )
        self._shares = (self._shares + 0.5 / len(self._shares)) / 1.5
        self.bias, self.log_likelihood = np.zeros(0), -np.inf

    def fit(
        self, values: np.ndarray, basis: np.ndarray, degrees: np.ndarray, atlas: np.ndarray | None
    ) -> None:
        """The bias gains a degree at a time, so that it cannot take the place of a class.

        Each row of `basis` has a mean of 0, so the bias leaves the overall brightness alone.
        """
        self.bias = np.zeros(len(basis))
        for degree in np.repeat(range(degrees.max(initial=0) + 1), _ROUNDS_PER_DEGREE):
            corrected = values / np.exp(self.bias @ basis)
            posteriors, self.log_likelihood = self._posteriors(corrected, atlas)
            self._update_classes(corrected, posteriors)
            if (used := basis[degrees <= degree]).size:
                # One Gauss-Newton step on each voxel's ratio to the mean of its component.
                means = self._contents @ self.means
                precision = (means**2 / self._variances) @ posteriors
                excess = corrected * ((means / self._variances) @ posteriors) - precision
                normal = used * precision @ used.T, used @ excess
                self.bias[: len(used)] += np.linalg.lstsq(*normal, rcond=1e-10)[0]

    def class_shares(self, corrected: np.ndarray, atlas: np.ndarray | None) -> np.ndarray:
        """The expected share of each class in each voxel."""
        return self._contents.T @ self._posteriors(corrected, atlas)[0]

    def _posteriors(self, values: np.ndarray, atlas: np.ndarray | None) -> tuple[np.ndarray, float]:
        means, variances = (self._contents @ self.means)[:, None], self._variances[:, None]
        scores = (values - means) ** 2 * (-0.5 / variances) - 0.5 * np.log(variances)
        best = scores.max(axis=0)
        likely = np.exp(np.maximum(scores - best, -60))
        likely *= self._shares[:, None] if atlas is None else atlas
        totals = likely.sum(axis=0)
        return likely / totals, float(np.mean(best + np.log(totals)))

    def _update_classes(self, values: np.ndarray, posteriors: np.ndarray) -> None:
        contents, totals, sums = self._contents, posteriors.sum(axis=1), posteriors @ values
        self.means = np.linalg.solve(contents.T * totals @ contents, contents.T @ sums)
        means, self._shares = contents @ self.means, totals / totals.sum()
        squares = posteriors @ values**2 - 2 * means * sums + means**2 * totals
        if self._has_atlas:
            self._variances = np.maximum(squares / totals, _LEAST_VARIANCE)
            return
        self._variances = np.full(len(means), max(squares.sum() / totals.sum(), _LEAST_VARIANCE))
        borders = self._shares[len(self.means) :].reshape(-1, len(_BORDER_SHARES))
        borders[:] = borders.mean(axis=1, keepdims=True)
