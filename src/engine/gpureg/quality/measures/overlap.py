"""How well two label maps agree."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Overlap:
    """The voxel counts of one label: in the fixed map, in the carried map, and in both."""

    fixed: int
    carried: int
    shared: int

    @property
    def dice(self) -> float:
        return 2 * self.shared / (self.fixed + self.carried)

    @property
    def target_overlap(self) -> float:
        """The share of the fixed label that is covered."""
        return self.shared / self.fixed


def label_overlaps(fixed: np.ndarray, carried: np.ndarray) -> dict[int, Overlap]:
    """The overlap of each label of `fixed` other than 0. Both maps are on one grid."""
    in_fixed, in_carried = _counts(fixed), _counts(carried)
    in_both = _counts(np.where(fixed == carried, fixed, 0))
    return {
        label: Overlap(count, in_carried.get(label, 0), in_both.get(label, 0))
        for label, count in in_fixed.items()
    }


def mean_dice(fixed: np.ndarray, carried: np.ndarray, labels: set[int] | None = None) -> float:
    """Over `labels`, or over all those of `fixed`; NaN if there are none."""
    overlaps = label_overlaps(fixed, carried)
    scores = [value.dice for label, value in overlaps.items() if labels is None or label in labels]
    return float(np.mean(scores)) if scores else float("nan")


def label_ids(labels: np.ndarray) -> set[int]:
    return set(_counts(labels))


def _counts(labels: np.ndarray) -> dict[int, int]:
    flat = labels.ravel("K")
    ids, counts = np.unique(flat[(flat != 0) & np.isfinite(flat)], return_counts=True)
    return {int(label): int(count) for label, count in zip(ids, counts, strict=True)}
