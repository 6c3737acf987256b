"""Resampling through an affine map and a B-spline, against SimpleITK."""

import math
from collections.abc import Callable
from itertools import product

import numpy as np
import SimpleITK as sitk

from benchmarks.harness import THREADS, Bench, best_seconds
from gpureg import Grid, Volume
from gpureg.backends.threads import thread_limit
from gpureg.geometry.affines import about, compose_affine, rotation
from gpureg.transforms.affine import Affine
from gpureg.transforms.bspline import BSpline
from gpureg.transforms.bspline_lattice import lattice_over
from gpureg.transforms.chain import chain
from gpureg.transforms.resample import resample

Resampler = Callable[[], np.ndarray]

_INTERPOLATORS = {"linear": sitk.sitkLinear, "cubic": sitk.sitkBSpline}


def make_case(side: int, interpolation: str, affine_first: bool) -> tuple[Resampler, Resampler]:
    """Our call and SimpleITK's, on a ball of noise. The same numbers serve as RAS and as LPS."""
    rng, grid = np.random.default_rng(0), Grid((side,) * 3)
    squares = np.linspace(-1, 1, side, dtype=np.float32) ** 2
    inside = squares[:, None, None] + squares[:, None] + squares < 0.9
    values = (1 + rng.random(grid.shape, np.float32)) * inside
    lattice = lattice_over(grid, np.full(3, 8.0))
    spline = BSpline(lattice, rng.uniform(-3, 3, (3, *lattice.shape)), extend=False)
    matrix = compose_affine(offset=[1, -2, 0.5]) @ about(
        grid.centre, 0.97 * rotation([0.1, 0.05, -0.1])
    )

    their_spline = sitk.BSplineTransform(3)
    geometry = *lattice.shape, *lattice.affine[:3, 3], *lattice.spacing, *np.eye(3).ravel()
    their_spline.SetFixedParameters([float(number) for number in geometry])
    their_spline.SetParameters(spline.coefficients.transpose(0, 3, 2, 1).ravel().tolist())
    their_affine = sitk.AffineTransform(matrix[:3, :3].ravel().tolist(), matrix[:3, 3].tolist())
    order = -1 if affine_first else 1
    our_chain = chain(*[spline, Affine(matrix)][::order])
    their_chain = sitk.CompositeTransform([their_affine, their_spline][::order])
    volume, image = Volume(values.T, grid), sitk.GetImageFromArray(values)

    def ours() -> np.ndarray:
        with thread_limit(THREADS):
            return resample(volume, our_chain, grid, interpolation).data

    def theirs() -> np.ndarray:
        sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(THREADS)
        found = sitk.Resample(image, their_chain, _INTERPOLATORS[interpolation])
        return sitk.GetArrayFromImage(found).T

    return ours, theirs


def normalised_error(found: np.ndarray, expected: np.ndarray) -> float:
    """Shamonin's nRMSE."""
    return math.sqrt(((found - expected) ** 2).sum(dtype=float) / (expected**2).sum(dtype=float))


def run(bench: Bench) -> None:
    rows = []
    for interpolation, affine_first in product(_INTERPOLATORS, (False, True)):
        ours, theirs = make_case(256, interpolation, affine_first)
        found, seconds = ours(), best_seconds(ours)
        their_seconds = error = math.nan
        if bench.with_peers:
            results: list[np.ndarray] = []
            their_seconds = best_seconds(lambda: results.append(theirs()), 1)  # noqa: B023
            error = normalised_error(found, results[0])
        name = (
            f"{interpolation}, {'affine then B-spline' if affine_first else 'B-spline then affine'}"
        )
        rows.append((name, seconds, their_seconds, error))
    bench.table("Resampling 256^3", ("Case", "Seconds", "SimpleITK", "nRMSE"), rows)
    for name, seconds, their_seconds, error in rows:
        bench.target(f"speed against SimpleITK ({name})", their_seconds / seconds, at_least=20)
        bench.target(f"nRMSE against SimpleITK ({name})", error, at_most=1e-4)
