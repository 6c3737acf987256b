"""The transform that users hold: a map together with the grids at its two ends."""

from __future__ import annotations

from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from gpureg.backends import Backend, select_backend
from gpureg.errors import InputError
from gpureg.geometry import Grid, Shape, Volume
from gpureg.geometry.grid import check_kernel_limit
from gpureg.geometry.intensities import bounding_box, fill_value, grow_box
from gpureg.geometry.shapes import as_points
from gpureg.transforms.affine import Affine
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.chain import chain
from gpureg.transforms.measures import displacement, jacobian
from gpureg.transforms.resample import resample

Carried = TypeVar("Carried", bound=Volume | Shape | np.ndarray)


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
        reference: Grid | Volume | None = None,
        interpolation: str = "linear",
        fill: float | None = None,
        modulate: bool = False,
        backend: str | Backend = "cpu",
        device: int | None = None,
    ) -> Carried:
        """Carry something that lives with the moving image into fixed space.

        Parameters
        ----------
        item : Volume, Mesh, Curves, Points or numpy.ndarray
            What to carry. An array is (N, 3) or (N, 2) points.
        inverse : bool, optional
            Carry it the other way, from fixed space into moving space.
        labels : bool, optional
            Keep an image's values and their type as they are, by taking the nearest voxel.
        reference : Grid or Volume, optional
            The grid on which an image arrives. By default the fixed grid, or with `inverse` the
            moving one.
        interpolation : {"linear", "cubic", "nearest"}, optional
            How an image is read between its voxels.
        fill : float, optional
            The value where an image has no data. By default its own background, and 0 for labels.
        modulate : bool, optional
            Multiply an image by the Jacobian, which keeps its total mass.
        backend : {"cpu", "cuda", "auto"}, optional
            Where an image is resampled.
        device : int, optional
            The number of the GPU, from 0, for a `backend` other than "cpu".

        Returns
        -------
        Volume, Mesh, Curves, Points or numpy.ndarray
            The same kind as `item`. An interpolated image is float32, but a colour picture keeps
            its type.
        """
        transform = self.inverse() if inverse else self
        carried: Any
        if labels and modulate:
            raise InputError("labels cannot be modulated: that would change their ids")
        if isinstance(item, Volume):
            check_kernel_limit(item.grid, item.name or "the image")
            grid = reference.grid if isinstance(reference, Volume) else reference
            if fill is None:
                fill = 0.0 if labels else fill_value(item.data)
            interpolation = "nearest" if labels else interpolation
            grid, backend = grid or transform._own_grid(), select_backend(backend, device)
            content = item if interpolation == "cubic" else _without_margins(item, fill)
            with backend.in_use():
                carried = resample(content, transform.map, grid, interpolation, fill, backend)
                if modulate:
                    growth = jacobian(transform.map, grid, backend)
                    carried = carried.with_data((carried.data.T * growth.T).T)
        elif isinstance(item, Shape):
            carried = item.moved_to(transform.inverse().map_points(item.vertices))
        else:
            carried = transform.inverse().map_points(item)
        return carried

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

        At 0 or below, the transform folds.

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


def _without_margins(volume: Volume, fill: float) -> Volume:
    """Margins that hold only `fill` give the same values when they are cut, and sooner."""
    # Comparing integers with a float would convert the whole image.
    value = int(fill) if fill % 1 == 0 and abs(fill) < 2**31 else fill
    box = bounding_box(volume.data != value) if volume.frame_count == 1 else None
    return volume if box is None else volume.crop(grow_box(box, 1, volume.grid.shape))
