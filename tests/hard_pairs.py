"""Pairs that mislead a registration, made from real scans by SciPy, each with its true map."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

import gpureg
from gpureg import Volume
from phantoms import centred_grid


class Hard(NamedTuple):
    """`truth` takes fixed points to moving ones. At `points`, the mean error may be `limit`."""

    fixed: Volume
    moving: Volume
    truth: np.ndarray
    points: np.ndarray
    limit: float

    def error(self, transform):
        gaps = transform.map_points(self.points) - through(self.truth, self.points)
        return np.linalg.norm(gaps, axis=1).mean()

    def swapped(self):
        back = np.linalg.inv(self.truth)
        return Hard(self.moving, self.fixed, back, through(self.truth, self.points), self.limit)


def motion(degrees=(0, 0, 0), shift=(0, 0, 0)):
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = Rotation.from_rotvec(degrees, degrees=True).as_matrix(), shift
    return matrix


def through(matrix, points):
    return points @ matrix[:3, :3].T + matrix[:3, 3]


def seen(volume, truth, grid=None, fill=0.0):
    grid = grid or volume.grid
    indices = np.moveaxis(volume.grid.to_voxels(through(truth, grid.points())), -1, 0)
    indices[~volume.grid.extended] = 0
    return Volume(ndimage.map_coordinates(volume.data, indices, order=1, cval=fill), grid)


def noisy(volume, sigma, seed=0):
    noise = np.random.default_rng(seed).normal(0, sigma, volume.data.shape)
    return volume.with_data((volume.data + noise).astype("f4"))


def within(volume, mask):
    return volume.grid.to_world(np.argwhere(mask.reshape(volume.grid.shape))[::7])


@cache
def coarse(path, size):
    """On cubic voxels round the origin, from 0 to about 100."""
    volume = gpureg.read(path).grey()
    data = volume.data.astype("f4") - max(volume.data.min(), -1000)
    sigmas = 0.4 * size / volume.grid.spacing * volume.grid.extended
    smooth = volume.with_data(ndimage.gaussian_filter(data.clip(0), sigmas))
    corners = volume.grid.corners() if data.min() else within(volume, data > 0)
    shape = (np.ptp(corners, axis=0) / size + 8).astype(int)[: volume.grid.ndim]
    centre = (corners.min(axis=0) + corners.max(axis=0)) / 2
    small = seen(smooth, motion(shift=centre), centred_grid(shape.tolist(), size))
    return small.with_data(small.data * np.float32(100 / np.percentile(small.data, 99)))


def brain(data, number=3):
    return coarse(data / "brains" / f"sub{number:02}_t1.nii.gz", 2.5)


SLIGHT = motion((4, -3, 6), (5, -6, 3))


def turned_brain(data):
    moving, truth = brain(data), motion((70, -95, 40), (9, 4, -7))
    fixed = seen(moving, truth, centred_grid((80, 80, 80), 2.5))
    return Hard(fixed, moving, truth, within(fixed, fixed.data > 30), 1.5)


def binary_masks(data):
    moving = brain(data)
    fixed, moving = (
        v.with_data(ndimage.gaussian_filter(v.data, 1) > 30) for v in (seen(moving, SLIGHT), moving)
    )
    return Hard(fixed, moving, SLIGHT, within(fixed, fixed.data), 1.5)


def smooth_blob(data):
    grid, truth = centred_grid((48, 48, 48), 1.0), motion(shift=(4, -3, 2))
    moving = Volume(100 * np.exp(-(grid.points() ** 2).sum(axis=-1) / 72), grid)
    fixed = Volume(100 * np.exp(-(through(truth, grid.points()) ** 2).sum(axis=-1) / 72), grid)
    return Hard(fixed, moving, truth, within(fixed, fixed.data > 20), 0.3)


def noisy_air(data):
    moving = seen(brain(data), motion(), centred_grid((96, 96, 80), 2.5))
    truth = motion((10, 5, -12), (25, -20, 12))
    clean = seen(moving, truth)
    return Hard(
        noisy(clean, 15, 1), noisy(moving, 15, 2), truth, within(clean, clean.data > 30), 1.5
    )


def half_a_brain(data):
    moving = brain(data)
    whole = seen(moving, SLIGHT)
    fixed = whole.with_data(whole.data * (whole.grid.points()[..., 0] > 0))
    return Hard(fixed, moving, SLIGHT, within(fixed, fixed.data > 30), 1.5)


def cone_beam(data):
    moving = coarse(data / "lung" / "3DCT_lung_baseline.mha", 2.5)
    x, y, z = np.moveaxis(moving.grid.points(), -1, 0)
    inside, truth = (np.hypot(x, y) < 62) & (abs(z) < 55), motion((2, -3, 4), (6, -9, 25))
    fixed = noisy(seen(moving, truth), 2)
    fixed = fixed.with_data(np.where(inside, 0.8 * fixed.data + 20, 0))
    return Hard(fixed, moving, truth, within(fixed, inside), 1.5)


def fluorescent_nuclei(data):
    """The same section's haematoxylin, as bright spots."""
    picture = gpureg.read(data / "histology" / "kidney_he.jpg")
    colours = picture.data[::2, ::2].astype("f4")
    grid, truth = centred_grid(colours.shape[:2], 1.0), motion((0, 0, 115), (14, -9, 0))
    density = -np.log((colours[..., 0] + 1) / 256)
    nuclei = Volume((density - ndimage.gaussian_filter(density, (4, 4, 0))).clip(0) ** 2, grid)
    moving = seen(nuclei, np.linalg.inv(truth), centred_grid((560, 560), 1.0))
    moving = noisy(moving, 0.3 * moving.data.std())
    fixed = Volume(colours.astype("u1"), grid, rgb=True)
    return Hard(fixed, moving, truth, within(fixed, density > 0.4), 1.5)


def thick_slices(data):
    source, truth = coarse(data / "brains" / "sub03_t1.nii.gz", 1.2), motion(shift=(5, -4, 4))
    slabs = source.with_data(ndimage.uniform_filter1d(source.data, 10, axis=2))
    grid = centred_grid((128, 156, 13), 1.2, np.diag([1, 1, 10]))
    fixed, moving = seen(slabs, truth, grid), seen(slabs, motion(), grid)
    return Hard(fixed, moving, truth, within(fixed, fixed.data > 30), 0.8)


def shifted_beads(data):
    rng, field = np.random.default_rng(4), np.zeros((420, 420))
    field[tuple(rng.integers(420, size=(2, 90)))] = rng.uniform(4000, 9000, 90)
    field = ndimage.gaussian_filter(field, 1.4)
    fixed, moving = (
        Volume(rng.poisson(80 + field[x : x + 320, y : y + 320])) for x, y in ((61, 37), (0, 0))
    )
    return Hard(fixed, moving, motion(shift=(61, 37, 0)), within(fixed, fixed.data > 200)[:20], 1.0)


def stripped_against_whole(data):
    head = coarse(data / "heads" / "colin27.nii.gz", 2.5)
    inside = np.linalg.norm((head.grid.points() - (0, 0, 12)) / (62, 78, 56), axis=-1) < 1
    fixed, moving = seen(head, SLIGHT), head.with_data(head.data * inside)
    return Hard(fixed, moving, SLIGHT, through(np.linalg.inv(SLIGHT), within(head, inside)), 1.5)


def tracer(data):
    """A blurred and noisy scan of grey matter, as PET is."""
    fixed = brain(data)
    uptake = np.exp(-(((fixed.data - 55) / 20) ** 2)) + 0.25 * (fixed.data > 70)
    blurred = fixed.with_data(ndimage.gaussian_filter(uptake, 1.3))
    moving = seen(blurred, np.linalg.inv(SLIGHT), centred_grid((64, 72, 56), 3.2))
    counts = np.random.default_rng(0).poisson(60 * moving.data + 1).astype("f4")
    moving = moving.with_data(ndimage.gaussian_filter(counts, 0.6))
    return Hard(fixed, moving, SLIGHT, within(fixed, fixed.data > 30), 1.5)


def hot_spots(data):
    """A faint brain with two bright nuclei, as SPECT of the striatum is."""
    fixed = brain(data)
    x, y, z = np.moveaxis(fixed.grid.points(), -1, 0)
    uptake = (fixed.data > 30) + 7.0 * (np.hypot(np.hypot(abs(x) - 22, (y - 15) / 2), z) < 9)
    blurred = fixed.with_data(ndimage.gaussian_filter(uptake, 1.7))
    moving = seen(blurred, np.linalg.inv(SLIGHT), centred_grid((64, 72, 56), 3.2))
    return Hard(fixed, noisy(moving, 0.03), SLIGHT, within(fixed, fixed.data > 30), 2.0)


PAIRS = (
    turned_brain, binary_masks, smooth_blob, noisy_air, half_a_brain, cone_beam, fluorescent_nuclei,
    thick_slices, shifted_beads, stripped_against_whole, tracer, hot_spots,
)  # fmt: skip
