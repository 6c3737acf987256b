"""The voxels that are worth visiting."""

from dataclasses import dataclass

import numpy as np

from gpureg.backends import Array
from gpureg.errors import InputError
from gpureg.problem.contrast import contrast_difference
from gpureg.problem.inputs import Pair
from gpureg.problem.levels import Level
from gpureg.problem.prepared import PreparedImage
from gpureg.problem.problem import Problem
from gpureg.problem.pyramid import ScaledImage
from gpureg.problem.reader import MovingReader
from gpureg.transforms.base import SpatialMap

MIN_SAMPLES = 64

_SURVEY_SHRINK = 4
_FAINT = 0.02


@dataclass(frozen=True, eq=False)
class Region:
    """`weight` is on the level's grid. For `volume`, a 2D image is as thick as its grid says."""

    weight: Array
    volume: float
    contrast_difference: float


def find_region(problem: Problem, level: Level, correction: SpatialMap, index: int = 0) -> Region:
    """A pair's fixed mask, or else both foregrounds and a margin; near where the moving is known.

    Background that lies on background says nothing, and is often most of an image.
    """
    backend, scans, own = problem.backend, problem.prepared[index], level.pairs[index].fixed.weight
    _check_masks(scans)
    size = _SURVEY_SHRINK * problem.grid.voxel_size
    fixed, moving = (side.at_resolution(size) for side in problem.images[index].sides)
    reader = MovingReader(problem, moving, fixed.grid.size)
    reader.read(correction.positions(fixed.grid, backend).reshape(3, -1))
    warped, seen = (array.reshape(fixed.grid.shape) for array in (reader.values, reader.seen > 0))
    weight = _on_level(fixed, seen, 1.0, level) > _FAINT
    if problem.inputs.fixed_mask is None and scans.fixed.background is not None:
        content = _is_content(scans.fixed, fixed.values)
        if scans.moving.background is not None:
            content |= _is_content(scans.moving, warped) & seen
        weight &= _on_level(fixed, content, 0.0, level) > 0.5
    weight = weight.astype(np.float32)
    if own is not None:
        weight *= own
    if (voxels := float(backend.vectors.inner(weight))) == 0:
        raise problem.no_overlap()
    unlike = contrast_difference(fixed, warped, seen.astype(np.float32))
    return Region(weight, voxels * level.grid.voxel_volume, unlike)


def check_overlap(problem: Problem, volume: float) -> None:
    """Refuse images that have only this volume in common, if that is too little to measure."""
    voxels = round(volume / problem.grid.voxel_volume)
    if voxels == 0:
        raise problem.no_overlap()
    if voxels < MIN_SAMPLES // 2:
        masked = problem.inputs.moving_mask is not None
        raise InputError(
            f"too few samples: only {voxels} voxels of the fixed image fall inside the moving "
            f"{'mask. Enlarge the masks' if masked else 'image. Begin with a linear stage'}",
            "moving_mask" if masked else "moving",
        )


def _check_masks(scans: Pair[PreparedImage]) -> None:
    for scan in scans.sides:
        if scan.mask is not None and (count := np.count_nonzero(scan.mask)) < MIN_SAMPLES:
            raise InputError(
                f"too few samples: the {scan.role} mask holds {count} voxels, and at least "
                f"{MIN_SAMPLES} are needed",
                f"{scan.role}_mask",
            )


def _is_content(scan: PreparedImage, values: Array) -> Array:
    return abs(values - float(scan.scaled(np.array([scan.background]))[0])) > _FAINT


def _on_level(survey: ScaledImage, marks: Array, sigma: float, level: Level) -> Array:
    image = ScaledImage(survey.backend, survey.grid, marks.astype(np.float32), None, survey.grid)
    return image.resampled(level.grid, np.full(3, sigma)).values
