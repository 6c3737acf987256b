"""The two images as densities of equal mass on one grid of cubic voxels."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpureg.backends import Array, Backend
from gpureg.errors import InputError
from gpureg.geometry import Grid, Volume
from gpureg.geometry.affines import compose_affine
from gpureg.geometry.intensities import background_value, bounding_box, grow_box, thinned
from gpureg.methods.problem import Problem
from gpureg.methods.scan import Scan
from gpureg.methods.transport.settings import TransportSettings
from gpureg.methods.transport.staggered import halved, same_region
from gpureg.transforms.affine import Affine
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.chain import chain
from gpureg.transforms.measures import jacobian
from gpureg.transforms.resample import resample

_MARGIN = 6
_MOST_VOXELS = 2**24
_COARSEST_SIDE = 12
_COARSE_SIGMA = 0.7
# Interpolation leaves ripples below zero; this share of the brightest value is forgiven.
_RIPPLE = 1e-3


@dataclass(frozen=True, eq=False)
class Densities:
    """Both have a typical value of 1, and `floor` has been added to every voxel.

    `moving` has already been carried by `shift`, in voxels, which is part of the transport.
    """

    backend: Backend
    grid: Grid
    fixed: Array
    moving: Array
    floor: float
    shift: np.ndarray

    @cached_property
    def mass(self) -> float:
        return float(self.fixed.sum(dtype=np.float64))

    @property
    def bare_mass(self) -> float:
        return self.mass - self.floor * self.grid.size

    def pyramid(self) -> list[Densities]:
        """Coarse to fine, ending with these. All fill the same box."""
        levels = [self]
        while max(halved(levels[0].grid.shape)) >= _COARSEST_SIDE:
            levels.insert(0, levels[0]._coarser())
        return levels

    def _coarser(self) -> Densities:
        backend, shape = self.backend, halved(self.grid.shape)
        grid = Grid(shape, self.grid.affine @ same_region(shape, self.grid.shape))
        fixed, moving, sums = (backend.empty(shape) for _ in range(3))
        for fine, coarse in (self.fixed, fixed), (self.moving, moving):
            backend.multigrid.restrict(fine, sums)
            backend.filters.gaussian(sums, _COARSE_SIGMA, coarse)
            coarse *= self.mass * grid.size / self.grid.size / float(coarse.sum(dtype=np.float64))
        shift = self.shift * shape / self.grid.shape
        return Densities(backend, grid, fixed, moving, self.floor, shift)


def prepare(problem: Problem, settings: TransportSettings) -> Densities:
    """The densities in fixed space, the moving one carried there by the stage's start."""
    backend, scans = problem.backend, problem.inputs.scans
    fixed, moving = _Mass(scans.fixed, settings), _Mass(scans.moving, settings)
    to_fixed = problem.start.inverse()
    lattice = _lattice(fixed.volume.grid, settings.voxel_size)
    # Optimal transport commutes with translation, so objects on an empty background are first
    # brought together. Whole voxels spare them the blur of interpolation.
    offset = np.zeros(3)
    if fixed.is_surrounded and moving.is_surrounded:
        centres = lattice.to_voxels([moving.centre(to_fixed), fixed.centre(Affine())])
        offset = lattice.affine[:3, :3] @ ((centres[0] - centres[1]).round() * lattice.extended)
    to_moving = chain(Affine(compose_affine(offset=offset)), problem.start)
    grid = _covering(lattice, [fixed.outline(Affine()), moving.outline(to_moving.inverse())])
    if grid.size > _MOST_VOXELS and not settings.voxel_size:
        grid = grid.shrink((grid.size / _MOST_VOXELS) ** (1 / grid.ndim))
    arrays = fixed.on(grid, Affine(), backend), moving.on(grid, to_moving, backend)
    typical = np.mean([np.mean(array, where=array >= 1, dtype=float) for array in arrays])
    floor = max(settings.floor - min(float(array.min()) for array in arrays) / typical, 0)
    fixed_density, moving_density = (
        backend.asarray(array / np.float32(typical) + np.float32(floor)) for array in arrays
    )
    shift = grid.inverse_affine[:3, :3] @ offset
    return Densities(backend, grid, fixed_density, moving_density, float(floor), shift)


class _Mass:
    """One image's density, cropped to where there is any."""

    def __init__(self, scan: Scan, settings: TransportSettings) -> None:
        self._scan, self._smoothing = scan, settings.smoothing
        values = np.add(scan.volume.data, settings.offset, dtype=np.float32, order="C")
        if scan.mask is not None:
            values *= scan.mask
        lowest, highest = float(values.min()), float(values.max())
        if lowest < -_RIPPLE * max(highest, 0) and not settings.clip:
            raise InputError(
                f"{scan.label} goes down to {lowest:.4g}, and a density cannot be negative: set "
                "transport.clip=true to count such values as empty, and for CT also "
                "transport.offset=1000",
                scan.role,
            )
        box = bounding_box(values > 0)
        if box is None:
            raise self._no_mass()
        box = grow_box(box, _MARGIN + round(2 * settings.smoothing), values.shape)
        self.volume = Volume(np.maximum(values[box], 0) / np.float32(highest), scan.grid.crop(box))

    @property
    def is_surrounded(self) -> bool:
        return background_value(self.volume.data) == 0

    def centre(self, to_fixed: SpatialMap) -> np.ndarray:
        points, masses = self._samples()
        return np.average(to_fixed.map_points(points), axis=0, weights=masses)

    def outline(self, to_fixed: SpatialMap) -> np.ndarray:
        """Points in fixed space whose bounding box holds the mass and some room round it."""
        grid = self.volume.grid
        steps = [np.linspace(0, length - 1, 9) for length in grid.shape]
        return to_fixed.map_points(grid.to_world(np.stack(np.meshgrid(*steps), -1).reshape(-1, 3)))

    def on(self, grid: Grid, to_own: SpatialMap, backend: Backend) -> np.ndarray:
        """The density on a grid in fixed space, with a mean of 1."""
        volume = self.volume
        ratios = grid.voxel_size / volume.grid.spacing
        sigmas = np.sqrt(np.maximum(ratios**2 - 1, 0) / 4 + (self._smoothing * ratios) ** 2)
        smooth = backend.empty(volume.grid.shape)
        backend.filters.gaussian(backend.asarray(volume.data), sigmas, smooth)
        volume = volume.with_data(backend.to_host(smooth))
        values = resample(volume, to_own, grid, backend=backend).data
        if not isinstance(to_own, Affine):
            values *= np.abs(jacobian(to_own, grid, backend))
        if not values.any():
            raise self._no_mass()
        return np.divide(values, values.mean(dtype=np.float64), dtype=np.float32, order="C")

    def _samples(self) -> tuple[np.ndarray, np.ndarray]:
        whole = tuple(slice(0, length) for length in self.volume.grid.shape)
        sparse = self.volume.crop(thinned(whole, 50_000))
        volume = sparse if sparse.data.any() else self.volume
        indices = np.argwhere(volume.data > 0)
        return volume.grid.to_world(indices), volume.data[volume.data > 0]

    def _no_mass(self) -> InputError:
        where = "" if self._scan.mask is None else " inside its mask"
        return InputError(
            f"{self._scan.label} has no mass{where}: transport needs values above zero, "
            "so invert the image or raise it with transport.offset",
            self._scan.role,
        )


def _lattice(grid: Grid, voxel_size: float) -> Grid:
    """Cubic voxels along the axes of `grid`, which are its own if those are cubic already."""
    size = voxel_size or grid.voxel_size
    directions = grid.affine[:3, :3] / grid.spacing
    if grid.ndim == 2:
        directions[:, 0] = grid.normal
    left, _, right = np.linalg.svd(directions)
    linear = left @ right * size
    edge = grid.to_world(-0.5 * grid.extended)
    return Grid(grid.shape, compose_affine(linear, edge + linear @ (0.5 * grid.extended)))


def _covering(lattice: Grid, outlines: list[np.ndarray]) -> Grid:
    indices = lattice.to_voxels(np.concatenate(outlines)) * lattice.extended
    lows, highs = (bound.round().astype(int).tolist() for bound in (indices.min(0), indices.max(0)))
    return lattice.crop(tuple(slice(low, high + 1) for low, high in zip(lows, highs, strict=True)))
