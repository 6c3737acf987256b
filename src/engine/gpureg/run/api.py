"""The front door: from paths, arrays and names to a request and its run."""

import inspect
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias, TypeGuard, TypeVar

import numpy as np

from gpureg.backends import Backend
from gpureg.errors import InputError, collect_warnings
from gpureg.geometry import Grid, Points, Shape, Volume
from gpureg.geometry.channels import ChannelChoice
from gpureg.geometry.foreign import from_foreign
from gpureg.io.files import PathLike
from gpureg.io.items import read
from gpureg.io.transforms.transform_files import load_transform
from gpureg.problem.inputs import Pair
from gpureg.run.channel_pairs import named_axes, on_channels
from gpureg.run.job import SIDES, Job, blaming, inputs_of
from gpureg.run.preset import Preset
from gpureg.run.preset_files import load_preset
from gpureg.run.progress import Progress
from gpureg.run.registration import Registration
from gpureg.run.request import AUTO, USUAL_STAGES, Request, plan, preset_of
from gpureg.run.result import Result
from gpureg.transforms.placing import is_point_array, picture_or_volume
from gpureg.transforms.transform import Transform

Source: TypeAlias = Volume | Shape | np.ndarray | PathLike
"""Or an image of nibabel, SimpleITK or ANTsPy, whose types are not imported."""
T = TypeVar("T", Volume, Shape, Points)


def register(fixed: Source | None, moving: Source | None, **options: Any) -> Result:
    """Register `moving` to `fixed`. The options are given by keyword.

    {parameters}

    Returns
    -------
    Result
        Its `transform` maps fixed points to moving points, `warped` is the moving image on the
        fixed grid, and `save` writes a folder.

    Raises
    ------
    InputError
        An input cannot be used, no stage would read it, or the job would not fit in memory.
    BackendError
        The backend that was asked for is missing, or fails.

    Examples
    --------
    >>> result = gpureg.register("fixed.nii.gz", "moving.nii.gz", stages="rigid,flow")
    >>> labels = result.apply(gpureg.read("moving_labels.nii.gz"), labels=True)
    >>> result.save("out")
    """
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
    use_channel: ChannelChoice | None = None,
    fixed_channel: ChannelChoice | None = None,
    axes: str | None = None,
    init: Transform | PathLike | None = None,
    channels: Iterable[Sequence[Any]] = (),
    shapes: Iterable[Sequence[Any]] = (),
    landmarks: Sequence[Any] | None = None,
    space: str | None = None,
    backend: str | Backend = "auto",
    device: int | None = None,
    threads: int | None = None,
    seed: int | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> Registration:
    """Read and check the inputs as `register` does, and return a run that has not begun.

    Parameters
    ----------
    fixed : path, image, array, shape or None
        What stays in place. An image is a `Volume`, or one of nibabel, SimpleITK or ANTsPy. A shape
        is a `Mesh`, `Curves` or `Points`. An array of two or three columns is points, bytes shaped
        (rows, columns, 3 or 4) are a colour picture, and any other array has 1 mm voxels.
        `None` where `channels` or `shapes` are all that there is.
    moving : path, image, array, shape or None
        What is brought to it: two images, two shapes, or one of each.
    stages : str or iterable of str, optional
        The methods to run in turn, such as "rigid,ffd"; they replace those of `preset`. With
        neither, "affine,flow" runs, and `currents` in the place of `flow` for channels or shapes.
    preset : str, path or Preset, optional
        A built-in preset's name, a saved `preset.toml`, an elastix parameter file, or another
        result's `preset`.
    settings : mapping, optional
        Values that go on top, such as {"flow.step": 0.4}; "2.step" means the second stage.
    fixed_mask, moving_mask : path, image or array, optional
        Only what lies inside is matched. An array is on the grid of its image.
    fixed_frame, moving_frame : int, optional
        The frame of a series, from 0; with `use_channel`, the time point.
    use_channel : int, str, sequence or mapping, optional
        For images with channels, those to match: a number from 0 or a name, several of them, or
        each with its weight, as {"nuclei": 1, "actin": 0.5}. All are carried.
    fixed_channel : int, str or sequence, optional
        The fixed image's channels, in the same order, where they are not those of `use_channel`.
    axes : str, optional
        What the images' axes are, the slowest first, such as "zcyx": for arrays, and for files
        that do not say. It holds for each image that has as many.
    init : Transform, path or str, optional
        The start: a transform, its file, or one that is fitted to `landmarks`: "landmarks:rigid",
        "landmarks:similarity", "landmarks:affine" or "landmarks:spline".
    channels : iterable of tuple
        Further pairs of images, each `(fixed, moving)`, `(fixed, moving, weight)` or
        `(fixed, moving, weight, metric)`. Without a metric, each stage uses its own.
    shapes : iterable of tuple
        Pairs of meshes, curves or points, each `(fixed, moving)` or `(fixed, moving, weight)`.
        With a weight of 0 a pair is only carried along.
    landmarks : tuple, optional
        `(fixed, moving)` point sets, paired by name or else in order, and optionally a weight.
    space : {"ras", "lps"}, optional
        Overrides what files of shapes and points state.
    backend : {"auto", "cpu", "cuda"}
        Where to compute. "auto" uses a GPU that works, and finishes on the CPU if that fails.
    device : int, optional
        Which GPU, from 0; by default the caller's current one.
    threads : int, optional
        CPU threads; all by default.
    seed : int, optional
        For the random samples; by default the preset's, or 0.
    on_progress : callable, optional
        Called with a `Progress` after each iteration, on the running thread.

    Returns
    -------
    Registration
        To `run`, or to `start` on a worker thread and then pause, tune or stop.
    """
    channels = list(channels)
    inputs = read_request(
        fixed, moving, fixed_mask=fixed_mask, moving_mask=moving_mask, fixed_frame=fixed_frame,
        moving_frame=moving_frame, init=init, channels=channels, shapes=shapes,
        landmarks=landmarks, space=space, use_channel=use_channel, fixed_channel=fixed_channel,
        axes=axes,
    )  # fmt: skip
    request = with_method(inputs, stages, preset, settings, seed)
    # Channels of one image are intensities, and not the probability maps that `currents` is for.
    if request.is_automatic and request.job.channels and not (channels or request.job.shapes):
        request = replace(request, stages=USUAL_STAGES)
    request = replace(request, backend=backend, device=device, threads=threads)
    return Registration(plan(request), on_progress)


# The options are documented once. Python's -OO leaves no docstrings.
if register.__doc__ and prepare.__doc__:
    _PARAMETERS = inspect.cleandoc(prepare.__doc__).split("\n\n")[1]
    register.__doc__ = inspect.cleandoc(register.__doc__).replace("{parameters}", _PARAMETERS)


def read_request(
    fixed: Source | None,
    moving: Source | None,
    *,
    fixed_mask: Source | None = None,
    moving_mask: Source | None = None,
    fixed_frame: int | None = None,
    moving_frame: int | None = None,
    use_channel: ChannelChoice | None = None,
    fixed_channel: ChannelChoice | None = None,
    axes: str | None = None,
    init: Transform | PathLike | None = None,
    channels: Iterable[Sequence[Any]] = (),
    shapes: Iterable[Sequence[Any]] = (),
    landmarks: Sequence[Any] | None = None,
    space: str | None = None,
) -> Request:
    """A request for these inputs, with every file read and nothing else chosen."""
    given = {"fixed": fixed, "moving": moving, "fixed_mask": fixed_mask, "moving_mask": moving_mask}
    channels, shapes = list(channels), list(shapes)
    with collect_warnings() as warnings:
        items = {role: _load(source, role, space) for role, source in given.items()}
        if axes:
            items |= named_axes(items, axes)
        for role in SIDES:
            if not isinstance(items[role], Volume | Shape | None) and is_point_array(items[role]):
                items[role] = _as(Points, items[role], role)
        grids = [getattr(items[role], "grid", None) for role in SIDES]
        for role in items:
            if not (role in SIDES and isinstance(items[role], Shape)):
                items[role] = _volume(items, role)
        job: Job[Any] = Job(
            main=Pair(items["fixed"], items["moving"]),
            masks=Pair(items["fixed_mask"], items["moving_mask"]),
            channels=tuple(_pair(entry, Volume, "channels") for entry in channels),
            shapes=tuple(_pair(entry, Shape, "shapes", space, grids) for entry in shapes),
        )
        job = on_channels(job, Pair(fixed_frame, moving_frame), use_channel, fixed_channel)
        if landmarks is not None:
            points = _pair(landmarks, Points, "landmarks", space, grids)
            job = replace(job, landmarks=points, landmark_term=True)
        job = _with_start(job, init)
    pairs = {f"channel_{n}": entry for n, entry in enumerate(channels, 1)}
    pairs |= {f"shape_{n}": entry for n, entry in enumerate(shapes, 1)}
    for name, entry in (pairs | {"landmarks": () if landmarks is None else landmarks}).items():
        given |= {f"{side}_{name}": source for side, source in zip(SIDES, entry, strict=False)}
    sources = {role: str(Path(s).absolute()) for role, s in given.items() if _is_path(s)}
    return Request(job, sources=sources | _file_source("start", init), warnings=tuple(warnings))


def with_method(
    request: Request,
    stages: str | Iterable[str] | None,
    preset: Preset | PathLike | None,
    settings: Mapping[str, Any] | None,
    seed: int | None,
) -> Request:
    with collect_warnings(list(request.warnings)) as warnings:
        preset = None if preset == AUTO else preset
        chosen = preset if isinstance(preset, Preset) else load_preset(preset) if preset else None
    return replace(
        request,
        stages=stages if isinstance(stages, str | None) else tuple(stages),
        preset=chosen,
        settings=dict(settings or {}),
        seed=seed,
        sources={**request.sources, **_file_source("preset", preset)},
        warnings=tuple(warnings),
    )


def make_preset(
    stages: str | Iterable[str] | None = None,
    preset: Preset | PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
    seed: int | None = None,
) -> Preset:
    """What these options come to for two plain images."""
    return preset_of(with_method(Request(), stages, preset, settings, seed))


def _with_start(job: Job[Any], init: Transform | PathLike | None) -> Job[Any]:
    if init is None or isinstance(init, Transform):
        return replace(job, init=init)
    origin, _, kind = str(init).partition(":")
    if origin == "landmarks" and kind:
        if not job.landmarks.both:
            raise InputError(f"a start from {init} needs landmarks", "init")
        return replace(job, landmark_start=kind)
    grids = inputs_of(job).grids
    with blaming("init"):
        return replace(job, init=load_transform(init, fixed=grids.fixed, moving=grids.moving))


def _is_path(source: object) -> TypeGuard[PathLike]:
    return isinstance(source, str | os.PathLike)


def _file_source(role: str, source: object) -> dict[str, str]:
    """For an option that may also be a name or an object."""
    with suppress(OSError):
        if _is_path(source) and Path(source).is_file():
            return {role: str(Path(source).absolute())}
    return {}


def _load(source: Any, field: str, space: str | None, grid: Grid | None = None) -> Any:
    with blaming(field):
        return read(source, space=space, grid=grid) if _is_path(source) else from_foreign(source)


def _volume(items: dict[str, Any], role: str) -> Volume | None:
    """A mask that is a bare array of its image's shape is taken to be on that image's grid."""
    item, image = items[role], items.get(role.removesuffix("_mask"))
    if item is None:
        return None
    if isinstance(image, Volume) and not isinstance(item, Volume | Shape):
        with blaming(role):
            return Volume(item, image.grid)
    return _as(Volume, item, role)


def _as(kind: type[T], item: Any, field: str) -> T:
    with blaming(field):
        if not isinstance(item, Volume | Shape):
            item = picture_or_volume(item) if kind is Volume else Points(item)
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
) -> Pair[Any]:
    extras = ("a weight", "a metric") if kind is Volume else ("a weight",)
    if _is_path(entry) or not 2 <= len(entry) <= 2 + len(extras):
        message = f"unpaired {field}: give fixed, moving and optionally {' and '.join(extras)}"
        raise InputError(message, field)
    try:
        weight = float(entry[2]) if len(entry) > 2 else 1.0
    except (TypeError, ValueError):
        raise InputError(f"a weight in {field} must be a number, not {entry[2]!r}", field) from None
    metric = entry[3] if len(entry) > 3 and entry[3] is not None else ""
    if not isinstance(metric, str):
        raise InputError(f"a metric in {field} must be a name, not {metric!r}", field)
    fixed, moving = (
        _as(kind, _load(entry[side], field, space, grids[side]), field) for side in (0, 1)
    )
    return Pair(fixed, moving, weight, metric)
