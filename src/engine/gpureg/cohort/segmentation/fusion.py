"""Many label maps into one. Each structure is worked out inside its own box."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import repeat
from typing import NamedTuple

import numpy as np

from gpureg.cohort.segmentation.staple import staple
from gpureg.geometry import Box

_LARGEST_PLAIN_ID = 1 << 16


class Fused(NamedTuple):
    """`confidence`, from 0 to 1, is the support for each voxel's label, background included."""

    labels: np.ndarray
    confidence: np.ndarray


class Ballots:
    """The atlases' label maps on one grid."""

    def __init__(self, maps: Sequence[np.ndarray]) -> None:
        self.maps, self.shape = maps, maps[0].shape
        self._dtype = np.result_type(*{labels.dtype for labels in maps})
        boxes: dict[int, Box] = {}
        for labels in maps:
            for label, box in _boxes(labels):
                boxes[label] = enclosing([box, boxes.get(label, box)])
        self.boxes = dict(sorted(boxes.items()))

    def vote(self, weights: Iterable[np.ndarray] | None = None) -> Fused:
        """A majority vote; or one with a weight for each atlas and voxel, taken one at a time.

        A tie goes to the lowest id, and never to the background.
        """
        boxes = self.boxes | {0: tuple(slice(0, length) for length in self.shape)}
        total = np.zeros(self.shape, np.float32)
        tallies = {label: np.zeros_like(total[box]) for label, box in boxes.items()}
        equal = repeat(np.broadcast_to(np.float32(1), self.shape))
        for labels, weight in zip(self.maps, equal if weights is None else weights, strict=False):
            total += weight
            for label, box in boxes.items():
                tallies[label] += weight[box] * (labels[box] == label)
        labels, most = self._highest((label, box, tallies[label]) for label, box in boxes.items())
        return Fused(labels, most / total)

    def staple(self) -> Fused:
        """Han's rule: STAPLE for each structure, kept from 0.5 up, overlaps to the likeliest."""
        labels, likeliest = self._highest(
            (label, box, self._probability(label, box)) for label, box in self.boxes.items()
        )
        is_kept = likeliest >= 0.5
        return Fused(labels * is_kept, np.where(is_kept, likeliest, 1 - likeliest))

    def follow(self, index: int) -> Fused:
        """One atlas's labels, with the share of all atlases that agree."""
        chosen, agreeing = self.maps[index], np.zeros(self.shape, np.float32)
        for labels in self.maps:
            agreeing += labels == chosen
        return Fused(chosen.astype(self._dtype), agreeing / len(self.maps))

    def _probability(self, label: int, box: Box) -> np.ndarray:
        """STAPLE sees as much agreed background as agreed structure.

        With the whole image for background, every atlas seems almost perfectly specific, a few
        votes are enough, and each structure swells.
        """
        votes = np.stack([labels[box] == label for labels in self.maps])
        marked = votes.any(axis=0)
        votes = votes[:, marked]
        probability = np.zeros(marked.shape, np.float32)
        probability[marked] = staple(votes, empty=int(votes.all(axis=0).sum()) or 1)
        return probability

    def _highest(
        self, scores: Iterable[tuple[int, Box, np.ndarray]]
    ) -> tuple[np.ndarray, np.ndarray]:
        labels, highest = np.zeros(self.shape, self._dtype), np.zeros(self.shape, np.float32)
        for label, box, score in scores:
            labels[box][score > highest[box]] = label
            np.maximum(highest[box], score, out=highest[box])
        return labels, highest


def enclosing(boxes: Iterable[Box]) -> Box:
    return tuple(
        slice(min(part.start for part in parts), max(part.stop for part in parts))
        for parts in zip(*boxes, strict=True)
    )


def _boxes(labels: np.ndarray) -> Iterator[tuple[int, Box]]:
    from scipy.ndimage import find_objects

    if labels.min() >= 0 and labels.max() < _LARGEST_PLAIN_ID:
        ids, codes = list(range(1, int(labels.max()) + 1)), labels
    else:
        present = np.unique(labels)
        ids, codes = present.tolist(), np.searchsorted(present, labels) + 1
    boxes = find_objects(codes) if ids else []
    return ((label, box) for label, box in zip(ids, boxes, strict=True) if label and box)
