"""Tissue classes in a skull-stripped scan: a Gaussian mixture with a bias field, fitted by EM.

The model is that of Van Leemput 1999: the mixture is on the logarithm of the intensity, where the
bias adds, and the bias is a polynomial.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from gpureg.anatomy.maps import most_probable_label, on_one_grid, single_frame
from gpureg.errors import InputError
from gpureg.geometry import Volume
from gpureg.geometry.intensities import background_value
from gpureg.transforms.affine import Affine
from gpureg.transforms.resample import resample

_SAMPLES = 40_000
_CHUNK = 100_000
_ROUNDS_PER_DEGREE = 12
_MAX_CLASSES, _MAX_DEGREE = 12, 6
_MIN_VOXELS_PER_CLASS = 20
_LEAST_PRIOR = 1e-3
_LEAST_VARIANCE = 1e-4
# Of the bright end of the intensities: a background's noise, and the darkest value that counts.
_NOISE_SHARE, _DARKEST_SHARE = 0.06, 0.1


@dataclass(frozen=True)
class Tissues:
    """`maps` run from dark to bright, or as the priors did. `corrected` has the bias taken out."""

    maps: list[Volume]
    corrected: Volume

    @property
    def labels(self) -> Volume:
        """The most probable class, from 1, and 0 outside the brain."""
        return most_probable_label(self.maps)


def classify_tissues(
    scan: Volume,
    count: int = 3,
    *,
    mask: Volume | None = None,
    priors: Sequence[Volume] = (),
    bias_degree: int = 3,
) -> Tissues:
    """Split a brain into `count` classes, or into one for each of an atlas's `priors`.

    Priors must lie on the scan already. Without `mask`, the brain is all that is not background.
    A `bias_degree` of 0 turns bias correction off.
    """
    scan, count = single_frame(scan), len(priors) or count
    if not 2 <= count <= _MAX_CLASSES:
        raise InputError(f"there must be from 2 to {_MAX_CLASSES} classes, not {count}", "count")
    if not 0 <= bias_degree <= _MAX_DEGREE:
        raise InputError(f"the bias degree must be from 0 to {_MAX_DEGREE}", "bias_degree")
    inside = _brain(scan, mask)
    values = scan.data[inside].astype(float)
    if values.size < _MIN_VOXELS_PER_CLASS * count or not np.ptp(np.percentile(values, (1, 99))):
        raise InputError(
            f"{scan.name or 'the scan'} has too few different values to classify", "scan"
        )
    offset = min(np.percentile(values, 0.1), 0)
    bright = np.percentile(values, 99.9) - offset
    logs = np.log(np.clip((values - offset) / bright, _DARKEST_SHARE, 1))
    places = np.array(np.nonzero(inside), np.float32)[scan.grid.extended]
    places = (places - places.mean(axis=1, keepdims=True)) / (
        2 * places.std(axis=1, keepdims=True) + 1
    )
    atlas = _atlas(priors, scan, inside) if priors else None

    some = np.random.default_rng(0).choice(logs.size, min(logs.size, _SAMPLES), replace=False)
    model = _Mixture(count, bias_degree)
    model.fit(logs[some], places[:, some], None if atlas is None else atlas[:, some])
    posteriors, bias = np.empty((count, logs.size), np.float32), np.empty(logs.size)
    for part in (slice(start, start + _CHUNK) for start in range(0, logs.size, _CHUNK)):
        bias[part] = model.bias @ model.basis(places[:, part])
        given = None if atlas is None else atlas[:, part]
        posteriors[:, part] = model.posteriors(logs[part] - bias[part], given)

    def filled(inner: np.ndarray, name: str) -> Volume:
        data = np.zeros(scan.grid.shape, np.float32)
        data[inside] = inner
        return Volume(data, scan.grid, name=name)

    order = range(count) if priors else np.argsort(model.means)
    maps = [filled(posteriors[k], f"class_{number}") for number, k in enumerate(order, 1)]
    return Tissues(maps, filled((values - offset) / np.exp(bias) + offset, "corrected"))


class _Mixture:
    means: np.ndarray
    variances: np.ndarray
    shares: np.ndarray
    bias: np.ndarray

    def __init__(self, count: int, degree: int) -> None:
        self._count, self._degree = count, degree

    def basis(self, places: np.ndarray) -> np.ndarray:
        """Each monomial at each place, from the lowest degree up."""
        powers = [np.vander(axis, self._degree + 1, increasing=True).T for axis in places]
        terms = self._terms(len(places))
        return np.array([np.prod([p[n] for p, n in zip(powers, t, strict=True)], 0) for t in terms])

    def fit(self, logs: np.ndarray, places: np.ndarray, atlas: np.ndarray | None) -> None:
        """The bias gains a degree at a time, so that it cannot take the place of a class."""
        basis, degrees = self.basis(places), np.sum(self._terms(len(places)), axis=1)
        self.bias = np.zeros(len(basis))
        posteriors = self._first_split(logs) if atlas is None else atlas
        for degree in np.repeat(range(self._degree + 1), _ROUNDS_PER_DEGREE):
            corrected = logs - self.bias @ basis
            self._update_classes(corrected, posteriors)
            posteriors = self.posteriors(corrected, atlas)
            if degree:
                precision = (1 / self.variances) @ posteriors
                expected = (self.means / self.variances) @ posteriors / precision
                used = basis[degrees <= degree]
                normal = used * precision @ used.T, used @ (precision * (logs - expected))
                self.bias[: len(used)] = np.linalg.lstsq(*normal, rcond=1e-10)[0]
        # The bias leaves the overall brightness as it was.
        level = (self.bias @ basis).mean()
        self.bias[0] -= level
        self.means += level

    def posteriors(self, corrected: np.ndarray, atlas: np.ndarray | None) -> np.ndarray:
        means, variances = self.means[:, np.newaxis], self.variances[:, np.newaxis]
        # Past the outermost means a wide class would win again, and call the brightest voxels dark.
        corrected = corrected.clip(means.min(), means.max())
        scores = -0.5 * ((corrected - means) ** 2 / variances + np.log(variances))
        likely = np.exp(np.maximum(scores - scores.max(axis=0), -60))
        likely *= self.shares[:, np.newaxis] if atlas is None else atlas
        return likely / likely.sum(axis=0)

    def _terms(self, dimension: int) -> list[tuple[int, ...]]:
        every = product(range(self._degree + 1), repeat=dimension)
        return sorted((term for term in every if sum(term) <= self._degree), key=sum)

    def _first_split(self, logs: np.ndarray) -> np.ndarray:
        """By k-means on the intensities."""
        values = np.exp(logs)
        centres = np.linspace(*np.percentile(values, (2, 98)), 2 * self._count + 1)[1::2]
        for _ in range(20):
            nearest = np.searchsorted((centres[1:] + centres[:-1]) / 2, values)
            sums, counts = (np.bincount(nearest, w, self._count) for w in (values, None))
            centres = np.where(counts > 0, sums / np.maximum(counts, 1), centres)
        return (nearest == np.arange(self._count)[:, np.newaxis]) + 1e-9

    def _update_classes(self, corrected: np.ndarray, posteriors: np.ndarray) -> None:
        totals = posteriors.sum(axis=1)
        self.shares, self.means = totals / totals.sum(), posteriors @ corrected / totals
        self.variances = np.maximum(
            posteriors @ corrected**2 / totals - self.means**2, _LEAST_VARIANCE
        )


def _brain(scan: Volume, mask: Volume | None) -> np.ndarray:
    finite = np.isfinite(scan.data)
    if mask is not None:
        given = mask.with_data(np.nan_to_num(single_frame(mask).data) != 0)
        if not (inside := resample(given, Affine(), scan.grid, "nearest").data & finite).any():
            raise InputError(f"{mask.name or 'the mask'} is empty or lies outside the scan", "mask")
        return inside
    from scipy import ndimage

    contrast = np.where(finite, np.abs(scan.data - np.float32(background_value(scan.data) or 0)), 0)
    if not contrast.any():
        return contrast > 0
    clear = contrast > _NOISE_SHARE * np.percentile(contrast[contrast > 0], 99)
    filled = ndimage.binary_fill_holes(clear.squeeze()).reshape(clear.shape)
    return filled & (contrast > 0)


def _atlas(priors: Sequence[Volume], scan: Volume, inside: np.ndarray) -> np.ndarray:
    atlas = np.array([prior[inside] for prior in on_one_grid(priors, scan.grid)])
    for prior, values in zip(priors, atlas, strict=True):
        if not values.any():
            message = f"{prior.name or 'a prior'} is 0 all over the brain: register the atlas first"
            raise InputError(message, "priors")
    atlas += _LEAST_PRIOR
    return atlas / atlas.sum(axis=0)
