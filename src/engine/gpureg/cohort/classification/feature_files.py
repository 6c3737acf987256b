"""A folder of features: what `features` writes and `classify` reads."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gpureg.cohort.images import read_labels, read_single
from gpureg.cohort.records import record_at, write_record
from gpureg.cohort.tables import is_file_name
from gpureg.errors import InputError
from gpureg.execute.jobs import pulse
from gpureg.geometry import Volume
from gpureg.io.tables.csv_files import read_table

KINDS = ("voxel", "region")
RECORD, GREY, REGIONS = "features.json", "grey", "regions.csv"
REGION_LABELS, REGION_IMAGE = "region_labels.nii.gz", "region_image.nii.gz"

_LEAST_MEAN_GREY = 0.1


@dataclass(frozen=True)
class FeatureFolder:
    """`subjects` has each id's identity, and `members` those that the template was built from."""

    folder: Path
    kinds: Sequence[str]
    subjects: dict[str, str]
    members: Sequence[str]

    @classmethod
    def open(cls, folder: Path) -> FeatureFolder:
        with record_at(folder / RECORD, "features") as record:
            kinds, subjects = list(record["kinds"]), dict(record["subjects"])
            if not kinds or set(kinds) - set(KINDS) or not all(map(is_file_name, subjects)):
                raise InputError("it is damaged")
            return cls(folder, kinds, subjects, [str(member) for member in record["members"]])

    def save(self) -> None:
        path = self.folder / RECORD
        write_record(path, kinds=self.kinds, subjects=self.subjects, members=self.members)


def grey_file(folder: Path, name: str) -> Path:
    return folder / GREY / f"{name}.nii.gz"


class VoxelFeatures:
    """The voxels where the training subjects have grey matter."""

    def __init__(self, folder: Path, train: Sequence[str]) -> None:
        self._folder, self._grid = folder, read_single(grey_file(folder, train[0])).grid
        self._inside = sum(map(self._read, train)) > _LEAST_MEAN_GREY * len(train)
        if not np.any(self._inside):
            raise InputError("the training subjects have no grey matter in common")

    def matrix(self, names: Sequence[str]) -> np.ndarray:
        rows = np.empty((len(names), np.count_nonzero(self._inside)), np.float32)
        for row, name in zip(rows, names, strict=True):
            row[:] = self._read(name)[self._inside]
        return rows

    def painted(self, weights: np.ndarray) -> Volume:
        values = np.zeros(self._grid.shape, np.float32, order="F")
        values.T[self._inside] = weights
        return Volume(values, self._grid)

    def _read(self, name: str) -> np.ndarray:
        pulse()
        volume = read_single(path := grey_file(self._folder, name))
        if volume.grid != self._grid:
            raise InputError(f"{path} is not on the template's grid")
        return volume.data.T


class RegionFeatures:
    def __init__(self, folder: Path) -> None:
        self._folder, table = folder, read_table(folder / REGIONS, ("id", "icv"))
        self._rows = {row.text("id"): row for row in table.rows}
        self.labels = [int(c) for c in table.columns if c.removeprefix("-").isdigit()]

    def matrix(self, names: Sequence[str]) -> np.ndarray:
        rows = [self._rows[name] for name in names]
        values = [[row.number(str(label)) for label in self.labels] for row in rows]
        return np.array(values).reshape(len(names), len(self.labels))

    def painted(self, weights: np.ndarray) -> Volume:
        labels = read_labels(self._folder / REGION_LABELS)
        ids, which = np.unique(labels.data, return_inverse=True)
        by_label = dict(zip(self.labels, weights, strict=True))
        values = np.array([by_label.get(label, 0) for label in ids.tolist()], np.float32)
        return labels.with_data(values[which].reshape(labels.grid.shape))
