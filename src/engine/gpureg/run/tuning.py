"""Parameter changes during a run: those made now, and those that a preset replays."""

import threading
from dataclasses import replace
from typing import Any

from gpureg.errors import InputError
from gpureg.methods.method import Controls
from gpureg.run.preset import Change, Position, Preset


class Tuning:
    """`preset` always repeats the run as it has gone so far."""

    def __init__(self, preset: Preset) -> None:
        self.preset = preset
        self._lock = threading.Lock()
        self._stage = -1
        self._controls: Controls[Any] | None = None
        self._requested: dict[str, Any] = {}
        self._replayed = 0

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
            self.preset = self.preset.with_settings(later)

    def begin(self, stage: int) -> Controls[Any]:
        with self._lock:
            self._stage, self._replayed = stage, 0
            self._requested.clear()
            self._controls = Controls(self.preset.stages[stage].settings)
            return self._controls

    def apply(self, after: Position) -> None:
        """Between two iterations: hand the running method its new values, and record them."""
        with self._lock:
            assert self._controls is not None
            stages = list(self.preset.stages)
            stage = stages[self._stage]
            due = [c for c in stage.changes if (c.level, c.iteration) <= after[1:]]
            later = [c for c in stage.changes if (c.level, c.iteration) > after[1:]]
            due += [Change(after.level, after.iteration, *item) for item in self._requested.items()]
            self._requested.clear()
            if values := {change.name: change.value for change in due[self._replayed :]}:
                self._controls.settings = self._controls.settings.changed(values, stage.method)
                stages[self._stage] = replace(stage, changes=(*due, *later))
                self.preset, self._replayed = replace(self.preset, stages=tuple(stages)), len(due)
