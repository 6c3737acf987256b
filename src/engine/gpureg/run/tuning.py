"""Parameter changes during a run: those made now, those replayed, and the stages' own."""

import threading
from dataclasses import replace
from typing import Any

import numpy as np

from gpureg.errors import InputError
from gpureg.methods.method import Controls, Decision
from gpureg.run.preset import Change, Position, Preset


class Tuning:
    """`preset` always repeats the run as it has gone so far."""

    def __init__(self, preset: Preset) -> None:
        self.preset = preset
        self._lock = threading.Lock()
        self._stage, self._was_asked = -1, False
        self._controls: Controls[Any] | None = None
        self._requested: dict[str, Any] = {}
        self._replayed = 0
        self._noted: list[Decision] = []

    @property
    def is_untouched(self) -> bool:
        return not self._was_asked

    def adopt(self, preset: Preset) -> bool:
        """Take other stages, unless a parameter of these has been set. Says whether it did."""
        with self._lock:
            if not self._was_asked:
                self.preset = preset
            return not self._was_asked

    def request(self, key: str, value: Any) -> None:
        """From any thread. A stage that has not begun simply starts with the new value."""
        with self._lock:
            indices, name = self.preset.locate(key)
            if max(indices) < self._stage:
                raise InputError(f"cannot set {key}: that stage has finished", key)
            if self._stage in indices:
                name, value = self.preset.stages[self._stage].check_live(name, value)
                self._requested[name] = value
            later = {f"{index + 1}.{name}": value for index in indices if index > self._stage}
            self.preset, self._was_asked = self.preset.with_settings(later), True

    def begin(self, stage: int) -> Controls[Any]:
        """A run that is catching up begins stages again; what may change does not go back."""
        with self._lock:
            if stage > self._stage:
                self._stage = stage
                self._requested.clear()
            self._controls, self._replayed = Controls(self.preset.stages[stage].settings), 0
            return self._controls

    def apply(self, after: Position, is_catching_up: bool = False) -> None:
        """Between two iterations: hand the running method its new values, and record them."""
        with self._lock:
            assert self._controls is not None
            stage = self.preset.stages[after.stage]
            due = [c for c in stage.changes if (c.level, c.iteration) <= after[1:]]
            later = [c for c in stage.changes if (c.level, c.iteration) > after[1:]]
            if not is_catching_up:
                due += [Change(*after[1:], *item) for item in self._requested.items()]
                self._requested.clear()
            if values := {change.name: change.value for change in due[self._replayed :]}:
                self._controls.settings = self._controls.settings.changed(values, stage.method)
                self._record(after.stage, changes=(*due, *later))
                self._replayed = len(due)

    def note_decisions(self, stage: int) -> None:
        """Record what the running method has decided so far."""
        with self._lock:
            assert self._controls is not None
            if self._controls.decisions is not self._noted:
                self._noted = self._controls.decisions
                self._record(stage, decisions=tuple(map(_storable, self._noted)))

    def _record(self, stage: int, **changes: Any) -> None:
        stages = list(self.preset.stages)
        stages[stage] = replace(stages[stage], **changes)
        self.preset = replace(self.preset, stages=tuple(stages))


def _storable(decision: Decision) -> Decision:
    """With Python's own numbers and tuples, which TOML and JSON can hold."""
    plain = {name: np.asarray(v).tolist() for name, v in decision.values.items() if v is not None}
    values = {name: tuple(v) if isinstance(v, list) else v for name, v in plain.items()}
    return Decision(
        decision.reason, values, None if decision.level is None else int(decision.level)
    )
