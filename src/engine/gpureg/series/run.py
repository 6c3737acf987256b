"""What the ways of aligning a series share: its frames, the stages, and each frame's record."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import median
from typing import NamedTuple

import numpy as np

from gpureg.errors import InputError
from gpureg.geometry import Volume
from gpureg.geometry.channels import ChannelChoice, chosen_channels
from gpureg.methods.catalogue import find_method
from gpureg.run.job import Job, Pair
from gpureg.run.registration import Registration
from gpureg.run.request import Request, plan, preset_of
from gpureg.series.motion import FrameMotion, Gauge, Level, judged
from gpureg.series.movie import Movie
from gpureg.series.shelf import Shelf
from gpureg.series.template import Layout, Scale, Template
from gpureg.transforms.affine import Affine
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.transform import Transform

_RECENT, _NEIGHBOURS = 9, 15


class Frame(NamedTuple):
    """The one channel that is registered, and its pyramid."""

    index: int  # type: ignore[assignment]
    values: np.ndarray
    scales: list[Scale]


class Answer(NamedTuple):
    """`doubt` is what the stages after the linear fit have against it."""

    map: SpatialMap
    correlation: float
    doubt: str = ""


@dataclass
class Run:
    """`request` holds the stages that follow the linear fit, if there are any."""

    movie: Movie
    layout: Layout
    request: Request | None
    use_channel: ChannelChoice | None
    on_frame: Callable[[FrameMotion], None] | None
    on_progress: Callable[[float, str], None] | None
    stop: threading.Event
    chance: float = 0.0
    _frames: dict[int, FrameMotion] = field(default_factory=dict)
    _recent: deque[float] = field(default_factory=lambda: deque(maxlen=_RECENT))
    _faults: dict[int, str] = field(default_factory=dict)
    _settled: set[int] = field(default_factory=set)
    _shelf: Shelf = field(default_factory=Shelf)

    @cached_property
    def gauge(self) -> Gauge:
        return Gauge(self.layout.grid, self.movie.volume.unit, self.layout.kind)

    def grey(self, volume: Volume) -> np.ndarray:
        """The weighted mean of the chosen channels, or of all."""
        data = volume.data
        if data.ndim == 3:
            return data
        if self.use_channel is None:
            return volume.grey().data if volume.rgb else data.mean(axis=3, dtype=np.float32)
        chosen = chosen_channels(volume, self.use_channel)
        total = sum(weight for _, weight in chosen)
        return np.sum([one.data * np.float32(weight / total) for one, weight in chosen], axis=0)

    def read(self, index: int) -> Frame | None:
        """`None` for a frame that cannot be used; `fault` then says why."""
        try:
            values = self.grey(self.movie.frame(index))
        except InputError as error:
            self._faults[index] = str(error)
            return None
        if (scales := self.layout.pyramid(values)) is None:
            self._faults[index] = "it is blank"
            return None
        return Frame(index, values, scales)

    def frames(self, indices: Iterable[int], record_faults: bool = True) -> Iterator[Frame]:
        """Those that can be used, until the run is stopped."""
        for index in indices:
            if self.stop.is_set():
                return
            if (frame := self.read(index)) is not None:
                yield frame
            elif record_faults:
                self.fail(index, self.fault(index))

    def fault(self, index: int) -> str:
        return self._faults[index]

    def no_frames(self) -> InputError:
        index, reason = min(self._faults.items(), default=(0, "it is blank"))
        return InputError(f"no frame can be used; of frame {index}: {reason}", "movie")

    def template(self, values: np.ndarray, sigma: float | None = None) -> Template:
        if (scales := self.layout.pyramid(values)) is None:
            raise InputError("the reference is blank, or lies outside the frames", "reference")
        return Template(self.layout, scales, sigma)

    def say(self, text: str) -> None:
        if self.on_progress is not None:
            self.on_progress(len(self._frames) / len(self.movie), text)

    def record(self, index: int, answer: Answer, verdict: tuple[Level, str] | None = None) -> Level:
        """Without a `verdict`, the frame gets one that `finished` may revise."""
        if verdict is None:
            self._recent.append(answer.correlation)
            verdict = judged(answer.correlation, median(self._recent), self.chance)
        else:
            self._settled.add(index)
        if answer.doubt and verdict[0] == "good":
            verdict = "doubtful", answer.doubt
            self._settled.add(index)
        kept = self._shelf.keep(answer.map)
        frame = FrameMotion(index, answer.correlation, *verdict, kept, self.gauge)
        self._frames[index] = frame
        if self.on_frame is not None:
            self.on_frame(frame)
        self.say(f"Aligning: {len(self._frames)} of {len(self.movie)} done")
        return frame.verdict

    def fail(self, index: int, reason: str) -> None:
        self.record(index, Answer(Affine(), np.nan), ("failed", reason))

    def finished(self) -> list[FrameMotion]:
        """Every frame, judged now among those on both sides of it."""
        frames, identity = dict(self._frames), self._shelf.keep(Affine())
        fitted = sorted(frames.keys() - self._settled)
        correlations = [frames[index].correlation for index in fitted]
        for place, index in enumerate(fitted):
            usual = median(correlations[max(place - _NEIGHBOURS, 0) : place + _NEIGHBOURS + 1])
            verdict, reason = judged(correlations[place], usual, self.chance)
            frames[index] = replace(frames[index], verdict=verdict, reason=reason)
        sound = np.array([i for i in sorted(frames) if frames[i].verdict != "failed"])
        for index in range(len(self.movie)):
            if index not in frames:
                skipped = "skipped", "the run was stopped"
                frames[index] = FrameMotion(index, np.nan, *skipped, identity, self.gauge)  # type: ignore[arg-type]
            elif frames[index].verdict == "failed":
                kept = (
                    frames[sound[np.abs(sound - index).argmin()]]._map if len(sound) else identity
                )
                frames[index] = replace(frames[index], _map=kept)
        return [frames[index] for index in range(len(self.movie))]


def staged(request: Request, fixed: Volume, moving: Volume, start: Answer) -> Answer:
    """What the request's stages make of a linear fit."""
    init = Transform(start.map, fixed.grid, moving.grid)
    job: Job[Volume] = Job(main=Pair(fixed, moving), init=init)
    reads = (find_method(stage.method).reads for stage in preset_of(request).stages)
    if not (known := np.isfinite(fixed.data)).all() and any("masks" in each for each in reads):
        # The gaps at the edges of an aligned image are expected, and NaN would be warned of.
        whole, mask = (fixed.with_data(data) for data in (np.where(known, fixed.data, 0), known))
        job = Job(main=Pair(whole, moving), masks=Pair(mask, None), init=init)
    result = Registration(plan(replace(request, job=job))).run()
    doubt = "; ".join(result.verdict.reasons) if result.verdict.level == "failed" else ""
    return Answer(result.transform.map, start.correlation, doubt)
