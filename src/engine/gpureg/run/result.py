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
from gpureg.geometry.channels import tiff_fields
from gpureg.io.files import PathLike, is_among
from gpureg.io.folders import replacing, warn_of_strays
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

KIND = "registration"
"""What a folder's list of files calls such a result."""

START, WARPED_SHAPE, WARPED_TIFF = "start.gpureg", "warped_shape", "warped.tif"
WARPED, TRANSFORM, PRESET, REPORT, OFFSETS = FILE_NAMES = (
    "warped.nii.gz", "transform.gpureg", "preset.toml", "report.json", "offsets.nii.gz",
)  # fmt: skip

_SHAPE_ENDINGS = {Mesh: ".surf.gii", Curves: ".tck", Points: ".csv"}


@dataclass(frozen=True, eq=False)
class Result:
    """A finished registration, as `gpureg.register` returns it. It can be pickled.

    In a notebook it shows its verdict, and the pair before and after.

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
        item : image, shape or array
            Something that lives with the moving image.
        **options
            Those of `Transform.apply`, such as `labels=True` or `inverse=True`.

        Returns
        -------
        image, shape or array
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
        """The moving image on the fixed grid, in all its channels; `None` for shapes alone."""
        images = self.inputs.images
        return None if images is None else self.apply(self.inputs.carried or images.moving)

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
            Made if it is missing. An earlier result in it is replaced as a whole; other files stay.

        Raises
        ------
        InputError
            A file that the registration read would be written over.
        """
        # A replay may start from the folder's own copy of its start, which is written again.
        sources = [path for role, path in self.inputs.sources.items() if role != "start"]
        if not is_among([start := self.inputs.sources.get("start", "")], [Path(folder, START)]):
            sources.append(start)
        with replacing(folder, KIND, sources) as scratch:
            write_result(self, scratch)
        warn_of_strays(Path(folder), (WARPED, OFFSETS, START, f"{WARPED_SHAPE}[0-9]*"))

    def _repr_html_(self) -> str:
        from gpureg.run.notebook import as_html, picture_of

        stages = ", ".join(stage.method for stage in self.preset.stages)
        ending = ", and was stopped early" if self.stopped else ""
        notes = [f"Ran {stages} in {self.seconds:.1f} s on {self.backend.name}{ending}"]
        notes += [*self.choices, *(f"Warning: {text}" for text in self.warnings)]
        return as_html(self.verdict, notes, picture_of(self.transform, self.inputs))


def write_result(result: Result, scratch: Path) -> None:
    """Write a result's files into a scratch folder, to which the caller may add more."""
    # The large files go to disk while the cores work on the rest.
    with ThreadPoolExecutor(2) as writer:
        written: list[Future[Any]] = []
        written.append(writer.submit(save_transform, result.transform, scratch / TRANSFORM))
        if result.inputs.images is not None:
            written.append(writer.submit(writer_for, WARPED))  # imports its library
        if result.warped is not None:
            written.append(writer.submit(write, result.warped, scratch / WARPED))
            # NIfTI has no place for the channels' names and colours.
            if result.inputs.carried and tiff_fields(result.warped):
                written.append(writer.submit(write, result.warped, scratch / WARPED_TIFF))
        for number, pair in enumerate(result.inputs.shapes, 1):
            ending = _SHAPE_ENDINGS[type(pair.moving)]
            write(result.apply(pair.moving), scratch / f"{WARPED_SHAPE}{number}{ending}")
        if result.verdict.offsets is not None:
            write(result.verdict.offsets, scratch / OFFSETS)
        if result.init is not None:
            save_transform(result.init, scratch / START)
        save_preset(result.preset, scratch / PRESET)
        (scratch / REPORT).write_text(json.dumps(result.report, indent=1), "utf-8")
        for file in written:
            file.result()
