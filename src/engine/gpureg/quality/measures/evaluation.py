"""Everything that is measured of a registration, as tables."""

import math
from collections.abc import Sequence
from dataclasses import asdict, astuple, dataclass
from typing import Any, NamedTuple

import numpy as np

from gpureg.errors import InputError, warn
from gpureg.geometry import Points, Volume
from gpureg.geometry.foreign import from_foreign
from gpureg.geometry.intensities import is_grey
from gpureg.geometry.pairing import paired
from gpureg.quality.measures.distances import landmark_errors, surface_distances
from gpureg.quality.measures.folding import Folding, folding
from gpureg.quality.measures.overlap import label_overlaps
from gpureg.transforms.affine import Affine
from gpureg.transforms.placing import map_to
from gpureg.transforms.resample import resample
from gpureg.transforms.transform import Transform

VERSION = 1
CSV_HEADER = ("measure", "of", "value")
_LABEL_HEADER = ("Label", "Dice", "Target overlap", "95% surface distance (mm)")


class TextTable(NamedTuple):
    title: str
    header: tuple[str, ...]
    rows: Sequence[tuple[str, ...]]


@dataclass(frozen=True)
class LabelScore:
    """The distance is NaN for a label that the carried map lacks."""

    dice: float
    target_overlap: float
    surface_distance_95_mm: float


@dataclass(frozen=True)
class Evaluation:
    """`labels` is by id; `landmarks` has each pair's name and its error in millimetres."""

    labels: dict[int, LabelScore]
    landmarks: list[tuple[str, float]]
    folding: Folding | None
    is_mirrored: bool = False

    @property
    def mean(self) -> LabelScore:
        """Over the labels. A lost label counts as 0 in the overlaps, and not in the distance."""
        scores = np.array([astuple(score) for score in self.labels.values()]).reshape(-1, 3)
        return LabelScore(*(_mean(column[np.isfinite(column)]) for column in scores.T))

    def summary(self) -> TextTable:
        rows: list[tuple[str, ...]] = []
        if self.labels:
            rows.append(("Labels", str(len(self.labels))))
            names = "Mean Dice", "Mean target overlap", "Mean 95% surface distance (mm)"
            rows += zip(names, _cells(self.mean), strict=True)
        if self.landmarks:
            rows.append(("Landmark pairs", str(len(self.landmarks))))
            for name, error in self._landmark_statistics().items():
                rows.append((f"{name.capitalize()} landmark error (mm)", _length(error)))
        if folds := self.folding:
            rows.append(("Folded voxels", f"{folds.folded_voxels} ({folds.folded_percent:.3g}%)"))
            rows.append(("Jacobian", f"{folds.min_jacobian:.3g} to {folds.max_jacobian:.3g}"))
        if self.is_mirrored:
            rows.append(("Mirrored", "yes: left and right are swapped, which is no fold"))
        return TextTable("Summary", ("Measure", "Value"), rows)

    def details(self) -> list[TextTable]:
        """A row for each label and for each landmark, where there are any."""
        labels = [(str(label), *_cells(score)) for label, score in self.labels.items()]
        points = [(name, _length(error)) for name, error in self.landmarks]
        tables = (
            TextTable("Labels", _LABEL_HEADER, labels),
            TextTable("Landmarks", ("Landmark", "Error (mm)"), points),
        )
        return [table for table in tables if table.rows]

    def csv_rows(self) -> list[tuple[str, str | int, float]]:
        """Every number, under `CSV_HEADER`."""
        rows: list[tuple[str, str | int, float]] = []
        scores: dict[str | int, LabelScore] = {"mean": self.mean} if self.labels else {}
        for of, score in (*scores.items(), *self.labels.items()):
            rows += [(measure, of, value) for measure, value in asdict(score).items()]
        rows += [("landmark_error_mm", *row) for row in self._landmark_statistics().items()]
        rows += [("landmark_distance_mm", *row) for row in self.landmarks]
        if self.folding:
            rows += [(measure, "", value) for measure, value in asdict(self.folding).items()]
        if self.is_mirrored:
            rows.append(("mirrored", "", 1))
        return rows

    def to_json(self) -> dict[str, Any]:
        return {
            "version": VERSION,
            "mean": _without_nan(self.mean) if self.labels else None,
            "labels": {str(label): _without_nan(score) for label, score in self.labels.items()},
            "landmark_error_mm": self._landmark_statistics() or None,
            "landmarks": [{"name": name, "error_mm": error} for name, error in self.landmarks],
            "folding": asdict(self.folding) if self.folding else None,
            "mirrored": self.is_mirrored,
        }

    def _landmark_statistics(self) -> dict[str, float]:
        errors = [error for _, error in self.landmarks]
        if not errors:
            return {}
        return {"mean": _mean(errors), "median": float(np.median(errors)), "largest": max(errors)}


def evaluate(
    transform: Transform | None = None,
    *,
    labels: tuple[Volume, Volume] | None = None,
    landmarks: tuple[Points, Points] | None = None,
    fixed: Volume | None = None,
) -> Evaluation:
    """Measure overlap, surface distance, landmark error and folding.

    Parameters
    ----------
    transform : Transform, optional
        What to measure. Without it, labels and landmarks are compared where they are.
    labels : (Volume, Volume), optional
        The fixed and the moving label map, each in the space of its own image. Here and for
        `fixed`, an image of nibabel, SimpleITK or ANTsPy will do.
    landmarks : (Points, Points), optional
        The fixed and the moving landmarks, which pair up by name, or else by their order.
    fixed : Volume, optional
        Folds are counted over this image's foreground, or else over the transform's whole grid.

    Returns
    -------
    Evaluation
        Its `labels` has the scores of each label id, `mean` their mean, `landmarks` each pair's
        error in millimetres, `folding` the folds and the Jacobian's range, and `is_mirrored`
        whether the transform's matrix swaps left and right.
    """
    carrier = transform or Transform(Affine(), None, None)
    fixed = from_foreign(fixed)
    if labels is not None:
        labels = from_foreign(labels[0]), from_foreign(labels[1])
    points: list[tuple[str, float]] = []
    if landmarks is not None:
        landmarks = paired(*landmarks)
        # Without their names, they are not paired a second time.
        errors = landmark_errors(carrier, *(Points(side.vertices) for side in landmarks)).tolist()
        names = landmarks[0].labels or [""] * len(errors)
        points = [(names[index] or str(index + 1), error) for index, error in enumerate(errors)]
    scores = {} if labels is None else _label_scores(carrier, *labels)
    folds = None
    if transform is not None:
        grid = transform.fixed_grid or next((v.grid for v in (fixed, *(labels or ())) if v), None)
        folds = None if grid is None else folding(Transform(transform.map, grid, None), fixed)
    return Evaluation(scores, points, folds, bool(np.linalg.det(carrier.map.affine_part()) < 0))


def carried_labels(transform: Transform, fixed: Volume, moving: Volume) -> np.ndarray:
    """Placed as `apply` places them, without its warning of lost ids: the scores show those."""
    placed = map_to(moving, fixed.grid, transform.map, transform.fixed_grid, transform.moving_grid)
    return resample(moving, placed, fixed.grid, "nearest").data


def _label_scores(transform: Transform, fixed: Volume, moving: Volume) -> dict[int, LabelScore]:
    fixed, moving = _label_map(fixed, "fixed"), _label_map(moving, "moving")
    if fixed.grid.ndim != moving.grid.ndim:
        raise InputError("one label map is 2D and the other is 3D", "labels")
    carried = carried_labels(transform, fixed, moving)
    distances = surface_distances(fixed.data, carried, fixed.grid)
    if lost := [str(label) for label, distance in distances.items() if math.isnan(distance)]:
        listed = ", ".join(lost[:8]) + (", ..." if len(lost) > 8 else "")
        warn(f"{len(lost)} of {len(distances)} fixed labels have no match, and score 0: {listed}")
    return {
        label: LabelScore(overlap.dice, overlap.target_overlap, distances[label])
        for label, overlap in label_overlaps(fixed.data, carried).items()
    }


def _label_map(volume: Volume, role: str) -> Volume:
    """With NaN as background."""
    if volume.opaque() is not None and is_grey(volume.data):
        volume = volume.grey()
    name, data = f"the {role} label map {volume.name}".strip(), volume.data
    if volume.frame_count > 1:
        raise InputError(f"{name} is a series or a colour picture; it must hold ids", "labels")
    if data.dtype.kind == "f":
        data = np.nan_to_num(data, posinf=0, neginf=0)
        if (data != data.round()).any():
            raise InputError(f"{name} holds fractions; it must hold whole ids", "labels")
    if not data.any():
        raise InputError(f"{name} is empty", "labels")
    return volume.with_data(data)


def _mean(values: np.ndarray | list[float]) -> float:
    return float(np.mean(values)) if len(values) else math.nan


def _cells(score: LabelScore) -> tuple[str, str, str]:
    return f"{score.dice:.3f}", f"{score.target_overlap:.3f}", _length(score.surface_distance_95_mm)


def _length(value: float) -> str:
    if math.isnan(value):
        return "no match"
    return f"{value:.2g}" if 1e-5 < value < 0.1 else f"{value:.2f}"


def _without_nan(score: LabelScore) -> dict[str, float | None]:
    return {name: None if math.isnan(value) else value for name, value in asdict(score).items()}
