"""Where an image's voxels are."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from gpureg.errors import InputError
from gpureg.geometry.affines import apply_affine, compose_affine, recentre

MAX_VOXELS = 2**31 - 1
"""Kernels index an image with 32 bits."""
_LARGEST_GRID = 2**48  # hundreds of terabytes: only a damaged header claims more

Box = tuple[slice, ...]
"""A block of voxels: one slice an axis, with explicit start and stop."""


class Grid:
    """Where an image's voxels are: a shape, and the matrix from voxel indices to RAS millimetres.

    Parameters
    ----------
    shape : sequence of int
        Two or three lengths. A grid always has three axes: a 2D image has one of length 1.
    affine : array-like, optional
        The 4 x 4 voxel-to-world matrix, or a 3 x 3 one in the plane. By default the identity.
    codes : tuple of int, optional
        NIfTI's qform and sform codes, which name the world: a scanner's, MNI and so on. They are
        written with every image on this grid, and play no part in comparing grids.

    Examples
    --------
    >>> grid = Grid((10, 20, 30), np.diag([2, 2, 2, 1]))
    >>> grid.to_world((1, 2, 3)).tolist()
    [2.0, 4.0, 6.0]
    """

    __slots__ = ("affine", "codes", "shape")
    shape: tuple[int, int, int]
    affine: np.ndarray
    codes: tuple[int, int] | None

    def __init__(
        self,
        shape: Sequence[int],
        affine: ArrayLike | None = None,
        *,
        codes: tuple[int, int] | None = None,
    ) -> None:
        if len(shape) not in (2, 3) or min(shape) < 1:
            raise InputError(f"a grid needs two or three positive lengths, not {tuple(shape)}")
        self.shape = (int(shape[0]), int(shape[1]), int(shape[2]) if len(shape) == 3 else 1)
        if self.size > _LARGEST_GRID:
            raise InputError(
                f"a grid of {self.shape} is past the limit of {_LARGEST_GRID:,} voxels"
            )
        self.affine = _checked_affine(np.eye(4) if affine is None else np.array(affine, float))
        self.affine.flags.writeable = False
        self.codes = codes

    def __repr__(self) -> str:
        return f"Grid(shape={self.shape}, spacing={self.spacing.round(4).tolist()})"

    def __eq__(self, other: object) -> bool:
        """Grids are equal when their voxels agree to a thousandth of a voxel."""
        if not isinstance(other, Grid) or self.shape != other.shape:
            return False
        gap = np.abs(self.corners() - other.corners()).max()
        return bool(gap <= 1e-3 * self.voxel_size)

    def __hash__(self) -> int:
        return hash(self.shape)

    @property
    def size(self) -> int:
        """The number of voxels."""
        return math.prod(self.shape)

    @property
    def ndim(self) -> int:
        """2 for a single slice, otherwise 3."""
        return 2 if 1 in self.shape else 3

    @property
    def extended(self) -> np.ndarray:
        """For each axis, whether it is longer than one voxel."""
        return np.array(self.shape) > 1

    @property
    def spacing(self) -> np.ndarray:
        """The length of a voxel along each axis, in millimetres."""
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    @property
    def voxel_size(self) -> float:
        """The finest spacing. The thickness of a single slice does not count."""
        return float(self.spacing[self.extended if self.size > 1 else slice(None)].min())

    @property
    def voxel_volume(self) -> float:
        """The volume of a voxel in cubic millimetres."""
        return float(abs(np.linalg.det(self.affine[:3, :3])))

    @property
    def extent(self) -> np.ndarray:
        """The length of each axis in millimetres."""
        return self.spacing * self.shape

    @property
    def centre(self) -> np.ndarray:
        """The world point in the middle of the grid."""
        return self.to_world((np.array(self.shape) - 1) / 2)

    @property
    def inverse_affine(self) -> np.ndarray:
        """The matrix from RAS millimetres to voxel indices."""
        return np.linalg.inv(self.affine)

    @property
    def normal(self) -> np.ndarray:
        """The unit normal of a 2D grid's plane."""
        in_plane = np.delete(self.affine[:3, :3], self.shape.index(1), axis=1)
        normal = np.cross(*in_plane.T)
        return normal / np.linalg.norm(normal)

    def to_world(self, indices: ArrayLike) -> np.ndarray:
        """The world points of voxel `indices`, which are shaped (..., 3) and may have fractions."""
        return apply_affine(self.affine, indices)

    def to_voxels(self, points: ArrayLike) -> np.ndarray:
        """The voxel indices, with fractions, of world `points` shaped (..., 3)."""
        return apply_affine(self.inverse_affine, points)

    def contains(self, points: ArrayLike) -> np.ndarray:
        """Which points lie inside a voxel of this grid."""
        indices = self.to_voxels(points)
        return np.all((indices >= -0.5) & (indices < np.array(self.shape) - 0.5), axis=-1)

    def corners(self) -> np.ndarray:
        """The centres of the eight corner voxels, (8, 3)."""
        return self.to_world(list(itertools.product(*[(0, n - 1) for n in self.shape])))

    def points(self) -> np.ndarray:
        """The centre of every voxel, (*shape, 3)."""
        return self.to_world(np.moveaxis(np.indices(self.shape), 0, -1))

    def relative_to(self, origin: ArrayLike) -> Grid:
        """The same voxels, with their positions counted from the point `origin`."""
        return Grid(self.shape, recentre(self.affine, np.zeros(3), origin))

    def crop(self, box: Box) -> Grid:
        """The voxels of `box`, which may reach outside this grid and may have steps."""
        ranges = [range(part.start, part.stop, part.step or 1) for part in box]
        to_parent = compose_affine(np.diag([r.step for r in ranges]), [r.start for r in ranges])
        return Grid([len(r) for r in ranges], self.affine @ to_parent, codes=self.codes)

    def shrink(self, factors: ArrayLike) -> Grid:
        """A grid over the same region, with the same centre and voxels `factors` times as long."""
        factors = np.where(self.extended, factors, 1.0)
        old = np.array(self.shape)
        new = np.maximum(np.ceil(old / factors - 1e-6), np.minimum(old, 2))
        offset = ((old - 1) - factors * (new - 1)) / 2
        affine = self.affine @ compose_affine(np.diag(factors), offset)
        return Grid(new.astype(int).tolist(), affine, codes=self.codes)

    def reorder(self, axes: Sequence[int], flips: Sequence[bool] = (False,) * 3) -> Grid:
        """The same voxels with the axes transposed to `axes`, and then flipped where asked."""
        to_parent = compose_affine(np.zeros((3, 3)))
        for new, (old, flip) in enumerate(zip(axes, flips, strict=True)):
            to_parent[old, new] = -1 if flip else 1
            to_parent[old, 3] = self.shape[old] - 1 if flip else 0
        return Grid([self.shape[old] for old in axes], self.affine @ to_parent, codes=self.codes)

    def canonical_order(self) -> tuple[list[int], list[bool]]:
        """The `reorder` arguments that run the axes towards S, A and R, a single slice's first.

        Working in this order makes a result independent of how the file stored its voxels.
        """
        cosines = self.affine[:3, :3] / self.spacing
        towards = [2, 1, 0]
        best = max(
            itertools.permutations(range(3)), key=lambda axes: np.abs(cosines[towards, axes]).sum()
        )
        pairs = sorted(zip(best, towards, strict=True), key=lambda pair: self.shape[pair[0]] > 1)
        return [axis for axis, _ in pairs], [cosines[world, axis] < 0 for axis, world in pairs]

    def canonical(self) -> Grid:
        """The same voxels in the order of `canonical_order`."""
        return self.reorder(*self.canonical_order())


def check_kernel_limit(grid: Grid, name: str = "a grid") -> None:
    """Refuse a grid with too many voxels for kernels to be handed one array over all of it."""
    if grid.size > MAX_VOXELS:
        size = " x ".join(map(str, grid.shape))
        raise InputError(
            f"{name} has {size} voxels, which is past the limit of {MAX_VOXELS:,}: "
            "crop or downsample it"
        )


def _checked_affine(affine: np.ndarray) -> np.ndarray:
    if affine.shape == (3, 3):
        in_plane, affine = affine, np.eye(4)
        affine[np.ix_([0, 1, 3], [0, 1, 3])] = in_plane
    if affine.shape != (4, 4) or not np.isfinite(affine).all():
        raise InputError("a voxel-to-world matrix must be 4 x 4 and finite")
    lengths = np.linalg.norm(affine[:3, :3], axis=0)
    if lengths.min() == 0 or abs(np.linalg.det(affine[:3, :3] / lengths)) < 1e-6:
        raise InputError("the voxel-to-world matrix is singular: check the spacing and directions")
    affine[3] = (0, 0, 0, 1)
    return affine


def voxel_measure(grid: Grid) -> float:
    """The product of a voxel's sides: its volume, or in 2D its area."""
    return float(grid.spacing[grid.extended].prod())
