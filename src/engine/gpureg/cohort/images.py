"""A cohort's image as jobs pass it round: where it is, what it holds, and no voxels."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gpureg.errors import InputError
from gpureg.geometry import Grid, Volume
from gpureg.geometry.intensities import grow_box
from gpureg.io.images.volumes import read_volume
from gpureg.problem.prepared import MARGIN, PreparedImage
from gpureg.transforms.affine import Affine
from gpureg.transforms.resample import resample


@dataclass(frozen=True)
class StudyImage:
    """`region` is the foreground with a margin; `window` has the values that count as 0 and 1.

    `source` and `identity` are the path and the digest of the scan before any correction.
    """

    path: Path
    digest: str
    grid: Grid
    region: Grid
    window: tuple[float, float]
    source: Path
    identity: str

    @classmethod
    def at(cls, path: Path) -> "StudyImage":
        volume = read_single(path)
        scan, digest = PreparedImage(volume, None, "input"), digest_of(volume)
        region = scan.grid.crop(grow_box(scan.foreground_box, MARGIN, scan.grid.shape))
        return cls(path, digest, volume.grid, region, scan.window, path, digest)

    def read(self) -> Volume:
        volume = read_single(self.path)
        if digest_of(volume) != self.digest:
            raise InputError(f"{self.path} changed while the study was running")
        return volume

    def read_scaled(self) -> Volume:
        """From 0 to about 1, so that subjects are alike; 0 where there is no value."""
        volume, (low, high) = read_single(self.path), self.window
        values = np.subtract(finite(volume.data, low), low, dtype=np.float32)
        values /= np.float32(high - low)
        return volume.with_data(values.clip(0, 1.5, out=values))


def digest_of(volume: Volume) -> str:
    """Of the voxels and their places, so a file may be renamed, moved or compressed again."""
    data = volume.data
    digest = hashlib.sha256(f"{data.dtype.str}{data.shape}".encode())
    digest.update((volume.grid.affine + 0.0).tobytes())
    digest.update(np.ascontiguousarray(data.T).data)
    return digest.hexdigest()


def read_single(path: Path) -> Volume:
    volume = read_volume(path).grey()
    if volume.frame_count > 1:
        raise InputError(f"{path} is a series of {volume.frame_count} frames: save one by itself")
    return volume


def read_mask(path: Path, grid: Grid | None = None) -> Volume:
    volume = read_single(path)
    mask = volume.with_data((finite(volume.data) != 0).view(np.uint8))
    mask = mask if grid is None else on_grid(mask, grid, "nearest")
    if not mask.data.any():
        raise InputError(f"the mask {path} is empty, or lies outside its image")
    return mask


def read_labels(path: Path) -> Volume:
    """With the same ids, in the smallest type that holds them."""
    volume = read_single(path)
    data = finite(volume.data)
    low, high = int(data.min()), int(data.max())
    ids = data.astype(np.min_scalar_type(high if low >= 0 else min(low, -high - 1)))
    if not np.array_equal(ids, data):
        raise InputError(f"{path} is no label map: it holds values that are not whole numbers")
    if low == high == 0:
        raise InputError(f"{path} has no labels")
    return volume.with_data(ids)


def finite(data: np.ndarray, fill: float = 0.0) -> np.ndarray:
    if data.dtype.kind != "f" or (known := np.isfinite(data)).all():
        return data
    return np.where(known, data, data.dtype.type(fill))


def on_grid(volume: Volume, grid: Grid, interpolation: str = "linear") -> Volume:
    return volume if volume.grid == grid else resample(volume, Affine(), grid, interpolation)
