"""The transform that users hold: a map together with the grids at its two ends."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from gpureg.backends import Backend, select_backend
from gpureg.errors import InputError
from gpureg.geometry import Grid, Mesh, Shape, Volume
from gpureg.geometry.foreign import from_foreign, like_foreign
from gpureg.geometry.shapes import as_points
from gpureg.transforms.affine import Affine
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.carrying import carry_image
from gpureg.transforms.chain import chain
from gpureg.transforms.measures import displacement, jacobian
from gpureg.transforms.placing import (
    array_on,
    arrival_grid,
    is_point_array,
    map_to,
    picture_or_volume,
)
from gpureg.transforms.turning import fsl_axes, mirrors, usual_turn

Carried = TypeVar("Carried")


class Transform:
    """Maps fixed points to moving points. `apply` spares you from thinking about that.

    A registration's result holds one; `load_transform`, `landmark_start` and `from_matrix` make
    others.

    Parameters
    ----------
    spatial_map : SpatialMap
        The map, which is kept as `map`.
    fixed, moving : Grid or None
        The grids of the two images, which are kept as `fixed_grid` and `moving_grid`.

    Examples
    --------
    >>> matrix = np.eye(4)
    >>> matrix[0, 3] = 5
    >>> transform = Transform.from_matrix(matrix)
    >>> transform.map_points([(0, 0, 0)]).tolist()
    [[5.0, 0.0, 0.0]]
    >>> transform.apply(np.array([(5, 0, 0)])).tolist()
    [[0.0, 0.0, 0.0]]
    """

    def __init__(self, spatial_map: SpatialMap, fixed: Grid | None, moving: Grid | None) -> None:
        self.map, self.fixed_grid, self.moving_grid = spatial_map, fixed, moving

    @classmethod
    def from_matrix(
        cls, matrix: ArrayLike, fixed: Grid | None = None, moving: Grid | None = None
    ) -> Transform:
        """A linear transform.

        Parameters
        ----------
        matrix : array-like
            The 4 x 4 matrix that takes fixed points to moving points, in RAS millimetres.
        fixed, moving : Grid, optional
            The grids on which images arrive by `apply`, and by its inverse.
        """
        return cls(Affine(matrix), fixed, moving)

    @property
    def matrix(self) -> np.ndarray | None:
        """The 4 x 4 fixed-to-moving matrix, or `None` if the transform is not linear."""
        return self.map.matrix.copy() if isinstance(self.map, Affine) else None

    def map_points(self, points: ArrayLike) -> np.ndarray:
        """The moving points that match (N, 3) fixed points. Two columns mean a 2D image's plane."""
        given = np.asarray(points, float)
        full = as_points(given)
        if given.shape[1] == 2 and self.fixed_grid is not None:
            full[:, 2] = self.fixed_grid.centre[2]
        return self.map.map_points(full)[:, : given.shape[1]]

    def apply(
        self,
        item: Carried,
        *,
        inverse: bool = False,
        labels: bool = False,
        reference: Any = None,
        interpolation: str = "linear",
        fill: float | None = None,
        modulate: bool = False,
        backend: str | Backend = "cpu",
        device: int | None = None,
        antialias: bool = True,
        holds: str | None = None,
    ) -> Carried:
        """Carry something that lives with the moving image into fixed space.

        Parameters
        ----------
        item : Volume, Mesh, Curves, Points, array, or an image of nibabel, SimpleITK or ANTsPy
            What to carry. An array with the moving image's shape is an image on its grid, and
            otherwise it is (N, 3) or (N, 2) points. A picture with no pixel size that is a larger
            copy of the moving image is taken to cover the same field.
        inverse : bool, optional
            Carry it the other way, from fixed space into moving space.
        labels : bool, optional
            Keep an image's values and their type as they are, by taking the nearest voxel. This is
            done unasked if its file says that it holds labels.
        reference : Grid or image, optional
            The grid on which an image arrives. By default the fixed grid, or with `inverse` the
            moving one.
        interpolation : {"linear", "cubic", "nearest"}, optional
            How an image is read between its voxels.
        fill : float, optional
            The value where an image has no data, which may be NaN. By default its own background,
            and 0 for labels.
        modulate : bool, optional
            Multiply an image by the Jacobian, which keeps its total mass.
        backend : {"cpu", "cuda", "auto"}, optional
            Where an image is resampled.
        device : int, optional
            The number of the GPU, from 0, for a `backend` other than "cpu".
        antialias : bool, optional
            Give a voxel that covers several of the image's their mean, not the value at its centre.
        holds : {"vectors", "tensors", "scalars"}, optional
            What the frames are, if the file does not say. Vectors and tensors turn with the
            anatomy. They are taken as FSL stores them: along the voxel axes, the first reversed if
            the grid is right-handed, and a tensor as xx, xy, xz, yy, yz, zz.

        Returns
        -------
        Volume, Mesh, Curves, Points, array or image
            The same kind as `item`. An interpolated image is float32, but a colour picture keeps
            its type.
        """
        transform = self.inverse() if inverse else self
        ends = transform.fixed_grid, transform.moving_grid
        given, wanted = from_foreign(item), _grid_of(reference)
        if labels and modulate:
            raise InputError("labels cannot be modulated: that would change their ids")
        if isinstance(given, Shape):
            return cast(Carried, _carry_shape(given, transform, wanted))
        is_array = not isinstance(given, Volume)
        if is_array and is_point_array(given, ends[1]):
            return cast(Carried, transform.inverse().map_points(given))
        volume = array_on(given, ends[1]) if is_array else given
        grid = arrival_grid(volume, *ends, wanted) or transform._own_grid()
        spatial_map = map_to(volume, grid, transform.map, *ends)
        carried = carry_image(
            volume, spatial_map, grid, select_backend(backend, device),
            labels=labels, interpolation=interpolation, fill=fill, modulate=modulate,
            antialias=antialias, holds=holds,
        )  # fmt: skip
        return cast(Carried, np.asarray(carried) if is_array else like_foreign(carried, item))

    def turn_gradients(
        self, directions: ArrayLike, image: Any = None, reference: Any = None
    ) -> np.ndarray:
        """The gradient directions of a diffusion series, once `apply` has carried it.

        One table cannot follow a deformation, so they turn by the transform's usual rotation.

        Parameters
        ----------
        directions : array-like
            (N, 3), or (3, N) as in a `.bvec` file, in FSL's axes; see `holds` in `apply`.
        image : Grid or image, optional
            The series. By default it is on the moving grid.
        reference : Grid or image, optional
            The grid on which it arrives. By default the fixed grid.
        """
        source, target = _grid_of(image) or self.inverse()._own_grid(), _grid_of(reference)
        target = target or self._own_grid()
        turn = np.linalg.inv(fsl_axes(target)) @ usual_turn(self.map, target) @ fsl_axes(source)
        table = np.asarray(directions, float)
        if table.ndim != 2 or 3 not in table.shape:
            raise InputError(f"gradient directions are (3, N) or (N, 3), not {table.shape}")
        return turn @ table if len(table) == 3 else table @ turn.T

    def inverse(self) -> Transform:
        """The transform with fixed and moving swapped."""
        return Transform(self.map.inverse(), self.moving_grid, self.fixed_grid)

    def compose(self, other: Transform) -> Transform:
        """If this registers B to A and `other` registers C to B, the result registers C to A."""
        return Transform(chain(self.map, other.map), self.fixed_grid, other.moving_grid)

    def displacement(self, grid: Grid | None = None) -> Volume:
        """The vector from each fixed voxel to its moving match: three frames of RAS millimetres.

        Parameters
        ----------
        grid : Grid, optional
            Where in fixed space to measure it. By default the fixed grid.
        """
        grid = grid or self._own_grid()
        return Volume(displacement(self.map, grid), grid)

    def jacobian(self, grid: Grid | None = None) -> Volume:
        """The moving volume that matches a unit of fixed volume: above 1, moving is larger.

        At 0 or below, the transform folds. A mirror in its matrix does not count.

        Parameters
        ----------
        grid : Grid, optional
            Where in fixed space to measure it. By default the fixed grid.
        """
        grid = grid or self._own_grid()
        return Volume(jacobian(self.map, grid), grid)

    def _own_grid(self) -> Grid:
        if self.fixed_grid is None:
            raise InputError("this transform holds no grid: give a reference image", "reference")
        return self.fixed_grid


def _grid_of(reference: Any) -> Grid | None:
    reference = from_foreign(reference)
    if isinstance(reference, Grid | None):
        return reference
    if isinstance(reference, np.ndarray):
        reference = picture_or_volume(reference)
    if not isinstance(reference, Volume):
        kind = type(reference).__name__
        raise InputError(f"the reference must be a Grid or an image, not {kind}", "reference")
    return reference.grid


def _carry_shape(shape: Shape, transform: Transform, reference: Grid | None) -> Shape:
    back = transform.inverse()
    moved = shape.moved_to(back.map_points(shape.vertices))
    if isinstance(moved, Mesh) and mirrors(back.map, shape.vertices):
        moved = moved.flipped()
    return replace(moved, header=replace(moved.header, grid=reference or transform.fixed_grid))
