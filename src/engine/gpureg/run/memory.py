"""Whether a job fits in the computer's memory and the GPU's, found out before it starts."""

import math
from collections.abc import Callable
from typing import NamedTuple

from gpureg.backends import CPU, Backend
from gpureg.backends.failures import DeviceMemoryError
from gpureg.errors import InputError
from gpureg.geometry import Grid, Volume
from gpureg.geometry.intensities import grow_box
from gpureg.io.files import PathLike, suffix_of
from gpureg.io.limits import ALWAYS_FITS, available_memory, in_words
from gpureg.methods.catalogue import find_method
from gpureg.methods.method import Workload
from gpureg.problem.inputs import Inputs
from gpureg.problem.prepared import MARGIN, PreparedImage
from gpureg.run.preset import Preset

_FLOAT_BYTES = 4
# NIfTI and NRRD are streamed, and ITK copies each frame and then their series. Others copy once.
_COPIES_TO_WRITE = {".nii": 1, ".nii.gz": 1, ".nrrd": 1, ".mha": 3, ".mhd": 3}


class _Needs(NamedTuple):
    """In bytes: on the backend while the stages run, and on the host when the result is saved."""

    running: float
    saving: float


def check_memory(inputs: Inputs, preset: Preset, backend: Backend = CPU) -> None:
    """Refuse a registration that would run out of memory, with the estimate and a way out.

    A GPU that is too small gives a `DeviceError`, and a computer that is an `InputError`.
    """
    if inputs.images is None:
        return
    # Whole images give an upper bound, which spares most jobs a look at their content.
    bound = _needs(inputs, preset, cropped=False)

    def exceeds(free: float, part: Callable[[_Needs], float]) -> float:
        needed = part(_needs(inputs, preset, cropped=True)) if part(bound) > free else 0
        return needed if needed > free else 0

    def on_host(needs: _Needs) -> float:
        return max(needs) if backend.name == "cpu" else needs.saving

    on_card = backend.free_memory()
    if on_card is not None and (needed := exceeds(on_card, lambda needs: needs.running)):
        raise DeviceMemoryError(
            f"this registration needs about {in_words(needed)} of the GPU's memory, and "
            f"{in_words(on_card)} is free",
            "Run on the CPU instead (--backend cpu), or limit the region with --fixed-mask",
        )
    if on_host(bound) > ALWAYS_FITS and (needed := exceeds(free := available_memory(), on_host)):
        shrink = math.ceil((needed / max(free, 1)) ** (1 / inputs.grids.fixed.ndim) * 10) / 10
        raise InputError(
            f"this registration needs about {in_words(needed)} of memory, and {in_words(free)} is "
            f"available: resample the images to voxels {shrink:g} times as large (the transform "
            "still applies to the originals), limit the region with --fixed-mask, or use "
            "linear stages alone",
            "fixed",
        )


def estimate_memory(inputs: Inputs, preset: Preset) -> int:
    """The most bytes that running on the CPU and saving take, beyond the inputs themselves."""
    return round(max(_needs(inputs, preset, cropped=True)))


def check_resampling(
    volume: Volume, grid: Grid | None, output: PathLike = "", labels: bool = False
) -> None:
    """Refuse to carry a volume onto a grid, and write it, where that would not fit."""
    if grid is None:
        return
    copies = _COPIES_TO_WRITE.get(suffix_of(output, _COPIES_TO_WRITE) or "", 2 if output else 1)
    value_bytes = max(_FLOAT_BYTES, volume.dtype.itemsize if labels else 0)
    needed = value_bytes * (grid.size * (copies * volume.frame_count + 1) + volume.grid.size)
    if needed > ALWAYS_FITS and needed > (free := available_memory()):
        raise InputError(
            f"the result needs about {in_words(needed)} of memory, and {in_words(free)} is "
            "available: give a smaller or coarser grid with --reference",
            "reference",
        )


def _needs(inputs: Inputs, preset: Preset, cropped: bool) -> _Needs:
    fixed, moving = whole = inputs.grids.fixed, inputs.grids.moving
    if cropped:
        fixed, moving = _region(inputs.scans.fixed), _region(inputs.scans.moving)
    workload = Workload(fixed, len(inputs.channels) + (inputs.fixed is not None))
    peak = kept = 0.0
    for stage in preset.stages:
        memory = find_method(stage.method).memory(stage.settings, workload)
        peak, kept = max(peak, kept + memory.working), kept + memory.kept
    images = _FLOAT_BYTES * (fixed.size + 2 * moving.size) * workload.pairs
    return _Needs(peak + images, kept + _FLOAT_BYTES * 2 * sum(grid.size for grid in whole))


def _region(scan: PreparedImage) -> Grid:
    return scan.grid.crop(grow_box(scan.foreground_box, MARGIN, scan.grid.shape))
