"""Everything that a registration is given, checked as a whole."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Generic, Literal, TypeVar

import numpy as np

from gpureg.errors import InputError, warn
from gpureg.geometry import Grid, Points, Shape, Volume
from gpureg.geometry.affines import about, compose_affine, rotation
from gpureg.geometry.placement import warn_if_far
from gpureg.problem.prepared import ConstantImageError, PreparedImage
from gpureg.problem.shape_checks import check_pair

T = TypeVar("T")
InputKind = Literal["images", "channels", "shapes", "landmarks", "masks"]

METRICS = ("mi", "local-correlation", "correlation", "squared-difference", "kappa")

# From this many voxels off the origin, float32 rounds a position by a thousandth of one.
_FAR = 8192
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

    @property
    def sides(self) -> tuple[T, T]:
        return self.fixed, self.moving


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
    outlined: Pair[Volume | None] = Pair(None, None)
    """The image, on either side, for whose outline the first pair of shapes stands."""
    carried: Volume | None = None
    """The moving image with all its channels, where only some of them are matched."""

    def __post_init__(self) -> None:
        if (self.fixed is None) != (self.moving is None) or not (self.images or self.shapes):
            missing = "fixed" if self.fixed is None else "moving"
            raise InputError(f"there is no {missing} image", missing)
        if self.images:
            _check_dimensions(self.images.fixed, self.images.moving)
            _check_sizes(self.images.fixed.grid, self.images.moving.grid)
        for pair in self.channels:
            if pair.metric not in ("", *METRICS):
                choices = ", ".join(METRICS)
                raise InputError(f"unknown metric {pair.metric!r}: choose {choices}", "channels")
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

    @property
    def required_images(self) -> tuple[Pair[Volume]]:
        if self.images is None:
            raise InputError(
                "this stage needs images; shapes alone can use a linear stage or currents", "stages"
            )
        return (replace(self.images, weight=1.0),)

    @property
    def scans(self) -> Pair[PreparedImage]:
        """`images`, prepared."""
        return self.prepared(*self.required_images)

    def prepared(self, pair: Pair[Volume]) -> Pair[PreparedImage]:
        """Each image is prepared once, however many stages read it."""
        sides = (pair.fixed, self.fixed_mask, "fixed"), (pair.moving, self.moving_mask, "moving")
        for volume, mask, role in sides:
            if (volume, role) not in self._prepared:
                self._prepared[volume, role] = PreparedImage(volume, mask, role)
        fixed, moving = (self._prepared[volume, role] for volume, _, role in sides)
        return Pair(fixed, moving, pair.weight, pair.metric)

    @cached_property
    def image_pairs(self) -> tuple[Pair[Volume], ...]:
        """The images, and then the channels that have both content and weight."""
        main = () if self.fixed is None else self.required_images
        return (*main, *(p for n, p in enumerate(self.channels, 1) if self._is_usable(n, p)))

    @cached_property
    def shape_pairs(self) -> tuple[Pair[Shape], ...]:
        """The shapes that have weight, checked."""
        for number, pair in enumerate(self.shapes, 1):
            check_pair(number, *pair.sides)
            for role in ("fixed", "moving") if self.images else ():
                warn_if_far(getattr(pair, role), getattr(self.grids, role), f"the {role} image")
        return tuple(_of_one_kind(pair) for pair in self.shapes if pair.weight)

    @cached_property
    def origins(self) -> Pair[np.ndarray]:
        """Where each side's positions are counted from during a run."""
        grids = self.grids.sides
        is_far = any(np.abs(grid.centre).max() > _FAR * grid.voxel_size for grid in grids)
        return Pair(grids[0].centre * is_far, grids[1].centre * is_far)

    @cached_property
    def centred(self) -> Inputs | None:
        """The same inputs counted from `origins`; `None` if those are the world's own."""
        fixed, moving = self.origins.sides
        if not fixed.any() and not moving.any():
            return None

        def moved(pair: Pair) -> Pair:
            return replace(pair, fixed=_from(fixed, pair.fixed), moving=_from(moving, pair.moving))

        return Inputs(
            *moved(Pair(self.fixed, self.moving)).sides,
            *moved(Pair(self.fixed_mask, self.moving_mask)).sides,
            tuple(map(moved, self.channels)),
            tuple(map(moved, self.shapes)),
            self.landmarks and moved(self.landmarks),
        )

    def release(self) -> None:
        """Forget the working copies of the images; they are made again if they are needed."""
        for name in "_prepared", "centred":
            self.__dict__.pop(name, None)

    @cached_property
    def _prepared(self) -> dict[tuple[Volume, str], PreparedImage]:
        return {}

    def _is_usable(self, number: int, channel: Pair[Volume]) -> bool:
        try:
            _check_dimensions(*channel.sides)
            if channel.fixed.grid.ndim != self.grids.fixed.ndim:
                raise InputError("the maps and the images must all be 2D or all 3D")
            return bool(channel.weight and self.prepared(channel))
        except ConstantImageError as error:
            name = getattr(channel, error.field or "fixed").name
            warn(f"{name or 'a map'} is empty: leaving channel {number} out")
            return False
        except InputError as error:
            raise InputError(f"channel {number}: {error}", "channels") from error

    @cached_property
    def grids(self) -> Pair[Grid]:
        """The images' grids; for shapes alone, one grid round them all."""
        if self.images:
            return Pair(self.images.fixed.grid, self.images.moving.grid)
        for number, pair in enumerate(self.shapes, 1):
            check_pair(number, *pair.sides)
        grid = grid_round([side for pair in self.shapes for side in pair.sides])
        fixed, moving = (grid if image is None else image.grid for image in self.outlined.sides)
        return Pair(fixed, moving)

    @property
    def header_alignment(self) -> np.ndarray:
        """The identity, except that a 2D fixed image is laid into the moving image's plane."""
        fixed, moving = self.grids.fixed, self.grids.moving
        if fixed.ndim == 3 or self.images is None:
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


def _of_one_kind(pair: Pair[Shape]) -> Pair[Shape]:
    """Against points, a mesh counts as its vertices."""
    if type(pair.fixed) is type(pair.moving):
        return pair
    fixed, moving = (Points(side.vertices, name=side.name) for side in pair.sides)
    return Pair(fixed, moving, pair.weight)


def _from(origin: np.ndarray, item: Volume | Shape | None) -> Volume | Shape | None:
    if isinstance(item, Volume):
        return item.with_data(item.data, item.grid.relative_to(origin))
    return item and item.moved_to(item.vertices - origin)


def grid_round(shapes: list[Shape]) -> Grid:
    """Voxels for shapes that have no image."""
    points = np.concatenate([np.empty((0, 3)), *(shape.vertices for shape in shapes)])
    if not len(points) or not np.ptp(points, axis=0).any():
        raise InputError("the shapes are empty, or all at one point", "shapes")
    low, size = points.min(axis=0), np.ptp(points, axis=0)
    margin = np.where(size > 0, _SHAPE_GRID_MARGIN * size.max(), 0)
    spacing = (size + 2 * margin).max() / _SHAPE_GRID_SIDE
    shape = np.ceil((size + 2 * margin) / spacing).astype(int) + 1
    return Grid(shape.tolist(), compose_affine(np.eye(3) * spacing, low - margin))
