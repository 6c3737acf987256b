"""A simulated pair whose true transform is known, made from the MNI152 brain that nilearn ships."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpureg.errors import require
from gpureg.geometry import Grid, Mesh, Points, Volume
from gpureg.geometry.affines import about, compose_affine, rotation
from gpureg.transforms.affine import Affine
from gpureg.transforms.chain import chain
from gpureg.transforms.field import DenseField
from gpureg.transforms.resample import resample
from gpureg.transforms.transform import Transform

_FIELD_SPACING, _FIELD_SIGMA, _FIELD_RMS = 4.0, 14.0, 2.4  # millimetres
_TURN_DEGREES, _SCALES, _SHIFT = (5.0, -3.0, 7.0), (1.06, 0.98, 1.03), (4.0, -3.0, 3.0)
_GAMMA, _SHADING, _NOISE = 1.8, 0.08, 0.015
_PROBES = 2000


@dataclass(frozen=True, eq=False)
class Subject:
    """`labels` has 1 for grey and 2 for white matter. The `probes` of the two truly match."""

    image: Volume
    labels: Volume
    surface: Mesh
    probes: Points


@dataclass(frozen=True, eq=False)
class SimulatedPair:
    fixed: Subject
    moving: Subject
    truth: Transform


def simulated_pair(seed: int = 0, voxel_size: float = 1.0) -> SimulatedPair:
    """The template, and a deformed copy of it with another contrast, shading and noise."""
    rng = np.random.default_rng(seed)
    fixed = _template(voxel_size, rng)
    grid = fixed.image.grid
    linear = rotation(np.radians(_TURN_DEGREES)) * _SCALES
    placement = Affine(compose_affine(offset=_SHIFT) @ about(grid.centre, linear))
    vectors = np.stack([_smooth_noise(grid, rng).data for _ in range(3)], axis=-1)
    to_fixed = chain(DenseField.from_world(_coarse(grid), _FIELD_RMS * vectors), placement)
    pull = Transform(to_fixed, grid, grid)
    moving = Subject(
        _other_contrast(pull.apply(fixed.image), rng),
        resample(fixed.labels, to_fixed, grid, "nearest"),
        pull.apply(fixed.surface),
        pull.apply(fixed.probes),
    )
    return SimulatedPair(fixed, moving, pull.inverse())


def _template(voxel_size: float, rng: np.random.Generator) -> Subject:
    datasets = require("nilearn.datasets", "app", "the sample")
    image = _volume(datasets.load_mni152_template(), voxel_size)
    grey = _volume(datasets.load_mni152_gm_template(), voxel_size).data
    white = _volume(datasets.load_mni152_wm_template(), voxel_size).data
    labels = (grey + white > 0.5) * (np.uint8(1) + (white > grey))
    left, right = datasets.load_fsaverage()["white_matter"].parts.values()
    surface = Mesh(
        np.vstack([left.coordinates, right.coordinates]),
        np.vstack([left.faces, right.faces + len(left.coordinates)]),
    )
    chosen = np.unravel_index(rng.choice(np.flatnonzero(labels), _PROBES), labels.shape)
    probes = Points(image.grid.to_world(np.transpose(chosen)))
    return Subject(image, image.with_data(labels), surface, probes)


def _volume(image: Any, voxel_size: float) -> Volume:
    volume = Volume(image.get_fdata(dtype=np.float32), image.affine)
    return volume if voxel_size == 1 else resample(volume, Affine(), volume.grid.shrink(voxel_size))


def _coarse(grid: Grid) -> Grid:
    return grid.shrink(_FIELD_SPACING / grid.spacing)


def _smooth_noise(grid: Grid, rng: np.random.Generator) -> Volume:
    """With a standard deviation of 1."""
    from scipy.ndimage import gaussian_filter

    coarse = _coarse(grid)
    noise = gaussian_filter(
        rng.normal(size=coarse.shape), _FIELD_SIGMA / _FIELD_SPACING, mode="wrap"
    )
    return Volume(((noise - noise.mean()) / noise.std()).astype(np.float32), coarse)


def _other_contrast(image: Volume, rng: np.random.Generator) -> Volume:
    shading = 1 + _SHADING / 2 * resample(_smooth_noise(image.grid, rng), Affine(), image.grid).data
    values = (image.data / image.data.max()).clip(0) ** _GAMMA * shading
    inside = image.data > 0
    values[inside] += _NOISE * rng.standard_normal(np.count_nonzero(inside), np.float32)
    return image.with_data(1000 * np.abs(values))
