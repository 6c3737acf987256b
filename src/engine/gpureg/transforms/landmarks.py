"""A transform fitted to paired landmarks."""

import numpy as np
from numpy.typing import ArrayLike

from gpureg.errors import InputError, warn
from gpureg.geometry import Grid, Points, Shape
from gpureg.geometry.affines import compose_affine
from gpureg.geometry.pairing import paired
from gpureg.geometry.shapes import as_points
from gpureg.transforms.affine import Affine
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.landmark_spline import MAX_LANDMARKS, LandmarkSpline
from gpureg.transforms.transform import Transform

KINDS = ("rigid", "similarity", "affine", "spline")
# Points that are thinner than this share of their length count as having no thickness.
_THINNEST = 1e-3
_FOLD_PROBES = 4000


def landmark_start(
    fixed_points: Shape | ArrayLike,
    moving_points: Shape | ArrayLike,
    kind: str,
    grids: tuple[Grid, Grid] | None = None,
) -> Transform:
    """A transform fitted to paired landmarks, to use as it is or to start a registration from.

    Parameters
    ----------
    fixed_points, moving_points : Points or array-like
        (N, 3) RAS millimetres, or (N, 2). They pair up by name, or else by their order.
    kind : {"rigid", "similarity", "affine", "spline"}
        A least-squares fit, or the thin-plate spline through every pair.
    grids : (Grid, Grid), optional
        Those of the fixed and the moving image, which say whether the fit is 2D. Without them it is
        2D if each set of points lies in a plane.

    Examples
    --------
    >>> fixed = np.array([(0, 0), (10, 0), (0, 10)])
    >>> landmark_start(fixed, fixed + (2, 3), "rigid").matrix[:2, 3].round(6).tolist()
    [2.0, 3.0]
    """
    if kind not in KINDS:
        raise _refusal(f"unknown landmark start {kind!r}: choose {', '.join(KINDS)}")
    if isinstance(fixed_points, Points) and isinstance(moving_points, Points):
        fixed_points, moving_points = paired(fixed_points, moving_points)
    fixed, moving = _points(fixed_points, "fixed"), _points(moving_points, "moving")
    if len(fixed) != len(moving) or not len(fixed):
        counts = f"{len(fixed)} fixed and {len(moving)} moving"
        raise _refusal(f"landmarks come in pairs, but there are {counts}")
    normals = _normals(fixed, moving, kind, grids)
    if normals is not None and grids is not None:
        fixed, moving = _laid_on(fixed, grids[0]), _laid_on(moving, grids[1])
    _check_spread(fixed, moving, kind, 3 if normals is None else 2)
    fitted: SpatialMap = _linear_fit(fixed, moving, kind, normals)
    if kind == "spline":
        fitted = _spline(fixed, moving, normals)
    return Transform(fitted, *(grids or (None, None)))


def _refusal(message: str) -> InputError:
    return InputError(message, "landmarks")


def _points(given: Shape | ArrayLike, role: str) -> np.ndarray:
    return given.vertices if isinstance(given, Shape) else as_points(given, f"the {role} landmarks")


def _rank(points: np.ndarray) -> int:
    """0 for one place, 1 for a line, 2 for a plane and 3 for a solid."""
    lengths = np.linalg.svd(points - points[0], compute_uv=False)
    return int(np.count_nonzero(lengths > _THINNEST * lengths[0]))


def _normals(
    fixed: np.ndarray, moving: np.ndarray, kind: str, grids: tuple[Grid, Grid] | None
) -> np.ndarray | None:
    """Those of the two planes of a 2D fit, on the same side; `None` for a 3D fit."""
    if grids is not None:
        if grids[0].ndim == 3 or grids[1].ndim == 3:
            return None
        first, second = (grid.normal for grid in grids)
    elif not np.ptp(fixed[:, 2]) and not np.ptp(moving[:, 2]):
        first = second = np.array([0.0, 0, 1])
    elif kind in ("affine", "spline") and _rank(fixed) == _rank(moving) == 2:
        first, second = (np.linalg.svd(np.cov(points.T))[2][2] for points in (fixed, moving))
    else:
        return None
    return np.array([first, second if first @ second >= 0 else -second])


def _laid_on(points: np.ndarray, grid: Grid) -> np.ndarray:
    return points - np.outer((points - grid.centre) @ grid.normal, grid.normal)


def _check_spread(fixed: np.ndarray, moving: np.ndarray, kind: str, ndim: int) -> None:
    rank = ndim - 1 if kind in ("rigid", "similarity") else ndim
    start = f"{'an' if kind == 'affine' else 'a'} {kind} start in {ndim}D"
    if len(fixed) <= rank:
        raise _refusal(f"{start} needs {rank + 1} pairs of landmarks or more, not {len(fixed)}")
    for role, points in ("fixed", fixed), ("moving", moving):
        if (found := _rank(points)) < rank:
            where = ("at one place", "on one line", "in one plane")[found]
            raise _refusal(f"the {role} landmarks all lie {where}: {start} needs one off it")


def _linear_fit(
    fixed: np.ndarray, moving: np.ndarray, kind: str, normals: np.ndarray | None
) -> Affine:
    before, after = (np.eye(3),) * 2 if normals is None else map(_in_plane_axes, normals)
    sources, targets = (fixed - fixed.mean(0)) @ before.T, (moving - moving.mean(0)) @ after.T
    if kind in ("affine", "spline"):
        fit = np.linalg.lstsq(sources, targets)[0].T
    else:
        # Umeyama's solution, which turns the weakest direction round rather than mirror.
        left, strengths, right = np.linalg.svd(targets.T @ sources)
        signs = np.append(np.ones(len(left) - 1), np.sign(np.linalg.det(left @ right)))
        fit = left * signs @ right
        fit *= strengths @ signs / np.sum(sources**2) if kind == "similarity" else 1
    stretches = np.linalg.svd(fit, compute_uv=False)
    if stretches[-1] <= _THINNEST * stretches[0] or stretches[0] < 1e-9:
        raise _refusal("the fit to the landmarks flattens the image: check how they pair up")
    if np.linalg.det(fit) < 0:
        warn("the fit to the landmarks mirrors the image: check how they pair up, and their space")
    linear = after.T @ fit @ before + (0 if normals is None else np.outer(normals[1], normals[0]))
    return Affine(compose_affine(linear, moving.mean(0) - linear @ fixed.mean(0)))


def _in_plane_axes(normal: np.ndarray) -> np.ndarray:
    """Two unit rows that make a right-handed set with the normal."""
    first = np.linalg.svd(normal[np.newaxis])[2][1]
    return np.array([first, np.cross(normal, first)])


def _spline(fixed: np.ndarray, moving: np.ndarray, normals: np.ndarray | None) -> LandmarkSpline:
    from scipy.spatial import KDTree

    if len(fixed) > MAX_LANDMARKS:
        raise _refusal(f"a spline takes {MAX_LANDMARKS} pairs of landmarks, not {len(fixed)}")
    size = np.ptp(fixed, axis=0).max()
    for role, points in ("fixed", fixed), ("moving", moving):
        if twins := KDTree(points).query_pairs(1e-6 * size):
            first, second = np.add(min(twins), 1)
            raise _refusal(f"the {role} landmarks {first} and {second} coincide: remove one pair")
    spline = LandmarkSpline.through(fixed, moving, normals)
    if _folds_between(spline, fixed, 1e-3 * size):
        warn("the spline through the landmarks folds: check how they pair up")
    return spline


def _folds_between(spline: LandmarkSpline, landmarks: np.ndarray, step: float) -> bool:
    """Probes the lines between landmarks, where a fold would be."""
    rng = np.random.default_rng(0)
    first, second = rng.choice(landmarks, (2, _FOLD_PROBES))
    probes = first + rng.random((_FOLD_PROBES, 1)) * (second - first)
    edges = [
        spline.map_points(probes + h) - spline.map_points(probes - h) for h in step * np.eye(3)
    ]
    return bool(np.ptp(np.sign(np.linalg.det(np.stack(edges, axis=-1)))) > 0)
