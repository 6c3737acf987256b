"""`segment`: label a scan from many atlases (Han 2009)."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from gpureg.cohort.images import StudyImage
from gpureg.cohort.segmentation.atlases import (
    Atlas,
    Labelling,
    admit_atlases,
    check_fusion,
    register_atlases,
)
from gpureg.cohort.store import Store
from gpureg.cohort.study import Study
from gpureg.cohort.tables import ATLASES, Entry, is_there, names_for, read_entries
from gpureg.cohort.verdicts import Judged
from gpureg.errors import InputError
from gpureg.geometry import Volume
from gpureg.geometry.intensities import background_value
from gpureg.io.files import PathLike
from gpureg.io.images.volumes import read_volume, write_volume
from gpureg.io.tables.csv_files import write_table

LABELS, CONFIDENCE, VOLUMES, SIMILARITY = _FILE_NAMES = (
    "labels.nii.gz", "confidence.nii.gz", "volumes.csv", "similarity.csv",
)  # fmt: skip
BRAIN, CORRECTED = "brain.nii.gz", "corrected.nii.gz"

Source: TypeAlias = Volume | PathLike
AtlasSources: TypeAlias = PathLike | Iterable[Sequence[Source]]


@dataclass(frozen=True)
class Segmentation(Judged):
    """`volumes` has each label's size in `unit`, which is mm3, or mm2 in 2D."""

    folder: Path
    volumes: dict[int, float]
    unit: str
    failures: dict[str, str]

    @property
    def labels(self) -> Volume:
        return read_volume(self.folder / LABELS)

    @property
    def confidence(self) -> Volume:
        return read_volume(self.folder / CONFIDENCE)

    def __str__(self) -> str:
        what = "1 structure" if len(self.volumes) == 1 else f"{len(self.volumes)} structures"
        return f"Labelled {what}, {sum(self.volumes.values()):,.0f} {self.unit} in all"


def segment(
    target: Source,
    atlases: AtlasSources,
    output: PathLike,
    *,
    fusion: str = "weighted",
    extract_brain: bool = False,
    **options: Any,
) -> Segmentation:
    """Register each atlas to `target`, carry its labels over, and fuse them.

    Parameters
    ----------
    target : path or Volume
        The image to label.
    atlases : path or iterable of (image, labels)
        A CSV table with the columns image and labels, or pairs of paths or `Volume`s.
    output : path
        The folder for the results. Earlier ones are replaced only when these are whole.
    fusion : {"weighted", "staple", "vote", "best"}
        How the atlases' labels are fused.
    extract_brain : bool
        Fuse brain masks in place of the labels.
    **options
        How to register, and where: see `help(gpureg.cohort)`.

    Returns
    -------
    Segmentation
        The fused `labels` and the `volumes` of the structures. `verdicts` has each atlas's, and
        `bad_pairs` those that are not good. A failed atlas is left out of the fusion.

    Raises
    ------
    InputError
        An input cannot be used, or every atlas failed.
    """
    check_fusion(fusion)
    study = Study(output, **options)
    names = [*_FILE_NAMES, *[BRAIN] * extract_brain, *[CORRECTED] * study.store.n4]
    entries, unsaved = atlas_entries(atlases)
    target_file = _file_for(target, "target", Path("target.nii"), unsaved)
    study.protect(names, entries, table_of(atlases), target_file)
    with study:
        entries = with_volumes_saved(study, entries, unsaved)
        image = study.one(
            "Reading the target", study.store.admit, study.scratch / target_file, field="target"
        )
        reached = register_atlases(study, {"the target": image}, admit_atlases(study, entries))
        if not reached:
            study.give_up("no atlas could be registered", "atlases")
        volumes = study.one(
            "Fusing the labels", _write_segmentation, study.store, image, reached["the target"],
            fusion, extract_brain, study.results,
        )  # fmt: skip
    return Segmentation(
        study.output, volumes, f"mm{image.grid.ndim}", study.failures, verdicts=study.verdicts
    )


def table_of(atlases: AtlasSources) -> PathLike | None:
    return atlases if isinstance(atlases, str | os.PathLike) else None


def atlas_entries(atlases: AtlasSources) -> tuple[list[Entry], dict[Path, Volume]]:
    """Also the volumes that have no file yet, under the relative paths that stand for them."""
    unsaved: dict[Path, Volume] = {}
    if isinstance(atlases, str | os.PathLike):
        return read_entries(atlases, ATLASES), unsaved
    pairs = list(atlases)
    if not pairs or any(
        isinstance(pair, Volume | str | os.PathLike) or len(pair) != 2 for pair in pairs
    ):
        raise InputError("give one atlas or more, each as an image and its labels", "atlases")
    names = names_for([image.name if isinstance(image, Volume) else image for image, _ in pairs])
    entries = []
    for name, pair in zip(names, pairs, strict=True):
        sources = zip(ATLASES.required, pair, strict=True)
        files = {c: _file_for(s, "atlases", Path(c, f"{name}.nii"), unsaved) for c, s in sources}
        entries.append(Entry(name, files))
    return entries, unsaved


def with_volumes_saved(
    study: Study, entries: list[Entry], unsaved: dict[Path, Volume]
) -> list[Entry]:
    for name, volume in unsaved.items():
        study.say("Saving the volumes")
        write_volume(volume.grey(), study.scratch / name)
    return [Entry(e.id, {c: study.scratch / p for c, p in e.files.items()}) for e in entries]


def sums_by_label(labels: Volume, values: np.ndarray) -> dict[int, tuple[int, float]]:
    """Each label's number of voxels, and the sum of `values` over them."""
    inside = labels.data.T != 0
    ids, which, counts = np.unique(labels.data.T[inside], return_inverse=True, return_counts=True)
    sums = np.bincount(which, values.T[inside]).tolist()
    return dict(zip(ids.tolist(), zip(counts.tolist(), sums, strict=True), strict=True))


def voxel_measure(volume: Volume) -> float:
    """Cubic millimetres, or square millimetres in 2D."""
    grid = volume.grid
    return grid.voxel_volume / float(grid.spacing[~grid.extended].prod())


def _file_for(source: Source, field: str, stand_in: Path, unsaved: dict[Path, Volume]) -> Path:
    if isinstance(source, Volume):
        unsaved[stand_in] = source
        return stand_in
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"{field} must be paths or Volumes, not {type(source).__name__}", field)
    if not is_there(Path(source)):
        raise InputError(f"cannot read {source}: there is no such file", field)
    return Path(source).absolute()


def _write_segmentation(
    store: Store,
    target: StudyImage,
    atlases: list[Atlas],
    fusion: str,
    as_masks: bool,
    folder: Path,
) -> dict[int, float]:
    labelling = Labelling(store, target, atlases, as_masks)
    labels, confidence = labelling.fuse(fusion)
    write_volume(labels, folder / LABELS)
    write_volume(confidence, folder / CONFIDENCE)
    if store.n4:
        write_volume(target.read(), folder / CORRECTED)
    if as_masks:
        image = target.read()
        outside = image.data.dtype.type(background_value(image.data) or 0)
        write_volume(image.with_data(np.where(labels.data, image.data, outside)), folder / BRAIN)

    sums, size = sums_by_label(labels, confidence.data), voxel_measure(labels)
    measure = "volume_mm3" if labels.grid.ndim == 3 else "area_mm2"
    rows = [(i, n, round(n * size, 6), round(total / n, 4)) for i, (n, total) in sums.items()]
    write_table(folder / VOLUMES, ("label", "voxels", measure, "confidence"), rows)
    ranked = sorted(zip(labelling.mutual_information, (a.id for a in atlases), strict=True))
    ranking = [(name, round(score, 5)) for score, name in reversed(ranked)]
    write_table(folder / SIMILARITY, ("atlas", "mutual_information"), ranking)
    return {label: count * size for label, (count, _) in sums.items()}
