"""`transfer-landmarks`: templates' landmarks, carried to each specimen and laid on its surface."""

import hashlib
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpureg.cohort.records import record_at, write_record
from gpureg.cohort.specimens import Template, read_surface, read_templates, specimens_in
from gpureg.cohort.store import Store
from gpureg.cohort.study import Study
from gpureg.errors import InputError, warn
from gpureg.geometry import Points, Shape
from gpureg.geometry.cells import cells_of
from gpureg.geometry.clouds import lengths, tree_of
from gpureg.geometry.nearest import Projector
from gpureg.geometry.partners import find_partners
from gpureg.io.files import PathLike
from gpureg.io.tables.csv_files import write_table
from gpureg.io.tables.points import write_points
from gpureg.quality.measures.shape_verdict import shape_verdict

TABLE, MARKUPS = "landmarks.csv", ".mrk.json"
_COLUMNS = "id", "landmark", "r", "a", "s", "status", "spread_mm", "projected_mm", "verdict"
_STAGES = "affine,currents"


@dataclass(frozen=True)
class Transfer:
    """`landmarks` are each specimen's, by its id. `doubtful` has the reasons to look at some."""

    folder: Path
    landmarks: dict[str, Points]
    doubtful: dict[str, str]
    failures: dict[str, str]

    @property
    def table(self) -> Path:
        return self.folder / TABLE

    def __str__(self) -> str:
        count = len(self.landmarks)
        doubts = f"; look at {', '.join(self.doubtful)}" if self.doubtful else ""
        return f"Placed the landmarks on {count} specimen{'s' * (count != 1)}{doubts}"


class _Estimate(NamedTuple):
    """One template's landmarks on a specimen, and which lie on a part that the specimen has."""

    points: list[list[float]]
    is_present: list[bool]
    level: str
    reasons: str


def transfer_landmarks(
    specimens: PathLike | Iterable[PathLike],
    templates: Iterable[Sequence[PathLike]],
    output: PathLike,
    *,
    project: bool = True,
    space: str | None = None,
    **options: Any,
) -> Transfer:
    """Write each specimen's landmarks as `output/ID.mrk.json` for Slicer, and all in one table.

    Parameters
    ----------
    specimens : path or iterable of paths
        Meshes, or folders of them. A file's name without its ending is its id.
    templates : iterable of tuple
        Each is `(mesh, landmarks)`, as paths. Several give the median of their estimates.
    output : path
        The folder for the results. Pairs that it holds already are not registered again.
    project : bool, optional
        Move each landmark to the nearest point of the specimen's surface.
    space : {"ras", "lps"}, optional
        Overrides what the files of meshes and landmarks state.
    **options
        How to register, and where: see `help(gpureg.cohort)`. The stages are "affine,currents".

    Returns
    -------
    Transfer
        The `landmarks` by id, the `table`, the `doubtful` specimens and the `failures`.
    """
    if options.get("n4"):
        raise InputError("meshes have no bias field to correct", "n4")
    if options.get("preset") is None and options.get("stages") in (None, "auto"):
        options["stages"] = _STAGES
    study, models, files = (
        Study(output, **options),
        read_templates(templates, space),
        specimens_in(specimens),
    )
    inputs = [*files.values(), *(path for model in models for path in model.files)]
    study.protect([TABLE, *(name + MARKUPS for name in files)], (), *inputs)
    labels, landmarks, doubtful, rows = models[0].landmarks.labels, {}, {}, []
    with study:
        jobs = {
            name: partial(_place, study.store, models, file, space, project)
            for name, file in files.items()
        }
        for name, (points, details, doubts) in study.each("Placing the landmarks", jobs).items():
            landmarks[name] = Points(points, labels, name=name)
            write_points(landmarks[name], study.results / (name + MARKUPS))
            if doubts:
                doubtful[name] = doubts
                warn(f"{name} is doubtful: {doubts}")
            verdict = "doubtful" if doubts else "good"
            columns = zip(labels, points.tolist(), details, strict=True)
            rows += [(name, label, *point, *rest, verdict) for label, point, rest in columns]
        if not landmarks:
            study.give_up("no specimen could be given landmarks", "specimens")
        write_table(study.results / TABLE, _COLUMNS, rows)
    return Transfer(study.output, landmarks, doubtful, study.failures)


def _place(
    store: Store, templates: Sequence[Template], file: Path, space: str | None, project: bool
) -> tuple[np.ndarray, list[tuple[Any, ...]], str]:
    """The points, the table's details of each, and any doubts. Only the best verdicts count."""
    specimen = read_surface(file, space)
    estimates = [_estimate(store, template, specimen, space) for template in templates]
    good = [estimate for estimate in estimates if estimate.level == "good"]
    if not (usable := good or [estimate for estimate in estimates if estimate.level != "failed"]):
        raise InputError(f"no template fits it: {estimates[0].reasons}")
    votes = np.array([estimate.is_present for estimate in usable])
    is_present = votes.sum(axis=0) > 0
    guesses = np.array([estimate.points for estimate in usable])
    guesses[~votes & is_present] = np.nan
    median = np.nanmedian(guesses, axis=0)
    spreads = np.nanmean(lengths(guesses - median), axis=0)
    # The nearest surface to a part that is missing is the broken edge, which is no better guess.
    is_moved = is_present[:, None] & project
    points = np.where(is_moved, Projector(specimen).project(median), median)
    statuses = np.where(is_present, "placed", "missing").tolist()
    details = zip(statuses, spreads.tolist(), lengths(points - median).tolist(), strict=True)
    return points, list(details), "" if good else usable[0].reasons


def _estimate(store: Store, template: Template, specimen: Shape, space: str | None) -> _Estimate:
    """From the store, or else by a registration, whose outcome then goes there."""
    model, marks = read_surface(template.files[0], space), template.landmarks
    key = store.key("landmarks", *map(_digest, (model, marks, specimen)))
    file = store.folder / key[:2] / f"{key}.json"
    with suppress(InputError), record_at(file) as record:
        return _Estimate(*(record[name] for name in _Estimate._fields))
    result = store.run(model, specimen)
    verdict = shape_verdict(result.inputs, result.transform)
    partners, _ = find_partners(model, result.apply(specimen))
    estimate = _Estimate(
        result.transform.map_points(marks.vertices).tolist(),
        partners.is_matched[tree_of(partners.points).query(marks.vertices)[1]].tolist(),
        verdict.level,
        "; ".join(verdict.reasons),
    )
    write_record(file, **estimate._asdict())
    return estimate


def _digest(shape: Shape) -> str:
    return hashlib.sha256(shape.vertices.tobytes() + cells_of(shape).tobytes()).hexdigest()
