"""Serial sections: neighbours give the fine alignment, and a reference volume the slow trend."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from statistics import median

import numpy as np

from gpureg.errors import InputError
from gpureg.geometry import Volume
from gpureg.run.request import Request
from gpureg.series.films import deformed, outwards, pair_fit
from gpureg.series.motion import judged
from gpureg.series.run import Answer, Frame, Run, staged
from gpureg.series.template import Fit, Template
from gpureg.transforms.affine import Affine
from gpureg.transforms.transform import Transform

_REACH = 3  # sections, so that two torn ones in a row are bypassed
_NEIGHBOURS = 7
_TREND_SIGMA = 2.0  # sections
_SAME_CONTRAST = 0.7
_ALWAYS_SEARCH = 2.0  # a correlation that no fit reaches: a section may lie at any angle

Pairs = dict[tuple[int, int], Fit]


def align_sections(run: Run, reference: Volume | None) -> np.ndarray | None:
    """Returns the section that the others were aligned from; `None` if stopped before that."""
    usable, pairs = _fit_neighbours(run)
    if not usable:
        if run.stop.is_set():
            return None
        raise run.no_frames()
    torn = _torn(usable, pairs)
    sound = [index for index in usable if index not in torn]
    root, layout = sound[len(sound) // 2], run.layout
    # Each matrix takes the stack's points to a section's. A torn one follows, and leads no other.
    matrices, scores = {root: np.eye(4)}, {root: 1.0}
    for side in outwards(usable, root):
        last = root
        for index in (index for index in side if index != root):
            fit = _between(run, pairs, last, index)
            matrices[index], scores[index] = fit.matrix @ matrices[last], fit.correlation
            last = last if index in torn else index
    matrices = {index: layout.in_world(matrix) for index, matrix in matrices.items()}
    if reference is not None:
        matrices = _anchored(run, matrices, sound, reference)
    if run.stop.is_set():
        # What is done is kept: the matrices stand, without any further stages.
        run.request = None
    first = _read(run, root)
    start = Volume(first.values, layout.grid)
    if run.request is not None:
        start = Transform.from_matrix(matrices[root], layout.grid).apply(start, fill=np.nan)
    run.record(root, Answer(Affine(matrices[root]), 1.0), ("good", ""))
    usual = median(scores[index] for index in sound)
    for side in outwards((index for index in usable if index != root), root):
        neighbour = start
        for index in side:
            answer, moved = Answer(Affine(matrices[index]), scores[index]), neighbour
            if run.request is not None and index not in torn and not run.stop.is_set():
                answer, moved = deformed(run, neighbour, _read(run, index), answer)
            level, reason = judged(scores[index], usual, run.chance)
            if index in torn:
                reason = (
                    "it is bypassed: it matches its neighbours worse than they match each other"
                )
            is_good = level == "good" and index not in torn
            run.record(index, answer, ("good", "") if is_good else ("doubtful", reason))
            neighbour = moved
    return first.values


def _fit_neighbours(run: Run) -> tuple[list[int], Pairs]:
    usable: list[int] = []
    pairs: Pairs = {}
    templates: dict[int, Template] = {}
    for frame in run.frames(range(len(run.movie))):
        run.say(f"Matching neighbours: {frame.index + 1} of {len(run.movie)}")
        templates = {index: templates[index] for index in usable[-_REACH:]}
        for index, template in templates.items():
            pairs[index, frame.index] = pair_fit(template, frame, _ALWAYS_SEARCH)
        templates[frame.index] = Template(run.layout, frame.scales)
        run.chance = templates[frame.index].chance
        usable.append(frame.index)
    return usable, pairs


def _torn(usable: list[int], pairs: Pairs) -> set[int]:
    """Those whose best match with any neighbour is clearly worse than is usual round them."""
    if len(usable) < 3:
        return set()
    best = dict.fromkeys(usable, 0.0)
    for pair, fit in pairs.items():
        for index in pair:
            best[index] = max(best[index], fit.correlation)
    scores, torn = list(best.values()), set()
    for place, index in enumerate(usable):
        usual = median(scores[max(place - _NEIGHBOURS, 0) : place + _NEIGHBOURS + 1])
        if usual - best[index] > np.clip(1.5 * (1 - usual), 0.05, 0.25):
            torn.add(index)
    return torn


def _between(run: Run, pairs: Pairs, source: int, target: int) -> Fit:
    if (source, target) in pairs:
        return pairs[source, target]
    if (target, source) in pairs:
        fit = pairs[target, source]
        return Fit(np.linalg.inv(fit.matrix), fit.correlation)
    template = Template(run.layout, _read(run, source).scales)
    return pair_fit(template, _read(run, target), _ALWAYS_SEARCH)


def _anchored(
    run: Run, matrices: dict[int, np.ndarray], sound: list[int], reference: Volume
) -> dict[int, np.ndarray]:
    """Each section is fitted to its slice of the reference, and the stack follows their trend."""
    layout, anchors, scores = run.layout, {}, []

    def with_slices() -> Iterator[tuple[Frame, np.ndarray]]:
        frames = run.frames(sound, record_faults=False)
        return ((f, reference.data[:, :, f.index : f.index + 1]) for f in frames)

    for frame, values in with_slices():
        run.say(f"Matching the reference: {frame.index + 1} of {len(run.movie)}")
        if (scales := layout.pyramid(values)) is not None:
            fit = pair_fit(Template(layout, scales), frame, _ALWAYS_SEARCH)
            anchors[frame.index] = layout.in_world(fit.matrix)
            scores.append(fit.correlation)
    if run.stop.is_set():
        return matrices
    if not anchors:
        raise InputError("the reference is blank where the sections lie", "reference")
    if median(scores) < _SAME_CONTRAST:
        # Another stain or modality needs the engine's metrics. It starts from the aligned stack.
        request = replace(run.request or Request(warns_of_verdict=False), preset=None)
        request = replace(request, stages=layout.kind, settings={})
        for frame, values in with_slices():
            if frame.index in anchors:
                images = Volume(values, layout.grid), Volume(frame.values, layout.grid)
                start = Answer(Affine(matrices[frame.index]), 0.0)
                anchors[frame.index] = staged(request, *images, start).map.affine_part()
    places = np.array(list(anchors))
    corrections = np.array([np.linalg.inv(matrices[i]) @ anchors[i] for i in places])
    corners = np.c_[layout.grid.corners(), np.ones(8)].T
    trend = _trend(places, corrections, corners, list(matrices), layout.grid.voxel_size)
    centre, is_rigid = layout.grid.centre, layout.kind in ("translation", "rigid")
    for correction in trend if is_rigid else ():
        left, _, right = np.linalg.svd(correction[:3, :3])
        correction[:3, 3] += (correction[:3, :3] - left @ right) @ centre
        correction[:3, :3] = left @ right
    return {index: matrices[index] @ each for index, each in zip(matrices, trend, strict=True)}


def _trend(
    places: np.ndarray, matrices: np.ndarray, corners: np.ndarray, wanted: list[int], voxel: float
) -> np.ndarray:
    """A local straight line through each entry, which keeps a slant. Stray fits lose their say."""
    moved = (matrices @ corners).reshape(len(places), -1)
    near = np.abs(places - places[:, np.newaxis]).argsort(axis=1, kind="stable")[:, :5]
    gaps = np.abs(moved - np.median(moved[near], axis=1)).max(axis=1)
    trust = 1 / (1 + (gaps / (3 * max(float(np.median(gaps)), voxel))) ** 4)
    found = []
    for index in wanted:
        offsets = places - index
        weights = trust * np.exp(-(offsets**2 - (offsets**2).min()) / (2 * _TREND_SIGMA**2))
        design = np.c_[np.ones(len(places)), offsets]
        normal = design.T * weights @ design + np.diag([0, 1e-3 * weights.sum()])
        found.append(np.tensordot(np.linalg.solve(normal, design.T * weights)[0], matrices, 1))
    return np.array(found)


def _read(run: Run, index: int) -> Frame:
    if (frame := run.read(index)) is None:
        raise InputError(f"section {index} has changed during the run: {run.fault(index)}")
    return frame
