"""A whole piece of work in one file: its inputs, its stages, its finished runs and its view.

The file is a zip of `work.json` and the `.npy` arrays that it names. The inputs are inside, so it
opens on another computer, and a mask that was painted is not lost.
"""

import json
import zipfile
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from gpureg.backends import Backend
from gpureg.errors import InputError
from gpureg.geometry import Curves, Mesh, Points, Shape, Volume
from gpureg.io.files import PathLike, check_version, reading, writing
from gpureg.io.transforms.native import decode, encode, read_manifest
from gpureg.problem.inputs import Pair
from gpureg.run.job import LISTS, SINGLES, Job, Nudge, inputs_of, start_of
from gpureg.run.preset import Position, Preset
from gpureg.run.preset_files import preset_from_table, preset_to_table
from gpureg.run.progress import Progress
from gpureg.run.result import Result
from gpureg.run.shelf import Shelf
from gpureg.transforms.chain import chain, pieces_of
from gpureg.transforms.transform import Transform

VERSION = 2
SUFFIX = ".gpuregwork"
_MANIFEST, _FORMAT = "work.json", "gpureg-work"
_LATER_FACTS = ("axes", "unit", "interval", "channel_names")
"""Of a volume; version 1 did not keep them."""

_Item = Volume | Shape | Transform

Readings = list[tuple[int, dict[str, float]]]
"""Scores such as Dice, each after the index of the iteration at which it was taken."""


@dataclass(frozen=True)
class SavedRun:
    job: Job[Any]
    result: Result
    readings: Readings
    name: str = ""


@dataclass(frozen=True)
class Work:
    """`runs` is gone through once, so it may fetch each when asked. `view` holds plain values.

    `is_automatic` says that nobody chose the stages, and `preset` is only what they came to.
    """

    job: Job[Any]
    preset: Preset
    runs: Iterable[SavedRun] = ()
    view: dict[str, Any] = field(default_factory=dict)
    is_automatic: bool = False


def save_work(work: Work, path: PathLike, shelf: Shelf | None = None) -> None:
    """With a `shelf`, the volumes' voxels go there, and the file opens only with it."""
    items: list[_Item] = []
    with writing(path) as file, zipfile.ZipFile(file, "w") as archive:
        manifest = {
            "format": _FORMAT,
            "version": VERSION,
            "job": encode(_job_table(work.job, items), archive),
            "preset": preset_to_table(work.preset),
            "is_automatic": work.is_automatic,
            "view": work.view,
            "runs": [encode(_run_table(run, items), archive) for run in work.runs],
        }
        tables = [_item_table(item) for item in items]
        for table in tables:
            if shelf is not None and "data" in table:
                table["data"] = shelf.put(table["data"], path)
        manifest["items"] = encode(tables, archive)
        archive.writestr(zipfile.ZipInfo(_MANIFEST), json.dumps(manifest))


def load_work(path: PathLike, shelf: Shelf | None = None) -> Work:
    with reading(path) as file, zipfile.ZipFile(file) as archive:
        manifest = read_manifest(archive, _MANIFEST)
        if manifest.get("format") != _FORMAT:
            raise InputError("it is not a saved piece of work")
        check_version(manifest.get("version"), VERSION)
        try:
            job, runs, tables = decode([manifest[key] for key in ("job", "runs", "items")], archive)
            for table in tables:
                if isinstance(table.get("data"), str):
                    if shelf is None:
                        raise InputError("it is part of a recovery copy: restore it from the dock")
                    table["data"] = shelf.get(table["data"])
            items = [_item(table) for table in tables]
            preset, view = preset_from_table(manifest["preset"]), dict(manifest["view"])
            runs = [_run(run, items) for run in runs]
            return Work(_job(job, items), preset, runs, view, bool(manifest.get("is_automatic")))
        except (LookupError, TypeError, AttributeError) as error:
            raise InputError("it is damaged: a part of it is missing") from error


def _item_table(item: _Item) -> dict[str, Any]:
    if isinstance(item, Transform):
        return {"transform": _parts(item)}
    if isinstance(item, Volume):
        facts = item.facts | {"channel_names": list(item.channel_names)}
        return {"data": item.data.reshape(item.shape), "grid": item.grid, **facts}
    return {key: value for key, value in vars(item).items() if key != "header"}


def _item(table: dict[str, Any]) -> _Item:
    if "transform" in table:
        return Transform(*table["transform"])
    name = str(table["name"])
    if "data" in table:
        facts = {key: table[key] for key in _LATER_FACTS if key in table}
        return Volume(table["data"], table["grid"], name=name, rgb=bool(table["rgb"]), **facts)
    if "faces" in table:
        return Mesh(table["vertices"], table["faces"], name=name)
    if "lengths" in table:
        return Curves(table["vertices"], table["lengths"], name=name)
    return Points(table["vertices"], tuple(map(str, table["labels"])), name=name)


def _job_table(job: Job[Any], items: list[_Item]) -> dict[str, Any]:
    """Things become their places in `items`, which grows, so that runs share their inputs."""

    def number(item: _Item, *_: str) -> int:
        if item not in items:
            items.append(item)
        return items.index(item)

    table = asdict(replace(job.converted(number), init=None))
    return table | {"init": None if job.init is None else number(job.init)}


def _job(table: dict[str, Any], items: list[_Item]) -> Job[Any]:
    def pair(entry: dict[str, Any]) -> Pair[int | None]:
        metric = str(entry.get("metric", ""))
        return Pair(entry["fixed"], entry["moving"], float(entry["weight"]), metric)

    parts: dict[str, Any] = {name: pair(table[name]) for name in SINGLES}
    parts |= {name: tuple(map(pair, table[name])) for name in LISTS}
    given: Any = table["init"]
    # Version 1 kept a start with each job.
    init: Any = items[given] if isinstance(given, int) else given and Transform(*given)
    job: Job[int] = Job(
        **parts,
        landmark_start=str(table["landmark_start"]),
        landmark_term=bool(table["landmark_term"]),
        landmarks_off=tuple(map(int, table.get("landmarks_off", ()))),
        is_placing=bool(table.get("is_placing")),
        is_oriented=bool(table["is_oriented"]),
        init=init,
        nudge=_nudge(table["nudge"]),
    )
    return job.converted(lambda number, *_: items[number])


def _nudge(table: dict[str, Any]) -> Nudge:
    shift, turn = np.array([table["shift"], table["turn"]], float).reshape(2, 3).tolist()
    stretch = np.array(table.get("stretch", Nudge().stretch), float).reshape(9).tolist()
    return Nudge(tuple(shift), tuple(turn), float(table["scale"]), tuple(stretch))


def _parts(transform: Transform) -> list[Any]:
    return [transform.map, transform.fixed_grid, transform.moving_grid]


def _run_table(run: SavedRun, items: list[_Item]) -> dict[str, Any]:
    result, history = run.result, run.result.history
    return {
        "job": _job_table(run.job, items),
        "name": run.name,
        "transform": _parts(result.transform),
        "inherited": _inherited(result),
        "preset": json.dumps(preset_to_table(result.preset)),
        "backend": [result.backend.name, result.backend.reason],
        "seconds": result.seconds,
        "stopped": result.stopped,
        "warnings": result.warnings,
        "choices": list(result.choices),
        "methods": {str(p.position.stage): p.stage for p in history},
        "metric_names": {str(p.position.stage): p.metric_name for p in history},
        "history": np.array([(*p.position, p.metric, p.fraction_done, p.elapsed) for p in history]),
        "figures": _columns([(index, dict(p.figures)) for index, p in enumerate(history)]),
        "readings": _columns(run.readings),
    }


def _run(table: dict[str, Any], items: list[_Item]) -> SavedRun:
    job, preset = _job(table["job"], items), preset_from_table(json.loads(table["preset"]))
    figures, history = dict(_rows(table["figures"])), []
    for index, (*place, metric, done, elapsed) in enumerate(table["history"].tolist()):
        position = Position(*map(int, place))
        names = (
            # The preset lacks a stage that was undone. Version 1 undid none.
            str(table.get("methods", {}).get(str(position.stage), ""))
            or preset.stages[position.stage].method,
            str(table["metric_names"][str(position.stage)]),
        )
        history.append(Progress(position, *names, metric, figures.get(index, {}), done, elapsed))
    if table["backend"][0] not in ("cpu", "cuda"):
        raise InputError("it is damaged: a run has an unknown backend")
    inputs, transform = inputs_of(job), Transform(*table["transform"])
    init = start_of(job, inputs)
    if count := int(table.get("inherited", 0)):
        init = Transform(chain(*pieces_of(transform.map)[-count:]), *table["transform"][1:])
    result = Result(
        transform, inputs, preset, history, list(map(str, table["warnings"])),
        Backend(str(table["backend"][0]), str(table["backend"][1])), float(table["seconds"]),
        bool(table["stopped"]), init=init, choices=tuple(map(str, table.get("choices", ()))),
    )  # fmt: skip
    return SavedRun(job, result, _rows(table["readings"]), str(table.get("name", "")))


def _inherited(result: Result) -> int:
    """How many of the transform's last pieces are the start of a run that mends another."""
    is_repair = result.preset.stages[0].method == "repair" or not result.history
    return len(pieces_of(result.init.map)) if result.init and is_repair else 0


def _columns(rows: Readings) -> list[list[Any]]:
    """For each name, an array of (index, value): long runs would swell the JSON."""
    names = dict.fromkeys(name for _, values in rows for name in values)
    return [[n, np.array([(i, values[n]) for i, values in rows if n in values])] for n in names]


def _rows(columns: list[list[Any]]) -> Readings:
    rows: dict[int, dict[str, float]] = {}
    for name, column in columns:
        for index, value in column.tolist():
            rows.setdefault(int(index), {})[str(name)] = value
    return sorted(rows.items())
