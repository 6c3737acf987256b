"""From two images to densities of equal mass on one grid of cubic voxels."""

import math

import numpy as np

from gpureg.backends import Backend
from gpureg.errors import InputError
from gpureg.geometry import Grid, Volume
from gpureg.geometry.affines import compose_affine
from gpureg.geometry.intensities import background_value, bounding_box, grow_box, thinned
from gpureg.methods.method import Controls
from gpureg.methods.transport.densities import Densities
from gpureg.methods.transport.settings import TransportSettings
from gpureg.problem.inputs import Pair
from gpureg.problem.prepared import MARGIN, PreparedImage
from gpureg.problem.problem import Problem
from gpureg.transforms.affine import Affine
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.chain import chain
from gpureg.transforms.measures import jacobian
from gpureg.transforms.resample import resample

MOST_VOXELS = 2**24
MOST_VOXELS_ON_REQUEST = 2**29
_LEAST_SIDE = 4
# Interpolation leaves ripples below zero; this share of the brightest value is forgiven.
_RIPPLE = 1e-3
_ADVICE = "transport needs values above zero, so check the image, or raise it with transport.offset"


def prepare(problem: Problem, controls: Controls[TransportSettings]) -> Densities:
    """The densities in fixed space, the moving one carried there by the stage's start."""
    settings = controls.current()
    _refuse_blank(problem.inputs.images, settings.offset)
    backend, scans = problem.backend, problem.inputs.scans
    fixed, moving = _Mass(backend, scans.fixed, settings), _Mass(backend, scans.moving, settings)
    lattice = _lattice(fixed.volume.grid, settings.voxel_size)
    offset = _head_start(fixed, moving, problem.start, lattice)
    to_moving = chain(Affine(compose_affine(offset=offset)), problem.start)
    outlines = fixed.outline(), to_moving.inverse().map_points(moving.outline())
    grid = _covering(lattice, np.concatenate(outlines), settings.voxel_size)
    _report(controls, fixed.volume.grid, grid, offset)
    values = fixed.on(grid, Affine())
    moving_values, matrix = moving.seen_from(grid, to_moving)
    typical = float(np.mean(values, where=values >= min(values.max(), 1), dtype=float))
    floor = max(settings.floor - float(min(values.min(), moving_values.min())) / typical, 0.0)
    return Densities(
        backend, grid, backend.asarray(values / typical + floor),
        backend.asarray(moving_values / typical + floor), matrix, floor,
        shift=grid.inverse_affine[:3, :3] @ offset,
    )  # fmt: skip


def working_voxels(region: Grid, voxel_size: float) -> int:
    """About how many cubic voxels the densities of a region take."""
    ratios = region.spacing[region.extended] / (voxel_size or region.voxel_size)
    cubes = round(region.size * math.prod(ratios))
    if not voxel_size:
        return min(cubes, MOST_VOXELS)
    # Past this the stage refuses the voxel size itself, which is the better advice.
    return cubes if cubes <= MOST_VOXELS_ON_REQUEST else 0


def _report(
    controls: Controls[TransportSettings], own: Grid, working: Grid, offset: np.ndarray
) -> None:
    sides = own.spacing[own.extended]
    if not controls.current().voxel_size and not np.allclose(sides, working.voxel_size, 1e-3, 0):
        is_coarser = working.voxel_size > 1.001 * own.voxel_size
        cause = "The image is large" if is_coarser else "The fixed image's voxels are not cubic"
        reason = f"{cause}, so the densities are put on cubes of {working.voxel_size:.3g} mm."
        controls.decide(reason, voxel_size=float(working.voxel_size))
    if offset.any():
        controls.decide(
            f"The centres of mass are {np.linalg.norm(offset):.3g} mm apart, so they are first "
            "brought together. That shift counts towards the distance."
        )


class _Mass:
    """One image's density, cropped to where there is any."""

    def __init__(self, backend: Backend, scan: PreparedImage, settings: TransportSettings) -> None:
        self._backend, self._scan, self._smoothing = backend, scan, settings.smoothing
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
        if (box := bounding_box(values > 0)) is None:
            raise self._no_mass()
        box = grow_box(box, MARGIN + round(2 * settings.smoothing), values.shape)
        self.volume = Volume(np.maximum(values[box], 0) / highest, scan.grid.crop(box))

    def centre(self, to_fixed: SpatialMap) -> np.ndarray:
        whole = tuple(slice(0, length) for length in self.volume.grid.shape)
        sparse = self.volume.crop(thinned(whole, 50_000))
        volume = sparse if sparse.data.any() else self.volume
        points = to_fixed.map_points(volume.grid.to_world(np.argwhere(volume.data > 0)))
        return np.average(points, axis=0, weights=volume.data[volume.data > 0])

    def outline(self) -> np.ndarray:
        """World points that span the crop, up to the outer faces of its voxels."""
        grid = self.volume.grid
        steps = [np.linspace(-0.499, length - 0.501, 9) * (length > 1) for length in grid.shape]
        return grid.to_world(np.stack(np.meshgrid(*steps), -1).reshape(-1, 3))

    def on(self, grid: Grid, to_own: SpatialMap) -> np.ndarray:
        """The density on a grid in fixed space, with a mean of 1."""
        values = self._resampled(self._smoothed(grid), grid, to_own)
        return values / float(values.mean(dtype=float))

    def seen_from(self, grid: Grid, to_own: SpatialMap) -> tuple[np.ndarray, np.ndarray]:
        """The same density, and the matrix from the voxels of `grid` to its own.

        Its own voxels are kept where a matrix reaches them and their repeated edge adds no mass.
        The solver then sees what `apply` will, and not an image that was interpolated twice.
        """
        if isinstance(to_own, Affine):
            backend = self._backend
            volume, repeated = self._smoothed(grid), backend.empty(grid.shape)
            matrix = volume.grid.inverse_affine @ to_own.matrix @ grid.affine
            backend.sampling.resample(backend.asarray(volume.data), matrix, repeated)
            mean = float(self._resampled(volume, grid, to_own).mean(dtype=float))
            if float(repeated.mean(dtype=np.float64)) < (1 + 1e-4) * mean:
                return volume.data / mean, matrix
        return self.on(grid, to_own), np.eye(4)

    def _smoothed(self, grid: Grid) -> Volume:
        """As the user asked, and enough to be read on `grid` without aliasing."""
        ratios = grid.voxel_size / self.volume.grid.spacing
        sigmas = np.sqrt(np.maximum(ratios**2 - 1, 0) / 4 + (self._smoothing * ratios) ** 2)
        backend = self._backend
        smooth = backend.empty(self.volume.grid.shape)
        backend.filters.gaussian(backend.asarray(self.volume.data), sigmas, smooth)
        return self.volume.with_data(backend.to_host(smooth))

    def _resampled(self, volume: Volume, grid: Grid, to_own: SpatialMap) -> np.ndarray:
        values = resample(volume, to_own, grid, backend=self._backend).data
        if not isinstance(to_own, Affine):
            values *= np.abs(jacobian(to_own, grid, self._backend))
        if not values.any():
            raise self._no_mass()
        return values

    def _no_mass(self) -> InputError:
        where = "" if self._scan.mask is None else " inside its mask"
        return InputError(f"{self._scan.label} has no mass{where}: {_ADVICE}", self._scan.role)


def _refuse_blank(images: Pair[Volume] | None, offset: float) -> None:
    """A scan would refuse it as constant, which does not say what transport needs."""
    if images is None or offset:
        return
    for role, volume in ("fixed", images.fixed), ("moving", images.moving):
        if not volume.data.any():
            label = f"the {role} image {volume.name}".rstrip()
            raise InputError(f"{label} has no mass: {_ADVICE}", role)


def _head_start(fixed: _Mass, moving: _Mass, start: SpatialMap, lattice: Grid) -> np.ndarray:
    """The world vector between the centres of mass, in whole voxels, or zero.

    Optimal transport commutes with translation, so this changes nothing but the work left to do.
    Images that fill one and the same field of view have nowhere to move, and stay as they are.
    """
    to_fixed = start.inverse()
    is_surrounded = all(background_value(mass.volume.data) == 0 for mass in (fixed, moving))
    if (
        not is_surrounded
        and fixed.volume.grid.contains(to_fixed.map_points(moving.outline())).any()
    ):
        return np.zeros(3)
    centres = lattice.to_voxels([moving.centre(to_fixed), fixed.centre(Affine())])
    return lattice.affine[:3, :3] @ ((centres[0] - centres[1]).round() * lattice.extended)


def _lattice(grid: Grid, voxel_size: float) -> Grid:
    """Cubic voxels along the axes of `grid`, which are its own if those are cubic already."""
    directions = grid.affine[:3, :3] / grid.spacing
    if grid.ndim == 2:
        directions[:, 0] = grid.normal
    left, _, right = np.linalg.svd(directions)
    linear = left @ right * (voxel_size or grid.voxel_size)
    corner = grid.to_world(-0.5 * grid.extended)
    return Grid(grid.shape, compose_affine(linear, corner + linear @ (0.5 * grid.extended)))


def _covering(lattice: Grid, points: np.ndarray, asked_size: float) -> Grid:
    """The voxels whose centres lie in the bounding box of the points, coarsened if need be."""
    indices = lattice.to_voxels(points) * lattice.extended
    lows = np.ceil(indices.min(axis=0))
    sides = np.maximum(np.floor(indices.max(axis=0)) - lows, 0) + 1
    if asked_size and (sides.prod() > MOST_VOXELS_ON_REQUEST or sides.max() < _LEAST_SIDE):
        advice = "smaller" if sides.max() < _LEAST_SIDE else "larger"
        raise InputError(
            f"transport.voxel_size of {asked_size:g} mm gives a grid of "
            f"{' x '.join(f'{side:.0f}' for side in sides)} voxels: choose a {advice} one",
            "transport.voxel_size",
        )
    grid = Grid(sides.astype(int).tolist(), lattice.affine @ compose_affine(offset=lows))
    excess = 0 if asked_size else grid.size / MOST_VOXELS
    return grid.shrink(excess ** (1 / grid.ndim)) if excess > 1 else grid
