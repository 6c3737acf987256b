"""Leave-one-out: how well a set of atlases labels each of its own members."""

from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gpureg.cohort.images import on_grid
from gpureg.cohort.segmentation.atlases import (
    FUSIONS,
    Atlas,
    Labelling,
    admit_atlases,
    register_atlases,
)
from gpureg.cohort.segmentation.labelling import (
    AtlasSources,
    atlas_entries,
    table_of,
    with_volumes_saved,
)
from gpureg.cohort.store import Store
from gpureg.cohort.study import Study
from gpureg.cohort.verdicts import Judged
from gpureg.io.files import PathLike
from gpureg.io.tables.csv_files import write_table
from gpureg.quality.measures.overlap import label_overlaps

DICE, SUBJECT_DICE = "dice.csv", "dice_by_subject.csv"


@dataclass(frozen=True)
class Validation(Judged):
    """`dice[fusion][label]` is the mean over the atlases that have the label."""

    folder: Path
    dice: dict[str, dict[int, float]]
    failures: dict[str, str]

    def __str__(self) -> str:
        means = (f"{name} {np.mean([*dice.values()]):.3f}" for name, dice in self.dice.items())
        return f"Mean Dice: {', '.join(means)}"


def leave_one_out(
    atlases: AtlasSources, output: PathLike, *, extract_brain: bool = False, **options: Any
) -> Validation:
    """Segment each atlas from the others, and score every fusion against its own labels.

    Parameters
    ----------
    atlases : path or iterable of (image, labels)
        A CSV table with the columns image and labels, or pairs of paths or `Volume`s.
    output : path
        The folder for the results. Earlier ones are replaced only when these are whole.
    extract_brain : bool
        Fuse brain masks in place of the labels.
    **options
        How to register, and where: see `help(gpureg.cohort)`.

    Returns
    -------
    Validation
        The Dice of each fusion; `print` it for a summary.
    """
    study = Study(output, **options)
    entries, unsaved = atlas_entries(atlases)
    study.protect((DICE, SUBJECT_DICE), entries, table_of(atlases))
    with study:
        usable = admit_atlases(study, with_volumes_saved(study, entries, unsaved), fewest=2)
        targets = {atlas.id: atlas for atlas in sorted(usable, key=lambda atlas: atlas.id)}
        images = {name: atlas.image for name, atlas in targets.items()}
        jobs = {
            name: partial(_score, study.store, targets[name], others, extract_brain)
            for name, others in register_atlases(study, images, usable, skip_own=True).items()
        }
        if not (scores := study.each("Fusing the labels", jobs)):
            study.give_up("no atlas could be segmented from different ones", "atlases")
        means = _write_scores(scores, study.results)
    dice = {f: {label: row[i] for label, row in means.items()} for i, f in enumerate(FUSIONS)}
    return Validation(study.output, dice, study.failures, verdicts=study.verdicts)


def _score(
    store: Store, target: Atlas, others: list[Atlas], as_masks: bool
) -> dict[int, list[float]]:
    """Each label's Dice under each fusion."""
    labelling, scores = Labelling(store, target.image, others, as_masks), defaultdict(list)
    truth = on_grid(target.read(as_masks), target.image.grid, "nearest").data
    for fusion in FUSIONS:
        for label, overlap in label_overlaps(truth, labelling.fuse(fusion)[0].data).items():
            scores[label].append(overlap.dice)
    return dict(scores)


def _write_scores(
    scores: dict[str, dict[int, list[float]]], folder: Path
) -> dict[int, list[float]]:
    by_label, rows = defaultdict(list), []
    for name, own in scores.items():
        for label, dice in own.items():
            by_label[label].append(dice)
            rows.append((name, label, *np.round(dice, 4)))
    write_table(folder / SUBJECT_DICE, ("id", "label", *FUSIONS), rows)
    means = {label: np.mean(by_label[label], axis=0).tolist() for label in sorted(by_label)}
    summary = [(label, len(by_label[label]), *np.round(row, 4)) for label, row in means.items()]
    write_table(folder / DICE, ("label", "subjects", *FUSIONS), summary)
    return means
