"""Everything that a registration is given, checked as a whole."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Generic, Literal, TypeVar

import numpy as np

from gpureg.errors import InputError, warn
from gpureg.geometry import Grid, Points, Shape, Volume
from gpureg.geometry.affines import about, compose_affine, rotation
from gpureg.problem.prepared import PreparedImage

T = TypeVar("T")
InputKind = Literal["images", "channels", "shapes", "landmarks", "masks"]

_SUSPECT_SIZE_RATIO = 30
_HOPELESS_SIZE_RATIO = 300
_SHAPE_GRID_SIDE = 96
_SHAPE_GRID_MARGIN = 0.15


@dataclass(frozen=True)
class Pair(Generic[T]):
    """A fixed and a moving item that should meet, and how much that counts.

    Two images may name their own `metric`; otherwise each stage uses that of its settings.
    """

    fixed: T
    moving: T
    weight: float = 1.0
    metric: str = ""

    @property
    def both(self) -> tuple[Any, Any] | None:
        """The two items; `None` while a form has only one of them."""
        return None if self.fixed is None or self.moving is None else (self.fixed, self.moving)


@dataclass(frozen=True, eq=False)
class Inputs:
    """`fixed` and `moving` are missing only where `channels` or `shapes` stand in for them."""

    fixed: Volume | None = None
    moving: Volume | None = None
    fixed_mask: Volume | None = None
    moving_mask: Volume | None = None
    channels: tuple[Pair[Volume], ...] = ()
    shapes: tuple[Pair[Shape], ...] = ()
    landmarks: Pair[Points] | None = None
    sources: Mapping[str, str] = field(default_factory=dict)
    """The paths of those inputs that came from files."""

    def __post_init__(self) -> None:
        if (self.fixed is None) != (self.moving is None) or not (self.images or self.shapes):
            missing = "fixed" if self.fixed is None else "moving"
            raise InputError(f"there is no {missing} image", missing)
        if self.images:
            _check_dimensions(self.images.fixed, self.images.moving)
            _check_sizes(self.images.fixed.grid, self.images.moving.grid)
        if self.landmarks:
            counts = len(self.landmarks.fixed.vertices), len(self.landmarks.moving.vertices)
            if counts[0] != counts[1] or not counts[0]:
                message = "landmarks come in pairs, but there are {} fixed and {} moving"
                raise InputError(message.format(*counts), "landmarks")

    def __getstate__(self) -> dict[str, object]:
        """Without the working copies."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @property
    def kinds(self) -> frozenset[InputKind]:
        """What a run's stages must read. A lone channel counts as the images."""
        given: dict[InputKind, object] = {
            "images": self.images,
            "channels": len(self.channels) > (self.fixed is None),
            "shapes": self.shapes,
            "landmarks": self.landmarks,
            "masks": self.images is None and (self.fixed_mask or self.moving_mask),
        }
        return frozenset(kind for kind, is_given in given.items() if is_given)

    @cached_property
    def images(self) -> Pair[Volume] | None:
        """The pair that intensity methods match: the images, or else the first channel in use."""
        if self.fixed is not None and self.moving is not None:
            return Pair(self.fixed, self.moving)
        varied = (pair for pair in self.channels if _varies(pair.fixed) and _varies(pair.moving))
        return next(varied, self.channels[0] if self.channels else None)

    @cached_property
    def scans(self) -> Pair[PreparedImage]:
        if self.images is None:
            raise InputError("this stage needs images; shapes alone can use currents", "stages")
        fixed = PreparedImage(self.images.fixed, self.fixed_mask, "fixed")
        return Pair(fixed, PreparedImage(self.images.moving, self.moving_mask, "moving"))

    def release(self) -> None:
        """Forget the working copies of the images; they are made again if they are needed."""
        self.__dict__.pop("scans", None)

    @cached_property
    def grids(self) -> Pair[Grid]:
        """The images' grids; for shapes alone, one grid round them all."""
        if self.images:
            return Pair(self.images.fixed.grid, self.images.moving.grid)
        shapes = [shape for pair in self.shapes for shape in (pair.fixed, pair.moving)]
        grid = _grid_round(np.concatenate([shape.vertices for shape in shapes]))
        return Pair(grid, grid)

    @property
    def header_alignment(self) -> np.ndarray:
        """The identity, except that a 2D fixed image is laid into the moving image's plane."""
        fixed, moving = self.grids.fixed, self.grids.moving
        if fixed.ndim == 3:
            return np.eye(4)
        normal = moving.normal * (1 if moving.normal @ fixed.normal >= 0 else -1)
        axis = np.cross(fixed.normal, normal)
        sine = np.linalg.norm(axis)
        turn = rotation(axis * np.arctan2(sine, normal @ fixed.normal) / max(sine, 1e-12))
        lift = normal * (normal @ (moving.centre - fixed.centre))
        return compose_affine(offset=lift) @ about(fixed.centre, turn)


def _varies(volume: Volume) -> bool:
    return bool(volume.data.min() != volume.data.max())


def _check_dimensions(fixed: Volume, moving: Volume) -> None:
    if fixed.grid.ndim != moving.grid.ndim:
        raise InputError(
            f"the fixed image {fixed.name} is {fixed.grid.ndim}D and the moving image "
            f"{moving.name} is {moving.grid.ndim}D: both must be 2D or both 3D".replace("  ", " "),
            "moving",
        )


def _check_sizes(fixed: Grid, moving: Grid) -> None:
    """A voxel size in the wrong unit is the usual cause of very different extents."""
    extents = [grid.extent[grid.extended] for grid in (fixed, moving)]
    longest = [extent.max(initial=1e-9) for extent in extents]
    ratio = max(longest) / min(longest)
    spans = [" x ".join(f"{length:.4g}" for length in extent) for extent in extents]
    message = (
        f"the fixed image spans {spans[0]} mm and the moving image {spans[1]} mm: "
        "check the voxel sizes and their units"
    )
    if ratio > _HOPELESS_SIZE_RATIO:
        raise InputError(message, "moving")
    if ratio > _SUSPECT_SIZE_RATIO:
        warn(message)


def _grid_round(points: np.ndarray) -> Grid:
    if not len(points) or not np.ptp(points, axis=0).any():
        raise InputError("the shapes are empty, or all at one point", "shapes")
    low, size = points.min(axis=0), np.ptp(points, axis=0)
    margin = np.where(size > 0, _SHAPE_GRID_MARGIN * size.max(), 0)
    spacing = (size + 2 * margin).max() / _SHAPE_GRID_SIDE
    shape = np.ceil((size + 2 * margin) / spacing).astype(int) + 1
    return Grid(shape.tolist(), compose_affine(np.eye(3) * spacing, low - margin))
