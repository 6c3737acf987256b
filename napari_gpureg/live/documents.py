"""The engine's evaluation, figures and report, for a run in the dock."""

from pathlib import Path
from typing import Any

from gpureg.geometry import Shape
from gpureg.quality.measures.evaluation import Evaluation, evaluate
from gpureg.quality.pictures.figure import Style, save_figure
from gpureg.quality.pictures.html_report import save_report
from gpureg.quality.pictures.panels import Subject
from gpureg.run.job import Job, scored_landmarks
from gpureg.run.preset_files import preset_to_table
from gpureg.run.result import Result


def evaluation_of(job: Job[Any], result: Result) -> Evaluation:
    images = result.inputs.images
    return evaluate(
        result.transform,
        labels=job.labels.both,
        landmarks=scored_landmarks(job),
        fixed=images.fixed if images else None,
    )


def write_figure(job: Job[Any], result: Result, path: Path, style: Style) -> None:
    save_figure(_subject(job, result), path, style)


def write_report(job: Job[Any], result: Result, path: Path) -> None:
    preset, evaluation = preset_to_table(result.preset), evaluation_of(job, result)
    save_report(_subject(job, result), path, result.report, preset, evaluation)


def _subject(job: Job[Any], result: Result) -> Subject:
    images = result.inputs.images
    pairs = (pair.both for pair in (job.main, *job.shapes))
    shapes = tuple(pair for pair in pairs if pair and isinstance(pair[0], Shape))
    return Subject(
        result.transform, (images.fixed, images.moving) if images else None, job.labels.both, shapes
    )
