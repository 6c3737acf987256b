"""What is known of each frame: how it moved, and whether to believe that."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from scipy.spatial.transform import Rotation

from gpureg.geometry import Grid
from gpureg.geometry.units import UNITS
from gpureg.series.shelf import Kept
from gpureg.transforms.transform import Transform

Level = Literal["good", "doubtful", "failed", "skipped"]

_HEAD_RADIUS = 50.0  # mm, as Power and others (2012) take it
_PROBES_AN_AXIS = 8


@dataclass(frozen=True)
class FrameMotion:
    """One frame of a series.

    Attributes
    ----------
    index : int
        From 0.
    correlation : float
        With what it was fitted to, after smoothing and the linear fit.
    verdict : {"good", "doubtful", "failed", "skipped"}
        A frame that failed has the transform of the nearest that did not. One that a stopped run
        skipped has the identity.
    reason : str
        Why it is not good.
    """

    index: int
    correlation: float
    verdict: Level
    reason: str
    _map: Kept = field(repr=False)
    _gauge: Gauge = field(repr=False)

    @property
    def transform(self) -> Transform:
        """From the reference's points to this frame's."""
        return Transform(self._map(), self._gauge.grid, self._gauge.grid)

    @property
    def parameters(self) -> dict[str, float]:
        """The shift of the centre along the image's axes, in its unit, and rotations in degrees."""
        return self._gauge.parameters(self._map().affine_part())


@dataclass(frozen=True)
class Gauge:
    """Puts the motion of frames on this grid into numbers. `kind` is that of the linear fit."""

    grid: Grid
    unit: str
    kind: str

    def parameters(self, matrix: np.ndarray) -> dict[str, float]:
        grid = self.grid
        directions, upper = np.linalg.qr(grid.affine[:3, :3])
        directions = directions * np.sign(upper.diagonal())
        shift = directions.T @ (matrix[:3] @ [*grid.centre, 1] - grid.centre)
        axes = np.flatnonzero(grid.extended)
        found = {f"shift_{'xyz'[a]}": shift[a] / UNITS.get(self.unit, 1.0) for a in axes}
        if self.kind != "translation":
            turn, stretch = np.linalg.qr(directions.T @ matrix[:3, :3] @ directions)
            signs = np.sign(stretch.diagonal())
            signs[2] *= np.sign(np.linalg.det(turn * signs))
            turn, stretch = turn * signs, stretch * signs[:, np.newaxis]
            rotation = Rotation.from_matrix(turn)
            if grid.ndim == 3:
                angles = dict(zip("xyz", rotation.as_euler("xyz", degrees=True), strict=True))
            else:
                normal = grid.shape.index(1)
                angles = {"xyz"[normal]: rotation.as_rotvec(degrees=True)[normal]}
            found |= {f"rotation_{axis}": angle for axis, angle in angles.items()}
        if self.kind in ("similarity", "affine"):
            found |= {f"scale_{'xyz'[a]}": stretch[a, a] for a in axes}
        if self.kind == "affine":
            pairs = [(a, b) for a in axes for b in axes if a < b]
            found |= {f"shear_{'xyz'[a]}{'xyz'[b]}": stretch[a, b] for a, b in pairs}
        return {name: float(value) + 0.0 for name, value in found.items()}

    def displacements(self, frames: Sequence[FrameMotion]) -> np.ndarray:
        """How far the image's points move from the frame before, on average."""
        probes = self.grid.shrink(np.maximum(np.divide(self.grid.shape, _PROBES_AN_AXIS), 1))
        points, before = probes.points().reshape(-1, 3), None
        distances = np.full(len(frames), np.nan)
        for frame in frames:
            if frame.verdict in ("good", "doubtful"):
                now = frame.transform.map.map_points(points)
                gaps = np.linalg.norm(now - (now if before is None else before), axis=1)
                distances[frame.index], before = gaps.mean(), now
        return distances / UNITS.get(self.unit, 1.0)


def power_displacements(parameters: Sequence[dict[str, float]]) -> np.ndarray:
    """The framewise displacement of fMRI: the summed changes of the shifts and arcs, in mm."""
    names = [f"{kind}_{axis}" for kind in ("shift", "rotation") for axis in "xyz"]
    table = np.array([[row[name] for name in names] for row in parameters])
    table[:, 3:] = np.radians(table[:, 3:]) * _HEAD_RADIUS
    return np.abs(np.diff(table, axis=0, prepend=table[:1])).sum(axis=1)


def judged(correlation: float, usual: float, chance: float) -> tuple[Level, str]:
    """`usual` is the correlation of the frames round it; `chance` is the spread of noise's."""
    if correlation < min(5 * chance, 0.5):
        return "failed", "it matches no better than noise would"
    reason = f"its correlation is {correlation:.2f}, where {usual:.2f} is usual"
    if correlation < 0.4 * usual:
        return "failed", reason
    is_apart = correlation < 0.7 * usual or 1 - correlation > 3 * (1 - usual)
    return ("doubtful", reason) if is_apart and usual - correlation > 0.1 else ("good", "")
