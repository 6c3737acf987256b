"""From a pair's footing and traits to the preset for its job, with the reasons in plain lines."""

from typing import NamedTuple

import numpy as np

from gpureg.methods.pose import values_of
from gpureg.run.auto.footing import Footing
from gpureg.run.auto.traits import Traits
from gpureg.run.preset import Preset, Stage
from gpureg.run.preset_files import load_preset
from gpureg.terms.support import SURE

# On coarse voxels, two people's scans correlate by up to 0.8, and one person's by over 0.93.
_COPIES, _ONE_SUBJECT, _ONE_CONTRAST, _UNRELATED_BRIGHTNESS = 0.995, 0.9, 0.5, 0.25
# Of the range of values. A beating heart differs by over 0.35.
_NO_DIFFERENCE, _SOMETHING_MOVED = 0.03, 0.2
# Slices that fall between each other gain 0.02 by deforming, and a breathing liver over 0.035.
_WORTH_DEFORMING = 0.028
_SLIGHT_GAIN, _SLIGHT_LOSS = 0.015, 0.05
# How much better than chance cells match: up to 0.75 between two people's brains, 0.88 between
# inbred mice, and over 0.95 where only noise differs.
_NEAR_TWINS, _UNCHANGED = 0.83, 0.93
_ALL_IN_PLACE, _HALF = 0.96, 0.5
_THICK_SLICES = 5
# T1 has 1.3 times the detail of PD, and up to 2.5 times that of PET or SPECT.
_SHARPER_AND_UNLIKE, _FAR_SHARPER = 1.5, 2.0
_LIKE_A_TRACER = 0.6
_FINE_TEXTURE = 1.1
_STARTS = {
    "given": "The given start",
    "nearby": "A start near the headers or the centres",
    "speckle": "A search near the headers",
}


class Choice(NamedTuple):
    preset: Preset
    lines: tuple[str, ...]


class _Job(NamedTuple):
    """`linear` is a method in place of the preset's linear stage, or "" for none."""

    preset: str
    reason: str
    linear: str | None = None


def choice_for(footing: Footing) -> Choice:
    job = _job(footing, Traits(footing))
    preset = load_preset(job.preset)
    stages = [stage for stage in preset.stages if stage.method != "pose"]
    if job.linear is not None:
        stages[:1] = [Stage.create(job.linear)] if job.linear else []
    if footing.way == "search":
        stages.insert(0, pinned_pose(footing))
    names = ", ".join(stage.method for stage in stages)
    lines = *_lines_on(footing), f"{job.reason}: {names}, as in the {job.preset} preset."
    chosen = Preset(tuple(stages), footing.problem.seed, ignore_background=footing.background)
    return Choice(chosen, lines)


def pinned_pose(footing: Footing) -> Stage:
    grid = footing.problem.inputs.grids.fixed.canonical()
    assert footing.pose is not None
    return Stage.create("pose", {"search": False, **values_of(footing.pose, grid)})


def _job(footing: Footing, traits: Traits) -> _Job:
    inputs, support = footing.problem.inputs, footing.support
    if inputs.landmarks is not None:
        return _Job("brain", "Landmarks guide the deformation")
    if footing.way == "speckle":
        return _Job("ultrasound", "Only self-similarity finds what the images share")
    if support.correlation >= _COPIES and traits.worst_difference < _NO_DIFFERENCE:
        return _Job("linear", "A matrix explains every difference")
    if support.grid.ndim == 2:
        return _in_a_plane(footing, traits)
    if support.is_chance:
        return _Job("brain", "No start has any support, so the usual stages are tried")
    if support.correlation < _LIKE_A_TRACER and _is_tracer(footing, traits):
        return _Job("multimodal-rigid", "One image is too blurred to deform by, as PET is")
    is_alike = support.correlation >= _ONE_CONTRAST
    if not (is_alike and traits.is_cut_out) and traits.contrast_difference > 0.5:
        return _across_contrasts(footing, traits)
    if support.correlation >= _ONE_SUBJECT:
        return _within_one_subject(footing, traits)
    return _between_subjects(footing, traits)


def _in_a_plane(footing: Footing, traits: Traits) -> _Job:
    in_colour = any(image.rgb for image in footing.problem.inputs.required_images[0].sides)
    if in_colour and footing.support.correlation < _UNRELATED_BRIGHTNESS:
        return _Job("gentle", "These are pictures whose brightness has little in common")
    if (in_colour or traits.is_bright_field) and footing.merit < SURE:
        return _Job("histology", "These look like sections that differ in their detail")
    return _Job("brain", "These are single slices")


def _is_tracer(footing: Footing, traits: Traits) -> bool:
    blurrier, sharper = traits.details
    least = _SHARPER_AND_UNLIKE if traits.contrast_difference > 0.5 else _FAR_SHARPER
    if footing.merit < _HALF or sharper < least * blurrier:
        return False
    return traits.rigid_share > footing.merit - _SLIGHT_LOSS


def _across_contrasts(footing: Footing, traits: Traits) -> _Job:
    if footing.merit < _HALF:
        return _far_apart(traits, "The contrasts differ, and much is out of place")
    return _Job("brain", "The contrasts differ, which flow adapts to")


def _within_one_subject(footing: Footing, traits: Traits) -> _Job:
    dip = footing.support.dip
    if traits.slice_ratio >= _THICK_SLICES:
        if dip >= _UNCHANGED and traits.worst_difference > _SOMETHING_MOVED:
            is_still = footing.way != "search" and traits.at_headers.dip > dip - _SLIGHT_GAIN
            reason = "One part moves in a stack of thick slices"
            return _Job("cardiac", reason, "" if is_still else None)
        if traits.gain_by_deforming < _WORTH_DEFORMING:
            return _Job("linear", "These thick slices have moved as a whole", "rigid")
    if dip >= _UNCHANGED:
        return _Job("longitudinal", "This looks like one subject with little change")
    if traits.is_cut_out or footing.background != "neither" or footing.merit < SURE:
        return _Job("brain", "This looks like one subject")
    return _breathing(footing, traits)


def _between_subjects(footing: Footing, traits: Traits) -> _Job:
    if traits.is_cut_out:
        if footing.support.dip >= _NEAR_TWINS:
            return _Job("smooth", "Both show an organ alone, and they are very alike")
        return _Job("brain", "Both show an organ alone, of two subjects")
    if footing.merit >= _ALL_IN_PLACE:
        if traits.details[1] >= _FINE_TEXTURE:
            return _Job("microscopy", "The images are full of fine texture")
        return _Job("head", "These look like two subjects, with more than one organ in view")
    if footing.way == "nearby" and footing.merit >= SURE and traits.at_headers.share >= _HALF:
        return _breathing(footing, traits)
    return _far_apart(traits, "No matrix puts all the parts in place")


def _far_apart(traits: Traits, reason: str) -> _Job:
    if traits.resolution_ratio >= _THICK_SLICES:
        return _Job("brain", "One image's slices are too thick to search the other by")
    return _Job("abdomen", reason)


def _breathing(footing: Footing, traits: Traits) -> _Job:
    """A matrix would only drag what is still after what moves."""
    is_near = footing.way != "search" and traits.at_headers.share >= _HALF
    return _Job("thorax", "This looks like one subject in motion", "" if is_near else None)


def _lines_on(footing: Footing) -> list[str]:
    start = _turn(footing) if footing.way == "search" else _STARTS[footing.way]
    lines = [f"{start} puts {footing.support.share:.0%} of the images' structure in place."]
    if footing.background != "neither":
        lines.append("The smaller image shows only a part, so its blank surround is ignored.")
    return lines


def _turn(footing: Footing) -> str:
    settings = dict(pinned_pose(footing).settings)
    mirror, angle = "a mirror with " * settings["mirrored"], np.linalg.norm(settings["turn"])
    return f"Nearby starts were weak. Of all poses, {mirror}a turn of {angle:.0f} degrees"
