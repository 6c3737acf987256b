"""`register_series`: checking what was asked for, and choosing the way to do it."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from gpureg.backends import select_backend
from gpureg.backends.threads import thread_count, thread_limit
from gpureg.errors import InputError, collect_warnings, warn
from gpureg.geometry import Volume
from gpureg.geometry.channels import ChannelChoice, chosen_channels
from gpureg.geometry.foreign import from_foreign
from gpureg.geometry.grid import check_kernel_limit
from gpureg.geometry.units import PIXEL
from gpureg.io.files import PathLike
from gpureg.io.images.volumes import read_volume
from gpureg.run.api import with_method
from gpureg.run.job import Job, Pair
from gpureg.run.preset import Preset
from gpureg.run.request import Request, plan, preset_of
from gpureg.series import films, parallel
from gpureg.series.motion import FrameMotion
from gpureg.series.movie import open_movie
from gpureg.series.result import SeriesResult, in_words
from gpureg.series.run import Frame, Run
from gpureg.series.sections import align_sections
from gpureg.series.template import KINDS, Layout
from gpureg.series.transforms import check_interpolation
from gpureg.transforms.transform import Transform

_NAMED = "first", "middle", "mean", "previous"
_SHORTEST_SIDE = 8
# A smaller frame's time goes to Python itself, which threads cannot share.
_FEWEST_VOXELS_FOR_THREADS = 100_000


def register_series(
    movie: Any,
    *,
    reference: Any = None,
    stages: str | Iterable[str] | None = None,
    preset: Preset | PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
    use_channel: ChannelChoice | None = None,
    axes: str | None = None,
    sections: bool = False,
    interpolation: str = "cubic",
    seed: int | None = None,
    backend: str = "auto",
    device: int | None = None,
    threads: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    on_frame: Callable[[FrameMotion], None] | None = None,
    on_progress: Callable[[float, str], None] | None = None,
    stop: threading.Event | None = None,
) -> SeriesResult:
    """Correct the motion in a film of 2D or 3D frames, or align serial sections.

    Parameters
    ----------
    movie : path, list, Volume or array
        A file, a folder of numbered files, a list of files or images, or an image. Frames are
        read one at a time.
    reference : {"mean", "first", "middle", "previous"}, int, path or Volume, optional
        What the frames are aligned with; by default the mean. A number is a frame's, from 0.
        For `sections` it is a volume that gives the stack its shape.
    stages : str or sequence of str, optional
        By default "rigid". A leading "translation", "rigid", "similarity" or "affine" is fitted by
        the series' own quick method, and the others run on each frame as in `register`.
    preset, settings, seed
        As for `register`. A stage that they name runs as in `register`, after the quick fit.
    use_channel : int, str, sequence or mapping, optional
        The channel to register on, or several with weights. By default the mean of all.
    axes : str, optional
        A letter for each axis, the slowest first, such as "tyx", "tzyx" or "tcyx".
    sections : bool, optional
        The slices are serial sections: each is aligned with its neighbours.
    interpolation : {"cubic", "linear", "nearest"}, optional
        For the result's `aligned`.
    backend, device, threads
        As for `register`. The quick fit always runs on the CPU.
    workers, scheduler : optional
        Start this many local Dask workers, or use the scheduler at this address.
    on_frame : callable, optional
        Called on this thread with each frame's `FrameMotion` when it is done, not in order. The
        result has the final verdicts.
    on_progress : callable, optional
        Called with the fraction that is done and a line of text.
    stop : threading.Event, optional
        Once it is set, the result is returned with the frames that are done.

    Returns
    -------
    SeriesResult

    Examples
    --------
    >>> result = gpureg.register_series("film.tif", stages="translation")
    >>> result.save("out")
    """
    if workers is not None and scheduler is not None:
        raise InputError("give a number of workers or a scheduler, not both", "workers")
    if workers is not None and workers < 1:
        raise InputError(f"workers must be 1 or more, not {workers}", "workers")
    with collect_warnings(), thread_limit(threads):
        opened = open_movie(movie, axes, sections)
        grid = opened.grid
        check_kernel_limit(grid, "a frame")
        if sorted(grid.shape)[1] < _SHORTEST_SIDE:
            size = " x ".join(map(str, grid.shape))
            raise InputError(f"frames of {size} are too small to align: check --axes", "axes")
        if use_channel is not None:
            chosen_channels(opened.volume, use_channel)
        kind, request = _method(stages, preset, settings, seed)
        request = request and replace(request, backend=backend, device=device)
        is_on_card = scheduler is None and select_backend(backend, device).name == "cuda"
        run = Run(
            opened, Layout(grid, kind), request, use_channel, on_frame, on_progress,
            stop or threading.Event(),
        )  # fmt: skip
        is_alone = is_on_card if request else grid.size < _FEWEST_VOXELS_FOR_THREADS
        runner: films.Runner = partial(
            parallel.on_threads, threads=1 if is_alone else thread_count()
        )
        if workers or scheduler:
            if sections or _is_named(reference, "previous"):
                raise InputError(
                    "each frame waits for its neighbour here, so workers cannot help", "workers"
                )
            runner = partial(
                parallel.on_dask, workers=workers, scheduler=scheduler, backend=backend,
                device=device, threads=threads,
            )  # fmt: skip
        check_interpolation(interpolation)
        image = _align(run, reference, runner)
        is_file = isinstance(reference, str | os.PathLike) and os.path.exists(reference)  # noqa: PTH110
        result = SeriesResult(
            opened, run.finished(), run.gauge, image, interpolation,
            "cpu" if scheduler else backend, None if scheduler else device,
            (*opened.paths, *([Path(reference)] if is_file else [])),
        )  # fmt: skip
        if result.flagged:
            warn(in_words(result.flagged))
    return result


def _method(
    stages: str | Iterable[str] | None,
    preset: Preset | PathLike | None,
    settings: Mapping[str, Any] | None,
    seed: int | None,
) -> tuple[str, Request | None]:
    """The kind of the quick fit, and the request for whatever follows it."""
    stages = "rigid" if stages is None and preset is None else stages
    request = with_method(Request(warns_of_verdict=False), stages, preset, settings, seed)
    if request.is_automatic:
        raise InputError("auto chooses for a pair: name a series' stages, such as rigid", "stages")
    chosen = preset_of(request)
    first, *others = chosen.stages
    kind = first.method if first.method in KINDS else "translation"
    if first.method in KINDS and first == Preset.of(kind).stages[0]:
        if not others:
            return kind, None
        chosen = replace(chosen, stages=tuple(others))
    return kind, Request(preset=chosen, warns_of_verdict=False)


def _align(run: Run, reference: Any, runner: films.Runner) -> np.ndarray | None:
    """Returns the image that was the reference; `None` if the run was stopped before it had one."""
    count, reference = len(run.movie), from_foreign(reference)
    if isinstance(reference, str) and reference.lstrip("-").isdecimal():
        reference = int(reference)
    if run.movie.sections:
        if isinstance(reference, Integral) or _is_named(reference, *_NAMED):
            raise InputError("the reference for sections is a volume, or none", "reference")
        volume = None if reference is None else _placed(run, reference)
        return align_sections(run, volume)
    if reference is None or _is_named(reference, "mean"):
        if (found := films.refined_mean(run)) is None:
            return None
        image, origin = found
    elif isinstance(reference, Integral):
        if not 0 <= (origin := int(reference)) < count:
            raise InputError(f"the series has frames 0 to {count - 1}, not {origin}", "reference")
        if (frame := run.read(origin)) is None:
            raise InputError(f"frame {origin} is no reference: {run.fault(origin)}", "reference")
        image = frame.values
    elif _is_named(reference, *_NAMED):
        frame = _usable_near(run, count // 2 if reference == "middle" else 0)
        image, origin = frame.values, frame.index
        if reference == "previous":
            films.align_in_turn(run, frame)
            return image
    else:
        image, origin = _placed(run, reference).data, 0
    if run.request is not None:
        # Stages that cannot run are refused once, not for each frame.
        fixed = Volume(image, run.layout.grid)
        plan(replace(run.request, job=Job(main=Pair(fixed, fixed))))
    films.align_with(run, image, origin, runner)
    return image


def _is_named(reference: Any, *names: str) -> bool:
    return isinstance(reference, str) and reference in names


def _usable_near(run: Run, index: int) -> Frame:
    for other in sorted(range(len(run.movie)), key=lambda other: abs(other - index)):
        if (frame := run.read(other)) is not None:
            return frame
    raise run.no_frames()


def _placed(run: Run, reference: Any) -> Volume:
    """On the movie's grid: by their headers, or voxel for voxel if one of them has no size."""
    movie = run.movie.volume
    if isinstance(reference, str | os.PathLike):
        if not os.path.exists(str(reference).rpartition("#")[0] or reference):  # noqa: PTH110
            message = f"the reference {reference} is no file, frame number or one of "
            raise InputError(message + ", ".join(_NAMED), "reference")
        reference = read_volume(reference)
    elif not isinstance(reference, Volume):
        reference = Volume(reference, axes="zyx"[-np.ndim(reference) :])
    if set(reference.axes) & set("tf") or reference.grid.ndim != movie.grid.ndim:
        raise InputError(f"the reference must be one {movie.grid.ndim}D image", "reference")
    values = run.grey(reference)
    if values.shape == movie.grid.shape and PIXEL in (reference.unit, movie.unit):
        return Volume(values, movie.grid)
    onto = Transform.from_matrix(np.eye(4), movie.grid, reference.grid)
    return onto.apply(Volume(values, reference.grid), fill=np.nan)
