"""Whether a job fits in the host's memory, found out before it starts."""

import math

from gpureg.errors import InputError
from gpureg.geometry import Grid, Volume
from gpureg.geometry.intensities import grow_box
from gpureg.io.limits import ALWAYS_FITS, available_memory, in_words
from gpureg.problem.inputs import Inputs
from gpureg.problem.prepared import MARGIN, PreparedImage
from gpureg.run.preset import Preset, Stage

_LINEAR_BYTES = 4
_WORKING_BYTES = {
    "flow": 80,
    "ffd": 72,
    "asgd": 22,
    "local-search": 45,
    "currents": 78,
    "transport": 120,
    "curl-flow": 280,
}
"""A stage's or solver's measured peak, for each voxel of the fixed image's cropped region."""

_KEPT_BYTES = {"flow": 12, "local-search": 12, "currents": 12, "transport": 12}
"""What stays of that once the stage has ended: its field."""

_FLOAT_BYTES = 4


def check_memory(inputs: Inputs, preset: Preset) -> None:
    """Refuse a registration that would run out of memory, with the estimate and a way out."""
    if inputs.images is None:
        return
    # Whole images give an upper bound, which spares most jobs a look at their content.
    if (bound := estimate_memory(inputs, preset, cropped=False)) < ALWAYS_FITS:
        return
    if bound > (free := available_memory()) and (needed := estimate_memory(inputs, preset)) > free:
        shrink = math.ceil((needed / max(free, 1)) ** (1 / inputs.grids.fixed.ndim) * 10) / 10
        raise InputError(
            f"this registration needs about {in_words(needed)} of memory, and {in_words(free)} is "
            f"available: resample the images to voxels {shrink:g} times as large (the transform "
            "still applies to the originals), limit the region with --fixed-mask, or use "
            "linear stages alone",
            "fixed",
        )


def estimate_memory(inputs: Inputs, preset: Preset, cropped: bool = True) -> int:
    """The most bytes that running and saving take, beyond the inputs themselves."""
    grids = inputs.grids
    fixed, moving = grids.fixed.size, grids.moving.size
    if cropped:
        fixed, moving = _region_size(inputs.scans.fixed), _region_size(inputs.scans.moving)
    peak = kept = 0
    for stage in preset.stages:
        voxels = _working_voxels(stage, grids.fixed, fixed)
        solver = dict(stage.settings).get("solver")
        working = _WORKING_BYTES.get(solver or "") or _WORKING_BYTES.get(
            stage.method, _LINEAR_BYTES
        )
        peak = max(peak, kept + voxels * working)
        kept += voxels * _KEPT_BYTES.get(stage.method, 0)
    running = peak + _FLOAT_BYTES * (fixed + 2 * moving) * (1 + len(inputs.channels))
    saving = kept + _FLOAT_BYTES * 2 * (grids.fixed.size + grids.moving.size)
    return max(running, saving)


def check_resampling(volume: Volume, grid: Grid | None) -> None:
    """Refuse to carry a volume onto a grid where the result would not fit."""
    if grid is None:
        return
    needed = _FLOAT_BYTES * (grid.size * (volume.frame_count + 1) + volume.grid.size)
    if needed > ALWAYS_FITS and needed > (free := available_memory()):
        raise InputError(
            f"the result needs about {in_words(needed)} of memory, and {in_words(free)} is "
            "available: give a smaller or coarser grid with --reference",
            "reference",
        )


def _working_voxels(stage: Stage, grid: Grid, region: int) -> int:
    """Those of the region, except that transport resamples it to cubes."""
    if stage.method != "transport":
        return region
    from gpureg.methods.transport.preparation import MOST_VOXELS, MOST_VOXELS_ON_REQUEST

    asked = dict(stage.settings)["voxel_size"]
    cubes = round(region * math.prod(grid.spacing[grid.extended] / (asked or grid.voxel_size)))
    if not asked:
        return min(cubes, MOST_VOXELS)
    # Past this the stage refuses the voxel size itself, which is the better advice.
    return cubes if cubes <= MOST_VOXELS_ON_REQUEST else 0


def _region_size(scan: PreparedImage) -> int:
    return scan.grid.crop(grow_box(scan.foreground_box, MARGIN, scan.grid.shape)).size
