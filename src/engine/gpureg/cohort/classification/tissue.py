"""One subject's grey matter: its map, its share of each region, and the map in template space."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gpureg.anatomy import classify_tissues
from gpureg.cohort.images import StudyImage, finite, on_grid, read_labels, read_mask, read_single
from gpureg.cohort.segmentation.atlases import Atlas, Labelling
from gpureg.cohort.segmentation.labelling import sums_by_label, voxel_measure
from gpureg.cohort.segmentation.likeness import smoothed
from gpureg.cohort.store import Store
from gpureg.cohort.tables import Entry
from gpureg.errors import InputError, warn
from gpureg.geometry import Volume
from gpureg.geometry.intensities import background_value
from gpureg.io.images.volumes import write_volume
from gpureg.io.transforms.native import read_native

_FWHM_IN_SIGMAS = 2.3548
_FULL_SCALES = (1, 100, 255)


@dataclass(frozen=True)
class Tissue:
    """`grey` is a probability map's file; `regions` has each label's grey matter over `icv`."""

    grey: Path
    icv: float
    regions: dict[int, float]


def measure_tissue(
    store: Store,
    entry: Entry,
    image: StudyImage,
    atlases: Sequence[Atlas],
    fusion: str | None,
    file: Path,
) -> Tissue:
    """Regions are measured if there is a `fusion`. What the table gives comes before atlases."""
    volume, brain = image.read(), _brain(store, entry, image, atlases)
    grey = _given_grey(entry.files["grey"]) if "grey" in entry.files else _grey(volume, brain)
    write_volume(grey, file)
    if fusion is None:
        return Tissue(file, np.nan, {})
    if "labels" in entry.files:
        labels = read_labels(entry.files["labels"])
    else:
        labels = Labelling(store, image, atlases).fuse(fusion)[0]
    icv = entry.icv or _intracranial_volume(volume, brain)
    sums = sums_by_label(on_grid(labels, grey.grid, "nearest"), grey.data)
    return Tissue(file, icv, {i: s * voxel_measure(grey) / icv for i, (_, s) in sums.items()})


def write_modulated(grey: Path, transform: Path, fwhm: float, file: Path) -> None:
    """Times the Jacobian, so that the map holds as much grey matter as the subject does."""
    carried = read_native(transform).apply(read_single(grey), fill=0, modulate=True)
    if fwhm:
        carried = carried.with_data(smoothed(carried.data, carried.grid, fwhm / _FWHM_IN_SIGMAS))
    write_volume(carried, file)


def _brain(
    store: Store, entry: Entry, image: StudyImage, atlases: Sequence[Atlas]
) -> Volume | None:
    if "mask" in entry.files:
        return read_mask(entry.files["mask"], image.grid)
    masked = [atlas for atlas in atlases if atlas.mask is not None]
    return Labelling(store, image, masked, as_masks=True).fuse("vote")[0] if masked else None


def _intracranial_volume(volume: Volume, brain: Volume | None) -> float:
    if brain is not None:
        return np.count_nonzero(brain.data) * voxel_measure(brain)
    background = background_value(volume.data)
    if background is None:
        raise InputError("its intracranial volume is unknown: give it a mask or an icv")
    warn("without a mask or an icv, an image's whole foreground counts as intracranial")
    inside = (volume.data != background) & np.isfinite(volume.data)
    return np.count_nonzero(inside) * voxel_measure(volume)


def _given_grey(path: Path) -> Volume:
    volume = read_single(path)
    values = finite(volume.data).astype(np.float32).clip(0)
    # Interpolation may have overshot the top of the scale.
    scales = [scale for scale in _FULL_SCALES if 0 < values.max() <= 1.2 * scale]
    if not scales:
        raise InputError(f"{path} is empty, or no probability map from 0 to 1, 100 or 255")
    return volume.with_data(values / scales[0])


def _grey(volume: Volume, brain: Volume | None) -> Volume:
    """The middle one of three classes, as in a T1-weighted scan.

    Shading is left to N4: a bias that is fitted along with the classes takes large grey regions
    for shade, and by a different amount in each subject.
    """
    return classify_tissues(volume, 3, mask=brain, bias_degree=0).maps[1]
