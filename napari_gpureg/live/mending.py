"""Runs that are made by hand from what is on show: an alignment that is kept, a pin, a repair."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from qtpy.QtCore import QObject

from gpureg.backends import CPU
from gpureg.geometry.regions import Region
from gpureg.methods.repair.settings import Pin, RepairSettings
from gpureg.run.job import inputs_of
from gpureg.run.preset import Position, Preset, Stage
from gpureg.run.result import Result
from gpureg.transforms.transform import Transform
from napari_gpureg.live import plan
from napari_gpureg.live.finished import FinishedRun
from napari_gpureg.live.presenter import Presenter

_FLOWS = ("flow", "repair")
_INHERITED = ("metric", "fluid_sigma", "elastic_sigma", "damping", "adapt", "radius", "bins")


class Mender(QObject):
    """`made` is the last such run."""

    def __init__(self, presenter: Presenter) -> None:
        super().__init__(presenter)
        self._presenter, self._session = presenter, presenter.session
        self._setup = self._session.setup
        self.made: FinishedRun | None = None
        self._label = ""
        self._session.ended.connect(self._note_end)

    @property
    def pins(self) -> tuple[Pin, ...]:
        """Those that the run on show holds."""
        stages = reversed(self._preset.stages)
        return next((vars(s.settings)["pins"] for s in stages if s.method == "repair"), ())

    @property
    def can_mend(self) -> bool:
        start = self._setup.start
        return start is not None and bool(start.inputs.images) and not self._session.is_starting

    @property
    def can_keep(self) -> bool:
        is_free = not self._session.is_active and self._presenter.run is None
        return is_free and self._setup.start is not None and self._setup.problem is None

    def keep(self) -> None:
        """List the start as a run. Its preset does nothing, so it replays like any other."""
        if (start := self._setup.start) is None or not self.can_keep:
            return
        job = replace(start.job, landmark_term=False)
        transform = Transform(start.map, *start.grids.sides)
        preset = Preset((Stage.create("rigid", {"iterations": 0}),), description="Aligned by hand.")
        result = Result(transform, inputs_of(job), preset, [], [], CPU, 0.0, init=transform)
        self.made = self._session.runs.add(job, result, [])
        self._presenter.show_run(self.made)

    def start_from_run(self) -> None:
        if (run := self._presenter.run) is not None:
            self._setup.choose(self._setup.choices.starting_at(run.result().transform))

    def repair(self) -> None:
        self.mend(self._setup.regions["region"], self.pins)

    def mend(self, region: Region, pins: Sequence[Pin]) -> None:
        """A run that is going ends here, and what it had still to do follows the repair."""
        session, scene, preset = self._session, self._presenter.display.scene, self._preset
        if not self.can_mend or scene is None:
            return
        held = {"pins": pins} | {name: self._setup.regions[name] for name in ("ignored", "rigid")}
        flows = [stage.settings for stage in preset.stages if stage.method in _FLOWS]
        held |= {name: getattr(flows[-1], name) for name in _INHERITED} if flows else {}
        stages = [Stage.create("repair", held | {"region": region})]
        if session.is_active and session.position is not None:
            stages += _holding(_still_to_do(preset, session.position), held)
        self._label = "repair" if tuple(pins) == self.pins else f"pin {len(pins)}"
        run, start = self._presenter.run, self._setup.start
        assert start is not None
        job = self._presenter.job_of(run) if run else start.job
        if session.position is not None and session.live is not None:
            job = session.live.job
        session.mend(job, plan.with_stage_list(preset, stages), self._presenter.display.map)

    @property
    def _preset(self) -> Preset:
        session, run = self._session, self._presenter.run
        if session.mending is not None:
            return session.mending
        if session.position is not None and session.live is not None:
            return session.live.preset
        return run.preset if run else self._setup.preset

    def _note_end(self, run: FinishedRun) -> None:
        if self._session.live is not None and self._session.live.is_mend:
            self.made, run.label = run, self._label
            self._session.runs.changed.emit()


def _still_to_do(preset: Preset, position: Position) -> list[Stage]:
    """The running stage from its present level, and those after it."""
    running, *later = plan.in_force_at(preset, position).stages[position.stage :]
    counts = vars(running.settings)["iterations"]
    if isinstance(counts, tuple):
        added = (d.values.get("iterations", ()) for d in preset.stages[position.stage].decisions)
        done = position.level - (max([len(counts), *map(np.size, added)]) - len(counts))
        left = [0 if level < done else count for level, count in enumerate(counts)]
        settings = running.settings.changed({"iterations": left}, running.method)
        running = replace(running, settings=settings)
    return [running, *later]


def _holding(stages: list[Stage], held: dict[str, Any]) -> list[Stage]:
    """A flow holds the pins as it goes. Other stages do not, so a repair follows them."""
    kept = [
        Stage.create("repair", _as_repair(stage, held)) if stage.method in _FLOWS else stage
        for stage in stages
    ]
    return kept if kept[-1].method == "repair" else [*kept, Stage.create("repair", held)]


def _as_repair(stage: Stage, held: dict[str, Any]) -> dict[str, Any]:
    own = {name: value for name, value in stage.settings if name in RepairSettings.model_fields}
    if stage.method == "flow":
        del own["landmark_weight"]
    return {"everywhere": True} | held | own | {"pins": held["pins"]}
