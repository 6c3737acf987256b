"""What a classification found: its table, its figures, its ROC plot, and its match with another."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpureg.cohort.classification.statistics import area_under_curve, auc_interval, mcnemar
from gpureg.cohort.records import write_record
from gpureg.cohort.verdicts import Judged
from gpureg.errors import InputError
from gpureg.geometry import Volume
from gpureg.io.files import PathLike, writing
from gpureg.io.images.volumes import read_volume
from gpureg.io.tables.csv_files import read_table, write_table

PREDICTIONS, RECORD, ROC, WEIGHTS, ANATOMY, REGION_WEIGHTS = FILE_NAMES = (
    "predictions.csv", "classification.json", "roc.png", "weights.nii.gz", "anatomy.nii.gz",
    "weights.csv",
)  # fmt: skip


class Prediction(NamedTuple):
    """From a model that never saw the subject. A `score` above 0 means the positive diagnosis."""

    id: str
    diagnosis: str
    predicted: str
    score: float
    fold: int | None


@dataclass(frozen=True)
class Classification(Judged):
    """The figures are over the subjects with a known diagnosis; `c` has each model's C."""

    folder: Path
    kind: str
    positive: str
    predictions: list[Prediction]
    c: list[float]
    failures: dict[str, str]

    @property
    def auc(self) -> float:
        """NaN unless both diagnoses were tested."""
        positive, negative = self._scores()
        return area_under_curve(positive, negative) if positive.size and negative.size else np.nan

    @property
    def interval(self) -> tuple[float, float]:
        """The AUC's 95% confidence interval."""
        if np.isnan(self.auc):
            return np.nan, np.nan
        return auc_interval(self.auc, *map(len, self._scores()))

    @property
    def sensitivity(self) -> float:
        return _share(self._scores()[0] > 0)

    @property
    def specificity(self) -> float:
        return _share(self._scores()[1] <= 0)

    @property
    def weights(self) -> Volume:
        """Negative where less grey matter speaks for the positive diagnosis."""
        return read_volume(self.folder / WEIGHTS)

    def __str__(self) -> str:
        if np.isnan(self.auc):
            return f"Predicted {len(self.predictions)} subjects; an AUC needs both diagnoses"
        return (
            f"{self._auc_in_words()} over {sum(map(len, self._scores()))} subjects; sensitivity "
            f"{self.sensitivity:.2f} and specificity {self.specificity:.2f} for {self.positive}"
        )

    def write(self, folder: Path) -> None:
        rows = [
            prediction._replace(score=round(prediction.score, 6)) for prediction in self.predictions
        ]
        write_table(folder / PREDICTIONS, Prediction._fields, rows)
        names = "auc", "auc_low", "auc_high", "sensitivity", "specificity"
        values = self.auc, *self.interval, self.sensitivity, self.specificity
        figures = {n: None if np.isnan(v) else v for n, v in zip(names, values, strict=True)}
        write_record(folder / RECORD, kind=self.kind, positive=self.positive, c=self.c, **figures)
        self._plot(folder / ROC)

    def _scores(self) -> tuple[np.ndarray, np.ndarray]:
        known = [prediction for prediction in self.predictions if prediction.diagnosis]
        scores = np.array([prediction.score for prediction in known])
        is_positive = np.array([p.diagnosis == self.positive for p in known], bool)
        return scores[is_positive], scores[~is_positive]

    def _auc_in_words(self) -> str:
        return "AUC {:.3f} (95% interval {:.3f} to {:.3f})".format(self.auc, *self.interval)

    def _plot(self, path: Path) -> None:
        from matplotlib.figure import Figure
        from sklearn.metrics import roc_curve

        figure = Figure((4.6, 4.8), dpi=150, layout="constrained")
        axes = figure.subplots()
        axes.plot((0, 1), (0, 1), color="0.7", linestyle=":", linewidth=1)
        positive, negative = self._scores()
        if not np.isnan(self.auc):
            truth = np.repeat([1, 0], [positive.size, negative.size])
            false, true, _ = roc_curve(truth, np.concatenate([positive, negative]))
            axes.plot(false, true, color="#1f6fb4", linewidth=2, label=self._auc_in_words())
            at = 1 - self.specificity, self.sensitivity
            axes.plot(*at, "o", color="#d9622b", label="The classifier's threshold")
            axes.legend(loc="lower right", fontsize=8)
        axes.set(xlabel="1 − specificity", ylabel="Sensitivity", aspect="equal")
        axes.spines[["top", "right"]].set_visible(False)
        title = f"{self.kind.title()}-wise: {positive.size} “{self.positive}”, {negative.size} not"
        axes.set_title(title, parse_math=False)
        with writing(path) as file:
            figure.savefig(file)


@dataclass(frozen=True)
class Comparison:
    """How many of the shared `subjects` each run alone got right, and McNemar's exact p value."""

    subjects: int
    only_first: int
    only_second: int
    p_value: float

    def __str__(self) -> str:
        return (
            f"McNemar's test over {self.subjects} subjects: p = {self.p_value:.3g}; only the first "
            f"run got {self.only_first} right, and only the second {self.only_second}"
        )


def compare(first: PathLike, second: PathLike) -> Comparison:
    """McNemar's test between two folders of `classify`, over the subjects that both tested.

    Parameters
    ----------
    first : path
        An output folder of `classify`.
    second : path
        Another.

    Returns
    -------
    Comparison
        The outcome of the test; `print` it for a summary.
    """
    a, b = _verdicts(first), _verdicts(second)
    shared = sorted(a.keys() & b.keys())
    if not shared:
        raise InputError(f"{first} and {second} tested no subject in common", "compare")
    if differing := [name for name in shared if a[name][0] != b[name][0]]:
        raise InputError(f"the two runs give {differing[0]} different diagnoses", "compare")
    only_first = sum(a[name][1] and not b[name][1] for name in shared)
    only_second = sum(b[name][1] and not a[name][1] for name in shared)
    return Comparison(len(shared), only_first, only_second, mcnemar(only_first, only_second))


def _verdicts(folder: PathLike) -> dict[str, tuple[str, bool]]:
    """Each tested subject's diagnosis, and whether the prediction was right."""
    columns = Prediction._fields[:3]
    table = read_table(Path(folder) / PREDICTIONS, columns)
    table.require(*columns)
    rows = ([row.text(column) for column in columns] for row in table.rows)
    return {name: (truth, truth == guess) for name, truth, guess in rows if truth}


def _share(flags: np.ndarray) -> float:
    return float(np.mean(flags)) if len(flags) else np.nan
