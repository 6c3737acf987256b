"""The Method tab: a preset, its stages, and the parameters of one of them."""

from pathlib import Path
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication, QLabel, QWidget

from gpureg.backends.selection import CHOICES
from gpureg.errors import GpuregError, collect_warnings
from gpureg.methods.catalogue import METHOD_NAMES, find_method
from gpureg.run.preset import Preset, Stage
from gpureg.run.preset_files import builtin_presets, load_preset
from napari_gpureg.live import plan
from napari_gpureg.live.presenter import Presenter
from napari_gpureg.widgets.common import controls, dialogs
from napari_gpureg.widgets.common.message import Message
from napari_gpureg.widgets.common.number import NumberBox
from napari_gpureg.widgets.register.parameter_form import LIVE_MARK, ParameterForm
from napari_gpureg.widgets.register.stage_bar import StageBar

_CUSTOM, _AUTOMATIC = "custom", "automatic"
_AUTOMATIC_PURPOSE = (
    "Run looks at the pair and chooses the stages. These are the usual ones; a change pins them."
)
_CHOSEN_PURPOSE = "These stages were chosen for this pair; Runs says why. A change pins them."
_CUSTOM_PURPOSE = "Your own stages and values. Pick auto to have them chosen for you again."
_PURPOSE_HEIGHT = 35


class MethodPage(QWidget):
    def __init__(self, presenter: Presenter) -> None:
        super().__init__()
        self._presenter, self._session = presenter, presenter.session
        self._setup = self._session.setup
        self._shown_for: tuple[object, ...] = ()
        self._presets = {name: load_preset(name) for name in builtin_presets()}
        names = {_AUTOMATIC: "auto"} | {name: name for name in (*self._presets, _CUSTOM)}
        self.preset = controls.choice(names, "Stages and values for a common job", self._use_preset)
        self.open = controls.button(
            "Open…", "A preset.toml or an elastix parameter file", self._ask
        )
        self.stages, self.message = StageBar(), Message()
        self.method = controls.choice(
            {name: name for name in METHOD_NAMES}, "What this stage does", self._use_method
        )
        self.backend = controls.choice(
            {name: name for name in CHOICES},
            "auto uses CUDA where it works",
            self._setup.use_backend,
        )
        self.seed = NumberBox(0, 2**31 - 1, whole=True)
        controls.tip(self.seed, "On the CPU, the same seed gives the same transform")
        self.form = ParameterForm(self._setup.preset.stages[0].settings.__class__)
        self.purpose, self._summary = controls.hint(), controls.hint()
        # A first edit changes these words, which must not move the slider that is being dragged.
        self.purpose.setFixedHeight(_PURPOSE_HEIGHT)
        self.purpose.setAlignment(Qt.AlignmentFlag.AlignTop)
        self._machine = controls.Section(
            "Backend and seed", controls.form({"Backend": self.backend, "Seed": self.seed})
        )
        self._layout = controls.column(
            controls.row(QLabel("Preset"), self.preset, self.open, stretch=1),
            self.purpose,
            self.stages,
            self.message,
            controls.row(
                QLabel("Method"), self.method, QLabel(f"{LIVE_MARK} acts mid-run"), stretch=1
            ),
            self._summary,
            self.form,
            self._machine,
            parent=self,
        )
        self.form.edited.connect(self._tune)
        self.seed.valueChanged.connect(self._use_seed)
        self.stages.rearranged.connect(self._use_stages)
        self.stages.picked.connect(self._show)
        self._setup.planned.connect(self._show)
        self._session.changed.connect(self._follow_run)
        presenter.progressed.connect(self._follow_choice)
        self._show()

    def open_preset(self, path: Path) -> None:
        self.message.clear()
        try:
            with collect_warnings() as warnings:
                self._setup.plan(load_preset(path))
        except GpuregError as error:
            self.message.show_error(error)
        else:
            self.message.show_warning("\n".join(warnings))

    def message_for(self, field: str) -> Message | None:
        """The place for a message about a field such as "flow.step"; its stage is shown."""
        method, _, name = field.partition(".")
        for index, stage in enumerate(self._preset.stages):
            if stage.method == method and name in stage.settings.parameters():
                self._show(index)
                return self.form.rows[name].message
        return self.message if field in ("stages", "preset", "seed") else None

    @property
    def _chosen(self) -> Preset | None:
        """What `auto` chose for the run that is going, or for the finished one on show."""
        session, run = self._session, self._presenter.run
        if not self._setup.request.is_automatic or session.is_starting:
            return None
        if session.live is not None and (session.is_active or session.rewound):
            return session.preset if session.live.registration.choices else None
        return run.preset.without_decisions() if run and run.choices else None

    @property
    def _preset(self) -> Preset:
        return self._chosen or self._session.preset

    def _follow_choice(self) -> None:
        chosen = self._chosen
        shown_for = tuple(stage.settings for stage in chosen.stages) if chosen else ()
        if shown_for != self._shown_for:
            self._shown_for = shown_for
            self._show()
        self._show_decisions()

    def _follow_run(self) -> None:
        position = self._session.position
        self._show(max(self.stages.current, position.stage if position else 0))

    def _show(self, current: int | None = None) -> None:
        session, preset = self._session, self._preset
        is_free = not session.is_active and session.rewound is None
        self.stages.show_stages(
            preset.stages, self.stages.current if current is None else current, is_free
        )
        for part in self.preset, self.open, self.method, self._machine:
            part.setEnabled(is_free)
        known = (name for name, each in self._presets.items() if each.stages == preset.stages)
        is_automatic = self._setup.request.is_automatic
        name = _AUTOMATIC if is_automatic else next(known, _CUSTOM)
        controls.show_choice(self.preset, name)
        controls.show_choice(self.backend, self._setup.backend)
        purpose = _purpose_of(self._presets.get(name, preset))
        if is_automatic:
            purpose = _CHOSEN_PURPOSE if self._chosen else _AUTOMATIC_PURPOSE
        self.purpose.setText(purpose or _CUSTOM_PURPOSE)
        controls.tip(self.purpose, self.purpose.text())
        with controls.silent(self.seed):
            self.seed.setValue(preset.seed)
        self._show_stage(preset, self.stages.current)

    def _show_stage(self, preset: Preset, index: int) -> None:
        stage, session = preset.stages[index], self._session
        controls.show_choice(self.method, stage.method)
        self._summary.setText(find_method(stage.method).summary)
        if self.form.settings is not type(stage.settings):
            old, self.form = self.form, ParameterForm(type(stage.settings))
            self._layout.replaceWidget(old, self.form)
            old.hide()
            old.deleteLater()
            self.form.edited.connect(self._tune)
        self.form.setEnabled(not session.is_starting)
        self.form.show_values(
            stage.settings, lambda name: plan.may_change(preset, index, name, session.position)
        )
        self._show_decisions()

    def _show_decisions(self) -> None:
        if QApplication.mouseButtons() != Qt.MouseButton.NoButton and self.form.underMouse():
            return  # A new note would push the form from under the mouse.
        method = self.method.currentData()
        self.form.show_decisions(self._presenter.decisions(self.stages.current, method))

    def _tune(self, name: str, value: Any) -> None:
        message = self.form.rows[name].message
        message.clear()
        try:
            if self._session.position is None and self._chosen is not None:
                self._setup.plan(self._chosen)
            self._session.tune(self.stages.current, name, value)
        except GpuregError as error:
            message.show_error(str(error))
            self._show()

    def _ask(self) -> None:
        if path := dialogs.file_to_open(self, "Open a preset", "Presets (*.toml *.txt)"):
            self.open_preset(path)

    def _use_preset(self, name: str) -> None:
        self.message.clear()
        self._setup.plan(None if name == _AUTOMATIC else self._presets.get(name, self._preset))

    def _use_stages(self, stages: list[Stage], current: int) -> None:
        self.message.clear()
        self._setup.plan(plan.with_stage_list(self._preset, stages))
        self._show(current)

    def _use_method(self, name: str) -> None:
        stages = list(self._preset.stages)
        stages[self.stages.current] = Stage.create(name)
        self._use_stages(stages, self.stages.current)

    def _use_seed(self, seed: float) -> None:
        self._setup.use_seed(int(seed))


def _purpose_of(preset: Preset) -> str:
    count = sum(len(stage.changes) for stage in preset.stages)
    replay = f"Replays {count} recorded change{'s' * (count != 1)}." if count else ""
    stop = "Stops where the recorded run was stopped." if preset.stop_after else ""
    return " ".join(filter(None, (preset.description, replay, stop)))
