"""Recovering a known warp between a T1 and a proton-density scan of one head."""

from functools import cache
from pathlib import Path

import numpy as np
from scipy import ndimage

import gpureg
from benchmarks.harness import Bench

_AMPLITUDE = 3.0  # mm along each axis
_WAVELENGTH = 110.0  # mm


def known_warp(points: np.ndarray) -> np.ndarray:
    """A smooth map of (..., 3) points that moves them by 3 mm on average, and does not fold."""
    x, y, z = np.moveaxis(points * (2 * np.pi / _WAVELENGTH), -1, 0)
    shifts = np.sin(y + 0.5) * np.cos(z / 2), np.sin(z - 1) * np.cos(x / 2), np.sin(x + y / 2)
    return points + _AMPLITUDE * np.stack(shifts, axis=-1)


def known_warp_error(bench: Bench, stages: str, *options: str) -> float:
    """The mean distance in mm, inside the head, between the map that `stages` find and the truth.

    The fixed image is the T1 under the known warp, and the moving image is the PD scan. The truth
    ends with the scans' own rigid alignment, which their headers do not give.
    """
    fixed, moving, points, truth = _case(bench.data, bench.scratch)
    found = bench.gpureg("register", fixed, moving, "--stages", stages, *options).transform
    return float(np.linalg.norm(found.map_points(points) - truth, axis=1).mean())


@cache
def _case(data: Path, scratch: Path) -> tuple[Path, Path, np.ndarray, np.ndarray]:
    """The two files, fixed points in the head that both scans show, and where they belong."""
    moving, fixed = data / "t1-pd" / "chris_PD.nii.gz", scratch / "t1_warped.nii"
    t1, pd = gpureg.read(data / "t1-pd" / "chris_t1.nii.gz"), gpureg.read(moving)
    settings = {"rigid.samples": 400_000}
    rigid = gpureg.register(t1, pd, stages="rigid", settings=settings, backend="cpu").transform
    warped = np.empty(t1.grid.shape, np.float32)
    spline = ndimage.spline_filter(t1.data, output=np.float32)
    for index, points in enumerate(t1.grid.points()):
        indices = np.moveaxis(t1.grid.to_voxels(known_warp(points)), -1, 0)
        warped[index] = ndimage.map_coordinates(spline, indices, prefilter=False).clip(0)
    gpureg.write(t1.with_data(warped), fixed)
    points = t1.grid.to_world(3 * np.argwhere(_head(warped[::3, ::3, ::3])))
    truth = rigid.map_points(known_warp(points))
    seen = pd.grid.contains(truth)
    return fixed, moving, points[seen], truth[seen]


def _head(values: np.ndarray) -> np.ndarray:
    """All that the scalp encloses, dark bone and air included."""
    tissue = ndimage.binary_closing(values > 0.15 * np.percentile(values, 99), iterations=2)
    return np.stack([ndimage.binary_fill_holes(plane) for plane in tissue.T]).T
