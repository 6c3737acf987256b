"""Tissue classes in a skull-stripped scan."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from gpureg.anatomy.maps import most_probable_label, on_one_grid, single_frame
from gpureg.anatomy.mixture import Mixture
from gpureg.errors import InputError
from gpureg.geometry import Volume
from gpureg.geometry.intensities import background_value
from gpureg.transforms.affine import Affine
from gpureg.transforms.resample import resample

_SAMPLES = 20_000
_CHUNK = 10_000
_MAX_CLASSES, _MAX_DEGREE = 12, 6
_MIN_VOXELS_PER_CLASS = 20
_LEAST_PRIOR = 1e-3
_NOISE_SHARE = 0.06  # of the bright end of the intensities


@dataclass(frozen=True)
class Tissues:
    """What `classify_tissues` finds.

    Attributes
    ----------
    maps : list of Volume
        The probability of each class, from dark to bright, or in the order of the priors.
    corrected : Volume
        The scan with its bias taken out.
    """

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
    """Split a skull-stripped scan into tissue classes, and correct its bias.

    Parameters
    ----------
    scan : Volume
        The brain.
    count : int, optional
        The number of classes, from 2 to 12. With `priors` there is one for each of them instead.
    mask : Volume, optional
        Where the brain is. By default all that is not background.
    priors : sequence of Volume, optional
        An atlas's probability maps, which must lie on the scan already.
    bias_degree : int, optional
        That of the polynomial for the bias, up to 6. A higher one follows finer shading, and 0
        turns the correction off.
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
    scaled = np.clip((values - offset) / bright, 0, 1)
    atlas = _atlas(priors, scan, inside) if priors else None
    model, bias = _fit(scaled, _Polynomials(inside, bias_degree), count, atlas)
    shares = np.empty((count, values.size), np.float32)
    for part in (slice(start, start + _CHUNK) for start in range(0, values.size, _CHUNK)):
        given = None if atlas is None else atlas[:, part]
        shares[:, part] = model.class_shares(scaled[part] / bias[part], given)

    def filled(inner: np.ndarray, name: str) -> Volume:
        data = np.zeros(scan.grid.shape, np.float32)
        data[inside] = inner
        return Volume(data, scan.grid, name=name, unit=scan.unit)

    order = range(count) if priors else np.argsort(model.means)
    maps = [filled(shares[k], f"class_{number}") for number, k in enumerate(order, 1)]
    return Tissues(maps, filled((values - offset) / bias + offset, "corrected"))


class _Polynomials:
    """The monomials of a brain's voxel coordinates, from degree 1 up."""

    def __init__(self, inside: np.ndarray, degree: int) -> None:
        self._powers = []
        for indices in np.nonzero(inside):
            place = ((indices - indices.mean()) / (2 * indices.std() + 1)).astype(np.float32)
            self._powers.append(np.cumprod([np.ones_like(place), *[place] * degree], axis=0))
        every = product(*(range(degree + 1 if length > 1 else 1) for length in inside.shape))
        self._terms = sorted((term for term in every if 0 < sum(term) <= degree), key=sum)
        self.degrees = np.array([sum(term) for term in self._terms], int)

    def at(self, voxels: np.ndarray | slice) -> Iterator[np.ndarray]:
        x, y, z = (powers[:, voxels] for powers in self._powers)
        return (x[i] * y[j] * z[k] for i, j, k in self._terms)


def _fit(
    values: np.ndarray, polynomials: _Polynomials, count: int, atlas: np.ndarray | None
) -> tuple[Mixture, np.ndarray]:
    """The likeliest mixture on a sample of the voxels, and the bias at all of them."""
    some = np.random.default_rng(0).choice(values.size, min(values.size, _SAMPLES), replace=False)
    sample, priors = values[some], None if atlas is None else atlas[:, some]
    basis = np.array(list(polynomials.at(some)), float).reshape(-1, len(some))
    levels = basis.mean(axis=1)
    starts = _first_splits(sample, count) if priors is None else [priors]
    models = [Mixture(start, sample, has_atlas=priors is not None) for start in starts]
    for model in models:
        model.fit(sample, basis - levels[:, np.newaxis], polynomials.degrees, priors)
    best = max(models, key=lambda model: model.log_likelihood)
    logarithm = np.full(values.size, -best.bias @ levels, np.float32)
    for weight, monomial in zip(best.bias.tolist(), polynomials.at(slice(None)), strict=True):
        logarithm += weight * monomial
    return best, np.exp(logarithm)


def _first_splits(values: np.ndarray, count: int) -> list[np.ndarray]:
    """Into classes of equal size, of equal range, and with a rare dark class such as CSF."""
    steps, dark = np.arange(1, count) / count, np.percentile(values, 2)
    low, high = np.percentile(values, (0.5, 99.5))
    rest = np.quantile(values, np.arange(1, count - 1) / (count - 1))
    limits = np.quantile(values, steps), low + steps * (high - low), [dark, *rest]
    return [np.digitize(values, edges, True) == np.arange(count)[:, np.newaxis] for edges in limits]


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
