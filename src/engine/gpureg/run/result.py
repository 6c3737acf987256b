"""A finished run, and the folder that it is saved as."""

import json
import math
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import asdict, dataclass, field
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any

from gpureg.backends import Backend
from gpureg.backends.threads import thread_limit
from gpureg.geometry import Curves, Mesh, Points, Volume
from gpureg.io.files import PathLike, staging
from gpureg.io.images.volumes import writer_for
from gpureg.io.items import write
from gpureg.io.transforms.native import save_transform
from gpureg.problem.inputs import Inputs
from gpureg.quality.measures.folding import folding
from gpureg.run.preset import Preset
from gpureg.run.preset_files import save_preset
from gpureg.run.progress import Progress
from gpureg.transforms.transform import Carried, Transform

REPORT_VERSION = 1
START, WARPED_SHAPE = "start.gpureg", "warped_shape"
WARPED, TRANSFORM, PRESET, REPORT = FILE_NAMES = (
    "warped.nii.gz", "transform.gpureg", "preset.toml", "report.json",
)  # fmt: skip

_SHAPE_ENDINGS = {Mesh: ".surf.gii", Curves: ".tck", Points: ".csv"}


@dataclass(frozen=True, eq=False)
class Result:
    """`preset` repeats the run; `history` has every iteration; `seconds` leaves out pauses."""

    transform: Transform
    inputs: Inputs = field(repr=False)
    preset: Preset = field(repr=False)
    history: list[Progress] = field(repr=False)
    warnings: list[str]
    backend: Backend
    seconds: float
    stopped: bool = False
    threads: int | None = None
    init: Transform | None = field(default=None, repr=False)

    def apply(self, item: Carried, **options: Any) -> Carried:
        """Carry an image, labels, a mesh or points into fixed space; see `Transform.apply`."""
        with thread_limit(self.threads):
            return self.transform.apply(item, **options)

    @cached_property
    def warped(self) -> Volume | None:
        """The moving image on the fixed grid; `None` if only shapes were registered."""
        images = self.inputs.images
        return None if images is None else self.apply(images.moving)

    @cached_property
    def report(self) -> dict[str, Any]:
        """What `report.json` holds."""
        images = self.inputs.images
        with thread_limit(self.threads):
            folds = folding(self.transform, images.fixed if images else None)
        stages = groupby(self.history, lambda progress: progress.position.stage)
        return {
            "version": REPORT_VERSION,
            "sources": dict(self.inputs.sources),
            "backend": self.backend.name,
            "backend_reason": self.backend.reason,
            "seconds": self.seconds,
            "stopped": self.stopped,
            "warnings": self.warnings,
            "folding": asdict(folds),
            "stages": [_stage_report(list(steps)) for _, steps in stages],
        }

    def save(self, folder: PathLike) -> None:
        """Write the warped image, the transform, the preset and the report: all, or none.

        Carried shapes go with them, and so does an `init`, which a replay needs.
        """
        # The large files go to disk while the cores work on the rest.
        with staging(folder) as scratch, ThreadPoolExecutor(2) as writer:
            written: list[Future[Any]] = []
            written.append(writer.submit(save_transform, self.transform, scratch / TRANSFORM))
            if self.inputs.images is not None:
                written.append(writer.submit(writer_for, WARPED))  # imports its library
            if self.warped is not None:
                written.append(writer.submit(write, self.warped, scratch / WARPED))
            for number, pair in enumerate(self.inputs.shapes, 1):
                ending = _SHAPE_ENDINGS[type(pair.moving)]
                write(self.apply(pair.moving), scratch / f"{WARPED_SHAPE}{number}{ending}")
            if self.init is not None:
                save_transform(self.init, scratch / START)
            save_preset(self.preset, scratch / PRESET)
            (scratch / REPORT).write_text(json.dumps(self.report, indent=1), "utf-8")
            for file in written:
                file.result()
        if self.init is None:
            # An earlier run's start would pass for this run's.
            (Path(folder) / START).unlink(missing_ok=True)


def _stage_report(steps: list[Progress]) -> dict[str, Any]:
    last = steps[-1]
    return {
        "method": last.stage,
        "metric_name": last.metric_name,
        "metric": _number(last.metric),
        "figures": {name: _number(value) for name, value in last.figures.items()},
        "ended_at_seconds": last.elapsed,
        "levels": [step.level for step in steps],
        "curve": [_number(step.metric) for step in steps],
    }


def _number(value: float) -> float | None:
    """JSON has no NaN."""
    return float(value) if math.isfinite(value) else None
