"""Aligning a film: with one image, with a mean that is built for it, or frame by frame."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from statistics import median

import numpy as np

from gpureg.errors import warn
from gpureg.execute.jobs import Job, Outcome
from gpureg.geometry import Volume
from gpureg.run.request import Request
from gpureg.series.run import Answer, Frame, Run, staged
from gpureg.series.smoothing import smoothing_from_frames
from gpureg.series.template import Fit, Template
from gpureg.transforms.affine import Affine
from gpureg.transforms.transform import Transform

Runner = Callable[[Iterable[tuple[int, Job]]], Iterator[tuple[int, Outcome]]]

_MEAN_OF = 60  # frames at most, evenly spaced
_SHARES = 0.5, 0.75, 0.9  # of them that each round averages
_RECENT, _PROBES = 7, 4
_CLEAN = 0.95  # a correlation


class Tracker:
    """Fits frames roughly, each from the answer of the last that matched."""

    def __init__(self, template: Template, expected: float | None = None) -> None:
        self._template, self._start = template, np.eye(4)
        self._recent = deque([] if expected is None else [expected], maxlen=_RECENT)

    def follow(self, frame: Frame) -> Fit:
        expected = median(self._recent or [1.0])
        fit = self._template.find(frame.scales, self._start, expected)
        self._recent.append(fit.correlation)
        if fit.correlation > 0.7 * median(self._recent):
            self._start = fit.matrix
        return fit


def outwards(indices: Iterable[int], origin: int) -> tuple[list[int], list[int]]:
    indices = list(indices)
    return [i for i in indices if i >= origin], [i for i in reversed(indices) if i < origin]


def align_with(run: Run, reference: np.ndarray, origin: int, runner: Runner) -> None:
    """The rough fits are made in turn, from the frame `origin`, and the rest of the work at once.

    So every frame starts from its neighbour, and no bit depends on how many run together.
    """
    template = _tuned(run, reference, origin)
    fixed, run.chance = Volume(reference, run.layout.grid), template.chance

    def jobs() -> Iterator[tuple[int, Job]]:
        for indices in outwards(range(len(run.movie)), origin):
            tracker = Tracker(template)
            for frame in run.frames(indices):
                rough = tracker.follow(frame)
                yield frame.index, partial(_finish, template, run.request, fixed, frame, rough)

    for index, outcome in runner(jobs()):
        for message in outcome.warnings:
            warn(message)
        if outcome.failure:
            run.fail(index, outcome.failure)
        else:
            run.record(index, outcome.value)


def align_in_turn(run: Run, first: Frame) -> None:
    """Each frame is fitted to the last good one, and the fits are multiplied."""
    layout, aligned, matrix = run.layout, Volume(first.values, run.layout.grid), np.eye(4)
    template = Template(layout, first.scales)
    run.chance, expected, refused = template.chance, 1.0, None
    run.record(first.index, Answer(Affine(), 1.0), ("good", ""))
    for frame in run.frames(index for index in range(len(run.movie)) if index != first.index):
        fit = pair_fit(template, frame, expected)
        # The scene itself may have changed, and then the last good frame would never match again.
        if refused is not None and fit.correlation < 0.7 * expected:
            fit = max(fit, pair_fit(refused, frame, expected), key=lambda fit: fit.correlation)
        answer = Answer(Affine(layout.in_world(fit.matrix @ matrix)), fit.correlation)
        answer, moved = deformed(run, aligned, frame, answer)
        if run.record(frame.index, answer) != "good":
            refused = Template(layout, frame.scales)
            continue
        template, refused = Template(layout, frame.scales), None
        aligned, matrix, expected = moved, fit.matrix @ matrix, fit.correlation


def pair_fit(template: Template, frame: Frame, expected: float) -> Fit:
    return template.refine(frame.scales, template.find(frame.scales, np.eye(4), expected).matrix)


def deformed(run: Run, neighbour: Volume, frame: Frame, answer: Answer) -> tuple[Answer, Volume]:
    """After any further stages against an aligned `neighbour`; and the next frame's neighbour."""
    if run.request is None:
        return answer, neighbour
    moving = Volume(frame.values, neighbour.grid)
    answer = staged(run.request, neighbour, moving, answer)
    return answer, Transform(answer.map, moving.grid, moving.grid).apply(moving, fill=np.nan)


def refined_mean(run: Run) -> tuple[np.ndarray, int] | None:
    """The mean, and the frame where it lies; `None` if the run is stopped first.

    It grows from the most typical frame. Each round aligns a sample, and averages the best of it.
    """
    sample = np.unique(np.linspace(0, len(run.movie) - 1, _MEAN_OF).round()).astype(int).tolist()
    if (seed := _most_typical(run, sample)) is None:
        return None
    mean = seed.values
    for number, share in enumerate(_SHARES, 1):
        run.say(f"Making the reference: round {number} of {len(_SHARES)}")
        template, fits = run.template(mean), {}
        for indices in outwards(sample, seed.index):
            tracker = Tracker(template)
            for frame in run.frames(indices, record_faults=False):
                fits[frame.index] = template.refine(frame.scales, tracker.follow(frame).matrix)
        if run.stop.is_set():
            return None
        scores = [fit.correlation for fit in fits.values()]
        least = max(np.quantile(scores, 1 - share, method="lower"), 0.7 * median(scores))
        total, count = np.zeros((2, *mean.shape), np.float32)
        best = [index for index, fit in fits.items() if fit.correlation >= least]
        for frame in run.frames(sorted(best), record_faults=False):
            aligned = run.layout.aligned(frame.values, fits[frame.index].matrix)
            known = np.isfinite(aligned)
            total, count = total + np.where(known, aligned, 0), count + known
        mean = np.divide(total, count, out=np.full_like(total, np.nan), where=count > 0)
    return None if run.stop.is_set() else (mean, seed.index)


def _tuned(run: Run, reference: np.ndarray, origin: int) -> Template:
    """With the smoothing that suits a few frames. In clean ones, interpolation is the limit."""
    template, aligned = run.template(reference), []
    near = [i for i in range(origin + 1, origin + 1 + _PROBES) if i < len(run.movie)]
    near += [i for i in range(origin - 1, origin - 1 - _PROBES + len(near), -1) if i >= 0]
    tracker = Tracker(template)
    for frame in run.frames(near, record_faults=False):
        fit = template.refine(frame.scales, tracker.follow(frame).matrix)
        if fit.correlation > _CLEAN:
            return template
        if fit.correlation > 5 * template.chance:
            aligned.append(run.layout.aligned(frame.values, fit.matrix))
    if len(aligned) < _PROBES - 1:
        return template
    return run.template(reference, smoothing_from_frames(reference, aligned))


def _most_typical(run: Run, sample: list[int]) -> Frame | None:
    """The frame that agrees best, as it lies, with the third of them that are most like it."""
    small = {f.index: f.scales[-1].values.ravel() for f in run.frames(sample, record_faults=False)}
    if run.stop.is_set():
        return None
    if not small:
        raise run.no_frames()
    rows = np.array(list(small.values()))
    rows /= np.linalg.norm(rows, axis=1, keepdims=True) + 1e-30
    nearest = np.sort(rows @ rows.T, axis=1)[:, -max(len(rows) // 3, 2) :]
    return run.read(list(small)[nearest.mean(axis=1).argmax()])


def _finish(
    template: Template, request: Request | None, fixed: Volume, frame: Frame, rough: Fit
) -> Answer:
    fit = template.refine(frame.scales, rough.matrix)
    answer = Answer(Affine(template.layout.in_world(fit.matrix)), fit.correlation)
    if request is None:
        return answer
    return staged(request, fixed, Volume(frame.values, fixed.grid), answer)
