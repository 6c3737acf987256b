"""Atlases: checking them, registering them to targets, and carrying their labels over."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from gpureg.cohort.images import StudyImage, on_grid, read_labels, read_mask
from gpureg.cohort.segmentation.fusion import Ballots, Fused, enclosing
from gpureg.cohort.segmentation.likeness import LocalLikeness, entropies
from gpureg.cohort.store import Store
from gpureg.cohort.study import Study, register_pairs
from gpureg.cohort.tables import Entry
from gpureg.errors import InputError
from gpureg.execute.jobs import pulse
from gpureg.geometry import Box, Grid, Volume
from gpureg.geometry.intensities import bounding_box, grow_box, thinned
from gpureg.transforms.affine import Affine
from gpureg.transforms.resample import resample

FUSIONS = ("weighted", "staple", "vote", "best")
_MARGIN = 8  # voxels round the labels, for the local weights to see


@dataclass(frozen=True)
class Atlas:
    id: str
    image: StudyImage
    labels: Path
    mask: Path | None

    def read(self, as_mask: bool) -> Volume:
        """Without a mask of its own, an atlas's brain is whatever it labels."""
        return read_mask(self.mask or self.labels) if as_mask else read_labels(self.labels)


def check_fusion(fusion: str) -> None:
    if fusion not in FUSIONS:
        raise InputError(f"unknown fusion {fusion!r}: choose {', '.join(FUSIONS)}", "fusion")


def admit_atlases(study: Study, entries: Iterable[Entry], fewest: int = 1) -> list[Atlas]:
    """In the order of their content, so that the order of a table changes nothing."""
    jobs = {f"atlas {entry.id}": partial(_admitted, study.store, entry) for entry in entries}
    atlases = study.each("Reading the atlases", jobs).values()
    if len(atlases) < fewest:
        study.give_up(f"{len(atlases)} atlases can be used, and this needs {fewest}", "atlases")
    return sorted(atlases, key=lambda atlas: atlas.image.identity)


def register_atlases(
    study: Study,
    targets: Mapping[str, StudyImage],
    atlases: Sequence[Atlas],
    skip_own: bool = False,
) -> dict[str, list[Atlas]]:
    """The atlases that reached each target. A target that none reached is left out.

    An atlas whose verdict is "failed" has not reached it.
    """
    pairs = {
        (name, atlas.id): (target, atlas.image)
        for name, target in targets.items()
        for atlas in atlases
        if not (skip_own and atlas.image.digest == target.digest)
    }

    def title(name: str, atlas_id: str) -> str:
        return f"atlas {atlas_id}" + (f" for {name}" if len(targets) > 1 else "")

    verdicts, failures = register_pairs(study, "Registering the atlases", pairs)
    rejected = {names: verdict for names, verdict in verdicts.items() if verdict.level == "failed"}
    for names, verdict in verdicts.items():
        study.note(title(*names), verdict, ", and is left out of the fusion" * (names in rejected))
    done = verdicts.keys() - rejected
    reached = {name: [atlas for atlas in atlases if (name, atlas.id) in done] for name in targets}
    for (name, atlas_id), verdict in rejected.items():
        if not reached[name]:
            reasons = "; ".join(verdict.reasons)
            study.leave_out(name, f"every atlas failed to match it ({atlas_id}: {reasons})")
    for (name, atlas_id), reason in failures.items():
        study.leave_out(title(name, atlas_id) if reached[name] else name, reason)
    return {name: found for name, found in reached.items() if found}


class Labelling:
    """The registered atlases' labels on a target. Only the label maps stay in memory."""

    def __init__(
        self, store: Store, target: StudyImage, atlases: Sequence[Atlas], as_masks: bool = False
    ) -> None:
        self._store, self._target, self._atlases = store, target, atlases
        # Images arrive with their first axis fastest; the reverse order keeps arrays contiguous.
        self._whole = target.grid.reorder((2, 1, 0))
        carried = [self._carried(atlas, as_masks) for atlas in self._counted(0, 0.5)]
        if not any(carried):
            raise InputError("no atlas's labels reach the image: are they in their images' space?")
        box = enclosing(box for box, _ in filter(None, carried))
        self._box = grow_box(box, _MARGIN, self._whole.shape)
        self._grid = self._whole.crop(self._box)
        self._ballots = Ballots([self._in_common_box(carried.pop(0)) for _ in atlases])

    def fuse(self, fusion: str) -> tuple[Volume, Volume]:
        """The labels and their confidence, on the target's grid."""
        fused: Fused
        match fusion:
            case "staple":
                fused = self._ballots.staple()
            case "vote":
                fused = self._ballots.vote()
            case "weighted":
                fused = self._ballots.vote(self._weights())
            case _:
                fused = self._ballots.follow(int(np.argmax(self.mutual_information)))
        return self._on_target(fused.labels, 0), self._on_target(fused.confidence, 1)

    @cached_property
    def mutual_information(self) -> list[float]:
        """Of each atlas with the target after the linear stages, which is how Han ranks them."""
        region = self._target.region
        lattice = region.crop(thinned(tuple(slice(0, length) for length in region.shape)))
        target, scores = on_grid(self._scaled_target, lattice).data, []
        for atlas in self._atlases:
            linear = Affine(self._store.linear_part(self._target, atlas.image))
            own, joint = entropies(
                target, resample(atlas.image.read_scaled(), linear, lattice).data
            )
            scores.append(own - joint)
        return scores

    @cached_property
    def _scaled_target(self) -> Volume:
        return self._target.read_scaled()

    def _counted(self, start: float, end: float) -> Iterator[Atlas]:
        for index, atlas in enumerate(self._atlases):
            pulse(start + (end - start) * index / len(self._atlases))
            yield atlas

    def _carried(self, atlas: Atlas, as_mask: bool) -> tuple[Box, np.ndarray] | None:
        labels = self._pull(atlas, atlas.read(as_mask), self._whole, "nearest")
        box = bounding_box(labels != 0)
        return None if box is None else (box, labels[box].copy())

    def _in_common_box(self, carried: tuple[Box, np.ndarray] | None) -> np.ndarray:
        if carried is None:
            return np.zeros(self._grid.shape, np.uint8)
        box, labels = carried
        gaps = zip(box, self._box, strict=True)
        return np.pad(labels, [(a.start - b.start, b.stop - a.stop) for a, b in gaps])

    def _weights(self) -> Iterator[np.ndarray]:
        target = self._scaled_target.reorder((2, 1, 0)).crop(self._box)
        likeness = LocalLikeness(target.with_data(np.ascontiguousarray(target.data)))
        for atlas in self._counted(0.5, 1):
            yield likeness.weight(
                self._pull(atlas, atlas.image.read_scaled(), self._grid, "linear")
            )

    def _pull(self, atlas: Atlas, volume: Volume, grid: Grid, interpolation: str) -> np.ndarray:
        spatial_map = self._store.transform(self._target, atlas.image).map
        return resample(volume, spatial_map, grid.reorder((2, 1, 0)), interpolation).data.T

    def _on_target(self, values: np.ndarray, outside: int) -> Volume:
        whole = np.full(self._whole.shape, outside, values.dtype)
        whole[self._box] = values
        return Volume(whole.T, self._target.grid)


def _admitted(store: Store, entry: Entry) -> Atlas:
    labels, mask = entry.files["labels"], entry.files.get("mask")
    read_labels(labels)
    if mask is not None:
        read_mask(mask)
    return Atlas(entry.id, store.admit(entry.files["image"]), labels, mask)
