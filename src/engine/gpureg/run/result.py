"""A finished run, and the folder that it is saved as."""

import json
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from gpureg.backends import Backend
from gpureg.backends.threads import thread_limit
from gpureg.geometry import Curves, Mesh, Points, Volume
from gpureg.io.files import PathLike, staging
from gpureg.io.images.volumes import writer_for
from gpureg.io.items import write
from gpureg.io.transforms.native import save_transform
from gpureg.problem.background import without_background
from gpureg.problem.inputs import Inputs
from gpureg.quality.measures.folding import folding
from gpureg.quality.measures.verdict import Verdict, verdict_of
from gpureg.run.preset import Preset
from gpureg.run.preset_files import save_preset
from gpureg.run.progress import Progress, StageDecision, decisions_of
from gpureg.run.report_file import VERSION, decision_report, stage_reports
from gpureg.transforms.transform import Carried, Transform

START, WARPED_SHAPE = "start.gpureg", "warped_shape"
WARPED, TRANSFORM, PRESET, REPORT, OFFSETS = FILE_NAMES = (
    "warped.nii.gz", "transform.gpureg", "preset.toml", "report.json", "offsets.nii.gz",
)  # fmt: skip

_SHAPE_ENDINGS = {Mesh: ".surf.gii", Curves: ".tck", Points: ".csv"}


@dataclass(frozen=True, eq=False)
class Result:
    """A finished registration, as `gpureg.register` returns it. It can be pickled.

    Attributes
    ----------
    transform : Transform
        Maps fixed points to moving points.
    preset : Preset
        Repeats the run, with its tuning, when given to `register`.
    history : list of Progress
        Every iteration.
    warnings : list of str
        Those from reading the inputs and from the run.
    backend : Backend
        The `name` of the one that finished the run, and the `reason` for it.
    seconds : float
        How long the run took, without pauses.
    stopped : bool
        Whether it was stopped before its end.
    init : Transform or None
        The start that it was given.
    choices : tuple of str
        What `auto` chose, and why. Empty if stages or a preset were named.
    """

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
    choices: tuple[str, ...] = ()
    _verdict: Verdict | None = field(default=None, repr=False)

    def apply(self, item: Carried, **options: Any) -> Carried:
        """Carry an image, labels, a mesh or points into fixed space.

        Parameters
        ----------
        item : Volume, Mesh, Curves, Points or (N, 3) array
            Something that lives with the moving image.
        **options
            Those of `Transform.apply`, such as `labels=True` or `inverse=True`.

        Returns
        -------
        Volume, Mesh, Curves, Points or (N, 3) array
            A new item of the same kind.
        """
        with thread_limit(self.threads):
            return self.transform.apply(item, **options)

    @property
    def decisions(self) -> list[StageDecision]:
        """What the stages chose for themselves: each has a `reason` and the `values` in force."""
        return decisions_of(self.preset)

    @cached_property
    def verdict(self) -> Verdict:
        """Whether the result can be trusted: its `level`, `support` and `reasons`."""
        if self._verdict is not None:
            return self._verdict
        inputs = without_background(self.inputs, self.preset.ignore_background)
        try:
            with thread_limit(self.threads):
                return verdict_of(inputs, self.transform)
        finally:
            inputs.release()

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
        return {
            "version": VERSION,
            "sources": dict(self.inputs.sources),
            "backend": self.backend.name,
            "backend_reason": self.backend.reason,
            "seconds": self.seconds,
            "stopped": self.stopped,
            "warnings": self.warnings,
            "verdict": self.verdict.report(),
            "choices": [*self.choices],
            "folding": asdict(folds),
            "stages": stage_reports(self.history),
            "decisions": [decision_report(decision) for decision in self.decisions],
        }

    def save(self, folder: PathLike) -> None:
        """Write the warped image, the transform, the preset and the report: all, or none.

        Carried shapes go with them, and so does an `init`, which a replay needs.

        Parameters
        ----------
        folder : path
            Made if it is missing. An earlier result in it is replaced.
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
            if self.verdict.offsets is not None:
                write(self.verdict.offsets, scratch / OFFSETS)
            if self.init is not None:
                save_transform(self.init, scratch / START)
            save_preset(self.preset, scratch / PRESET)
            (scratch / REPORT).write_text(json.dumps(self.report, indent=1), "utf-8")
            for file in written:
                file.result()
        if self.init is None:
            # An earlier run's start would pass for this run's.
            (Path(folder) / START).unlink(missing_ok=True)
