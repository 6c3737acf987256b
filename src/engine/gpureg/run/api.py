"""The front door: from paths, arrays and names to a run."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias, TypeGuard, TypeVar

import numpy as np

from gpureg.backends import Backend
from gpureg.errors import InputError, collect_warnings
from gpureg.geometry import Grid, Points, Shape, Volume
from gpureg.io.files import PathLike
from gpureg.io.items import read
from gpureg.io.transforms.transform_files import load_transform
from gpureg.problem.inputs import Inputs, Pair
from gpureg.run.memory import check_memory
from gpureg.run.preset import Preset
from gpureg.run.preset_files import load_preset
from gpureg.run.progress import Progress
from gpureg.run.registration import Registration
from gpureg.run.result import Result
from gpureg.transforms.transform import Transform

Source: TypeAlias = Volume | Shape | np.ndarray | PathLike
T = TypeVar("T", Volume, Shape, Points)


def register(fixed: Source | None, moving: Source | None, **options: Any) -> Result:
    """Register `moving` to `fixed` and return the result. The options are those of `prepare`."""
    return prepare(fixed, moving, **options).run()


def prepare(
    fixed: Source | None,
    moving: Source | None,
    *,
    stages: str | Iterable[str] | None = None,
    preset: Preset | PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
    fixed_mask: Source | None = None,
    moving_mask: Source | None = None,
    fixed_frame: int | None = None,
    moving_frame: int | None = None,
    init: Transform | PathLike | None = None,
    channels: Iterable[Sequence[Any]] = (),
    shapes: Iterable[Sequence[Any]] = (),
    landmarks: Sequence[Any] | None = None,
    space: str | None = None,
    backend: str | Backend = "auto",
    threads: int | None = None,
    seed: int | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> Registration:
    """Read and check the inputs, and return a run that has not begun.

    `fixed` and `moving` are paths, `Volume`s, arrays (with 1 mm voxels), or two shapes. `stages`
    such as "affine,flow" replace those of `preset`, and `settings` such as {"flow.step": 0.4}
    go on top. `channels` and `shapes` hold `(fixed, moving)` or `(fixed, moving, weight)`, and
    `landmarks` is one such pair of point sets. `space`, "ras" or "lps", overrides what files of
    shapes and points state. `init` is a transform, its file, or a start that is fitted to the
    landmarks: "landmarks:rigid", "landmarks:similarity", "landmarks:affine" or "landmarks:spline".
    """
    given = {"fixed": fixed, "moving": moving, "fixed_mask": fixed_mask, "moving_mask": moving_mask}
    with collect_warnings() as warnings:
        items = {role: _load(source, role, space) for role, source in given.items()}
        for role, frame in ("fixed", fixed_frame), ("moving", moving_frame):
            if frame is not None:
                with _blaming(role):
                    items[role] = _as(Volume, items[role], role).frame(frame)
        grids = [getattr(items[role], "grid", None) for role in ("fixed", "moving")]
        shape_pairs = [_pair(entry, Shape, "shapes", space, grids) for entry in shapes]
        if isinstance(items["fixed"], Shape) and isinstance(items["moving"], Shape):
            shape_pairs.insert(0, Pair(items.pop("fixed"), items.pop("moving")))
        inputs = Inputs(
            **{role: _volume(items, role) for role in items},
            channels=tuple(_pair(entry, Volume, "channels") for entry in channels),
            shapes=tuple(shape_pairs),
            landmarks=None
            if landmarks is None
            else _pair(landmarks, Points, "landmarks", space, grids),
            sources={role: str(Path(s).absolute()) for role, s in given.items() if _is_path(s)},
        )
        if stages is None and preset is None and (inputs.channels or inputs.shapes):
            stages = "affine,currents" if inputs.images else "currents"
        plan = make_preset(stages, preset, settings, seed)
        check_memory(inputs, plan)
        if init is not None and not isinstance(init, Transform):
            with _blaming("init"):
                init = _start(init, inputs)
    return Registration(
        inputs, plan, init=init, backend=backend, threads=threads, on_progress=on_progress,
        warnings=warnings,
    )  # fmt: skip


def make_preset(
    stages: str | Iterable[str] | None = None,
    preset: Preset | PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
    seed: int | None = None,
) -> Preset:
    plan = preset if isinstance(preset, Preset) else load_preset(preset) if preset else Preset.of()
    plan = plan if stages is None else plan.with_stages(stages)
    plan = plan.with_settings(settings or {})
    return plan if seed is None else replace(plan, seed=seed)


def _start(source: PathLike, inputs: Inputs) -> Transform:
    origin, _, kind = str(source).partition(":")
    if origin != "landmarks" or not kind:
        return load_transform(source, fixed=inputs.grids.fixed, moving=inputs.grids.moving)
    if inputs.landmarks is None:
        raise InputError(f"a start from {source} needs landmarks")
    from gpureg.transforms.landmarks import landmark_start

    points = inputs.landmarks.fixed.vertices, inputs.landmarks.moving.vertices
    return landmark_start(*points, kind, (inputs.grids.fixed, inputs.grids.moving))


@contextmanager
def _blaming(field: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        error.field = field
        raise


def _is_path(source: object) -> TypeGuard[PathLike]:
    return isinstance(source, str | os.PathLike)


def _load(source: Any, field: str, space: str | None, grid: Grid | None = None) -> Any:
    with _blaming(field):
        return read(source, space=space, grid=grid) if _is_path(source) else source


def _volume(items: dict[str, Any], role: str) -> Volume | None:
    """A mask that is a bare array of its image's shape is taken to be on that image's grid."""
    item, image = items[role], items.get(role.removesuffix("_mask"))
    if item is None:
        return None
    if isinstance(image, Volume) and not isinstance(item, Volume | Shape):
        with _blaming(role):
            return Volume(item, image.grid)
    return _as(Volume, item, role)


def _as(kind: type[T], item: Any, field: str) -> T:
    with _blaming(field):
        if not isinstance(item, Volume | Shape):
            item = Volume(item) if kind is Volume else Points(item)
        if not isinstance(item, kind):
            wanted = {Volume: "an image", Shape: "a mesh, curves or points"}.get(kind, "points")
            raise InputError(f"{field} needs {wanted}, and {item.name or 'what was given'} is not")
    return item


def _pair(
    entry: Sequence[Any],
    kind: type[T],
    field: str,
    space: str | None = None,
    grids: Sequence[Grid | None] = (None, None),
) -> Pair[T]:
    if _is_path(entry) or len(entry) not in (2, 3):
        raise InputError(f"unpaired {field}: give fixed, moving and optionally a weight", field)
    weight = float(entry[2]) if len(entry) == 3 else 1.0
    if not 0 <= weight < np.inf:
        raise InputError(f"a weight in {field} must be 0 or more, not {weight}", field)
    fixed, moving = (
        _as(kind, _load(entry[side], field, space, grids[side]), field) for side in (0, 1)
    )
    return Pair(fixed, moving, weight)
