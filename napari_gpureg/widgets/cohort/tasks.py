"""What the Cohort dock can do: each task's fields, and what it shows when it is done."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from napari.utils.colormaps import Colormap

from gpureg import cohort
from gpureg.cohort.classification.predictions import ANATOMY, ROC
from gpureg.cohort.templates.template_space import IMAGE
from gpureg.errors import GpuregError, warn
from gpureg.geometry import Volume
from gpureg.io.images.volumes import read_volume
from napari_gpureg.layers.layer_data import LayerData, layer_data

_MEASURING = ("kind", "template", "method", "rounds", "smoothing", "atlases", "fusion")
_SIGNED = Colormap(
    [
        (0.5, 0.9, 1, 1),
        (0.1, 0.4, 1, 0.9),
        (0.1, 0.4, 1, 0),
        (1, 0.3, 0.1, 0),
        (1, 0.3, 0.1, 0.9),
        (1, 0.9, 0.3, 1),
    ],
    controls=[0, 0.25, 0.42, 0.58, 0.75, 1],
    name="signed weights",
)


@dataclass
class Findings:
    """Made off the GUI thread. `rows` begin with their header; `page` is a file worth opening."""

    words: str
    folder: Path
    layers: list[LayerData] = field(default_factory=list)
    rows: list[Sequence[str]] = field(default_factory=list)
    page: Path | None = None


@dataclass(frozen=True)
class Task:
    """`run` takes the values of its fields, and the options that all tasks share."""

    title: str
    summary: str
    required: tuple[str, ...]
    optional: tuple[str, ...]
    run: Callable[..., Findings]


def _segment(target: Volume, **options: Any) -> Findings:
    done = cohort.segment(target, **options)
    layers = [
        _layer(done.confidence, f"{target.name} confidence", visible=False, contrast_limits=(0, 1)),
        _layer(done.labels, f"{target.name} labels", labels=True),
    ]
    rows = [(str(label), f"{size:,.0f}") for label, size in done.volumes.items()]
    return Findings(str(done), done.folder, layers, [("Label", done.unit), *rows])


def _leave_one_out(**options: Any) -> Findings:
    done = cohort.leave_one_out(**options)
    labels = next(iter(done.dice.values()))
    rows = [(str(i), *(f"{dice[i]:.3f}" for dice in done.dice.values())) for i in labels]
    return Findings(str(done), done.folder, rows=[("Label", *done.dice), *rows])


def _template(**options: Any) -> Findings:
    done = cohort.template(**options)
    return Findings(str(done), done.folder, [_layer(done.image, "template")])


def _features(**options: Any) -> Findings:
    def layers() -> Iterator[LayerData]:
        yield _layer(read_volume(done.folder / IMAGE), "template")
        first = done.subjects[0]
        yield _layer(done.grey(first), f"{first} grey matter", colormap="magma", opacity=0.6)

    done = cohort.features(**options)
    return Findings(str(done), done.folder, list(layers()) if "voxel" in done.kinds else [])


def _classify(compare: Path | None, **options: Any) -> Findings:
    done = cohort.classify(**options)
    words, weights = str(done), done.weights
    if compare is not None:
        try:
            words += f". {cohort.compare(done.folder, compare)}"
        except GpuregError as error:
            warn(str(error))
    limit = float(np.abs(weights.data).max()) or 1.0
    layers = [
        _layer(read_volume(done.folder / ANATOMY), "anatomy"),
        _layer(weights, "weights", colormap=_SIGNED, contrast_limits=(-limit, limit)),
    ]
    words += f". Blue marks where less grey matter speaks for {done.positive}"
    rows = [(p.id, p.diagnosis, p.predicted, f"{p.score:.2f}") for p in done.predictions]
    header = "Subject", "Known", "Found", "Score"
    return Findings(words, done.folder, layers, [header, *rows], done.folder / ROC)


def _batch(**options: Any) -> Findings:
    done = cohort.batch(**options)
    rows = [(name, "", "failed") for name in done.failures] + [
        (name, "" if score.dice is None else f"{score.dice:.3f}", f"{score.similarity:.3f}")
        for name, score in done.scores.items()
    ]
    return Findings(str(done), done.folder, [], [("Pair", "Dice", "Similarity"), *rows], done.page)


def _layer(volume: Volume, name: str, labels: bool = False, **look: Any) -> LayerData:
    data, options, kind = layer_data(volume, name=name, labels=labels)
    return data, options | look, kind


TASKS = {
    "segment": Task(
        "Segment", "Label an image from many atlases.",
        ("target", "atlases"), ("fusion", "extract_brain"), _segment,
    ),
    "leave_one_out": Task(
        "Test the atlases", "Label each atlas from the others, and score every fusion by Dice.",
        ("atlases",), ("extract_brain",), _leave_one_out,
    ),
    "template": Task(
        "Template", "Build a mean image that favours no subject, and map each subject into it.",
        ("subjects",), ("template", "method", "rounds"), _template,
    ),
    "features": Task(
        "Features", "Measure grey matter by voxel, and by region if there are atlases.",
        ("subjects",), _MEASURING, _features,
    ),
    "classify": Task(
        "Classify", "Tell two diagnoses apart from grey matter, in subjects kept out of training.",
        ("subjects",), ("features", "positive", "folds", "compare", *_MEASURING), _classify,
    ),
    "batch": Task(
        "Batch", "Register many pairs, and list the worst first.", ("pairs",), (), _batch
    ),
}  # fmt: skip
