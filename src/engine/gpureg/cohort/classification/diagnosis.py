"""`classify`: tell two diagnoses apart from grey matter (Shamonin 2014)."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gpureg.cohort.classification.feature_files import (
    REGION_IMAGE,
    FeatureFolder,
    RegionFeatures,
    VoxelFeatures,
)
from gpureg.cohort.classification.morphometry import DEFAULT_SMOOTHING, Morphometry
from gpureg.cohort.classification.predictions import (
    ANATOMY,
    FILE_NAMES,
    REGION_WEIGHTS,
    WEIGHTS,
    Classification,
    Prediction,
)
from gpureg.cohort.classification.splits import Diagnoses, Split, splits_of
from gpureg.cohort.classification.svm import LinearSvm
from gpureg.cohort.records import copy_file
from gpureg.cohort.study import Study
from gpureg.cohort.tables import SUBJECTS, read_entries
from gpureg.cohort.templates.building import DEFAULT_ROUNDS, Recipe
from gpureg.cohort.templates.template_space import IMAGE
from gpureg.errors import InputError, require
from gpureg.io.files import PathLike
from gpureg.io.images.volumes import write_volume
from gpureg.io.tables.csv_files import write_table


def classify(
    subjects: PathLike,
    output: PathLike,
    *,
    kind: str | None = None,
    features: PathLike | None = None,
    positive: str | None = None,
    folds: int = 5,
    template: PathLike | None = None,
    atlases: PathLike | None = None,
    method: str = "iterative",
    rounds: int = DEFAULT_ROUNDS,
    fusion: str = "weighted",
    smoothing: float = DEFAULT_SMOOTHING,
    **options: Any,
) -> Classification:
    """Train a linear SVM on a table's diagnoses, and test it on subjects that it has not seen.

    Parameters
    ----------
    subjects : path
        A CSV table with the columns id, image and diagnosis. Its `set` column says who is tested.
    output : path
        The folder for the results. Earlier ones are replaced only when these are whole.
    kind : {"voxel", "region"}, optional
        The features to learn from.
    features : path, optional
        A folder of `features`. Without it they are measured, and each fold builds its own template.
    positive : str, optional
        The diagnosis that patients have; by default the one that is not a word such as "control".
    folds : int
        For cross-validation, where the table's `set` column names nobody to test.
    template : path, optional
        The folder of an earlier template to map the subjects into; none is then built.
    atlases : path, optional
        A table of atlases, which give regions to subjects that have no labels of their own.
    method : {"iterative", "pairwise"}
        How a template is built: "iterative" costs `rounds` + 1 deformable registrations a subject,
        and "pairwise" registers all pairs.
    rounds : int
        Rounds of the iterative template.
    fusion : {"weighted", "staple", "vote", "best"}
        How the atlases' labels are fused.
    smoothing : float
        The FWHM in millimetres by which voxel-wise features are smoothed.
    **options
        How to register, and where: see `help(gpureg.cohort)`.

    Returns
    -------
    Classification
        The predictions and how good they were; `print` it for a summary.
    """
    require("sklearn", "cohort", "classify")
    study, seed = Study(output, **options), (options.get("seed") or 0) % 2**32
    entries = read_entries(subjects, SUBJECTS, required=("diagnosis",))
    diagnoses = Diagnoses(entries, positive)
    splits = splits_of(entries, diagnoses, folds, seed)
    source: _Stored | _Measured
    if features is not None:
        source = _Stored(FeatureFolder.open(Path(features).absolute()), kind)
    else:
        kind, recipe = kind or "voxel", Recipe(method, rounds)
        work = Morphometry(study, entries, [kind], template, atlases, recipe, fusion, smoothing)
        source = _Measured(work, kind)
    study.protect(FILE_NAMES, entries, subjects)
    with study:
        source.begin(study, splits)
        predictions, penalties = [], []
        for split in splits:
            study.heading = f"Fold {split.fold} of {len(splits) - 1}. " if split.fold else ""
            found = source.features_for(study, split)
            train, test = ([n for n in names if n in found.subjects] for names in split[:2])
            diagnoses.check_enough(train)
            is_positive = {name: diagnoses.of[name] == diagnoses.positive for name in train}
            scores, c = study.one(
                "Training", _train_and_test, found.folder, source.kind, is_positive, test, seed,
                None if split.fold else study.results,
            )  # fmt: skip
            penalties.append(c)
            for name, score in zip(test, scores, strict=True):
                guess = diagnoses.positive if score > 0 else diagnoses.negative
                truth = diagnoses.of.get(name, "")
                predictions.append(Prediction(name, truth, guess, score, split.fold))
        result = Classification(
            study.output, source.kind, diagnoses.positive, sorted(predictions), penalties,
            study.failures, verdicts=study.verdicts,
        )  # fmt: skip
        result.write(study.results)
    return result


class _Stored:
    """Features from an earlier run."""

    def __init__(self, stored: FeatureFolder, kind: str | None) -> None:
        self._stored, self.kind = stored, kind or stored.kinds[0]
        if self.kind not in stored.kinds:
            has = " and ".join(stored.kinds)
            raise InputError(f"{stored.folder} has {has} features, and no {kind!r} ones", "kind")

    def begin(self, study: Study, splits: Sequence[Split]) -> None:
        everyone = [*splits[-1].train, *splits[-1].test]
        if self._stored.subjects.keys().isdisjoint(everyone):
            raise InputError(f"{self._stored.folder} has none of the table's ids", "features")
        if self.kind == "voxel":
            _check_unseen(splits, self._stored.subjects, self._stored.members, "features")
        for name in everyone:
            if name not in self._stored.subjects:
                study.leave_out(name, f"it has no features in {self._stored.folder}")

    def features_for(self, study: Study, split: Split) -> FeatureFolder:
        return self._stored


class _Measured:
    """Features that are made now: once, or for each split if it builds a template."""

    def __init__(self, work: Morphometry, kind: str) -> None:
        self._work, self.kind = work, kind
        self._written: FeatureFolder | None = None

    def begin(self, study: Study, splits: Sequence[Split]) -> None:
        work = self._work
        work.measure()
        if self.kind == "voxel" and work.template is not None:
            identities = {name: image.identity for name, image in work.images.items()}
            members = [member.identity for member in work.template.members]
            _check_unseen(splits, identities, members, "template")

    def features_for(self, study: Study, split: Split) -> FeatureFolder:
        work = self._work
        if self._written is None or work.depends_on_training:
            train = {name: work.images[name] for name in split.train if name in work.images}
            self._written = work.write(study.scratch / "features", train)
        return self._written


def _check_unseen(
    splits: Sequence[Split], identities: dict[str, str], members: Collection[str], field: str
) -> None:
    seen = {name for split in splits for name in split.test if identities.get(name) in members}
    if seen:
        raise InputError(
            f"the template was built from {len(seen)} of the subjects to be tested, such as "
            f"{min(seen)}: leave out the {field} folder so that each fold builds its own template, "
            "or build it again after marking the test subjects in a column named set",
            field,
        )


def _train_and_test(
    folder: Path,
    kind: str,
    is_positive: dict[str, bool],
    test: list[str],
    seed: int,
    weights_to: Path | None,
) -> tuple[list[float], float]:
    """The test subjects' scores, and the C that was chosen."""
    train = list(is_positive)
    features = VoxelFeatures(folder, train) if kind == "voxel" else RegionFeatures(folder)
    model = LinearSvm.fit(features.matrix(train), np.array(list(is_positive.values())), seed)
    if weights_to is not None:
        write_volume(features.painted(model.weights), weights_to / WEIGHTS)
        copy_file(folder / (IMAGE if kind == "voxel" else REGION_IMAGE), weights_to / ANATOMY)
        if isinstance(features, RegionFeatures):
            rows = zip(features.labels, model.weights.round(6), strict=True)
            ranked = sorted(rows, key=lambda row: -abs(row[1]))
            write_table(weights_to / REGION_WEIGHTS, ("label", "weight"), ranked)
    return model.scores(features.matrix(test)).tolist(), float(model.c)
