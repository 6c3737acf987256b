"""The geometry of a template: its pose and grid, the mean of maps, and the mean of images."""

from collections.abc import Iterable, Sequence

import numpy as np

from gpureg.cohort.images import StudyImage
from gpureg.execute.jobs import pulse
from gpureg.geometry import Grid, Volume
from gpureg.geometry.affines import about, apply_affine, compose_affine, rotation
from gpureg.geometry.grid import check_kernel_limit
from gpureg.transforms.affine import Affine
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.chain import chain, pieces_of
from gpureg.transforms.field import DenseField
from gpureg.transforms.measures import displacement
from gpureg.transforms.resample import resample

_THICK_SLICES = 1.5


def mean_poses(images: Sequence[StudyImage], from_anchor: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The turn that gives each subject the mean orientation, from one subject's affine matches.

    Maps are averaged after these turns, because the mean of different rotations shrinks space.
    A section that is mirrored against most of the others is also flipped back.
    """
    hands = np.sign(np.linalg.det(np.array(from_anchor)))
    turns = np.array([_nearest_turn(m[:3, :3], h) for m, h in zip(from_anchor, hands, strict=True)])
    usual = 1 if hands.sum() >= 0 else -1
    mean = _nearest_turn(turns[hands == usual].mean(axis=0), usual)
    return [about(i.region.centre, mean @ turn.T) for i, turn in zip(images, turns, strict=True)]


def template_grid(
    images: Sequence[StudyImage], from_anchor: Sequence[np.ndarray], poses: Sequence[np.ndarray]
) -> Grid:
    """Upright, with the subjects' usual voxel size, round their usual foreground."""
    to_template = np.mean(np.array(poses) @ from_anchor, axis=0)
    corners = np.array(
        [
            apply_affine(to_template @ np.linalg.inv(matrix), image.region.corners())
            for image, matrix in zip(images, from_anchor, strict=True)
        ]
    )
    axes, extended = np.eye(3), np.ones(3, bool)
    if images[0].grid.ndim == 2:
        axes, extended = _plane_axes(poses[0][:3, :3] @ images[0].grid.normal)
    corners = corners @ axes
    spacing = float(np.median([_voxel_size(image.grid) for image in images]))
    low, high = np.median(corners.min(axis=1), axis=0), np.median(corners.max(axis=1), axis=0)
    low = np.where(extended, np.floor(low / spacing) * spacing, low)
    shape = np.where(extended, np.ceil((high - low) / spacing) + 1, 1).astype(int).tolist()
    grid = Grid(shape, compose_affine(axes * spacing, axes @ low))
    check_kernel_limit(grid, "the template")
    return grid


def mean_map(maps: Iterable[SpatialMap], region: Grid) -> SpatialMap:
    """The mean of maps, taken one at a time, as a small field and then a matrix."""
    matrices, bends = [], np.zeros((3, *region.shape), np.float32)
    for spatial_map in maps:
        pulse()
        last = pieces_of(spatial_map)[-1]
        linear = last if isinstance(last, Affine) else Affine()
        matrices.append(linear.matrix)
        if spatial_map is not linear:
            bend = displacement(spatial_map, region) - displacement(linear, region)
            bends += np.moveaxis(bend, -1, 0)
    matrix = np.mean(matrices, axis=0)
    if not bends.any():
        return Affine(matrix)
    to_voxels = np.linalg.inv(matrix @ region.affine)[:3, :3] * region.extended[:, np.newaxis]
    shifts = np.einsum("ij,j...->i...", (to_voxels / len(matrices)).astype(np.float32), bends)
    return chain(DenseField(region, shifts), Affine(matrix))


def mean_image(images: Sequence[StudyImage], maps: Iterable[SpatialMap], grid: Grid) -> Volume:
    """Each subject counts alike, however bright. The result has their mean range of values."""
    total = np.zeros(grid.shape, np.float32, order="F")
    for index, (image, spatial_map) in enumerate(zip(images, maps, strict=True)):
        pulse(index / len(images))
        total += resample(image.read_scaled(), spatial_map, grid).data
    low, high = np.mean([image.window for image in images], axis=0).tolist()
    return Volume(total * ((high - low) / len(images)) + low, grid)


def mean_of_others(
    mean: Volume, images: Sequence[StudyImage], own: StudyImage, spatial_map: SpatialMap
) -> Volume:
    """The `mean_image` of `images` without the one that went into it through this map."""
    low, high = np.mean([image.window for image in images], axis=0).tolist()
    share = resample(own.read_scaled(), spatial_map, mean.grid).data * (high - low) + low
    return mean.with_data(mean.data + (mean.data - share) / (len(images) - 1))


def _nearest_turn(linear: np.ndarray, hand: float) -> np.ndarray:
    """A rotation, and with a `hand` of -1 a mirrored one."""
    left, _, right = np.linalg.svd(linear)
    return left * (1, 1, hand * np.sign(np.linalg.det(left @ right))) @ right


def _voxel_size(grid: Grid) -> float:
    """The finest spacing, unless slices are so thick that it would multiply the voxels."""
    mean = float(np.exp(np.log(grid.spacing[grid.extended]).mean()))
    return mean if mean > _THICK_SLICES * grid.voxel_size else grid.voxel_size


def _plane_axes(normal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The world's axes, turned a little to bring one onto `normal`; and which lie in the plane."""
    across = int(np.abs(normal).argmax())
    normal = normal * np.sign(normal[across])
    axis = np.cross(np.eye(3)[across], normal)
    angle = np.arctan2(np.linalg.norm(axis), normal[across])
    return rotation(axis / np.sinc(angle / np.pi)), np.arange(3) != across
