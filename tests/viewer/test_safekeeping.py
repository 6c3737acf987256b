"""The question before closing, and work that comes back after a crash."""

import shutil
import subprocess
import sys

import numpy as np
import pytest
from qtpy.QtGui import QCloseEvent
from qtpy.QtWidgets import QApplication, QMessageBox, QPushButton

from gpureg.run.job import Nudge
from gpureg.run.work import load_work
from napari_gpureg.live import recovery
from napari_gpureg.widgets.common import dialogs
from napari_gpureg.widgets.register import safekeeping
from viewer.driving import Rig

BUTTON = QMessageBox.StandardButton
CRASH = """
import os, sys
from qtpy.QtCore import QLockFile
lock = QLockFile(sys.argv[1])
assert lock.tryLock(0)
os._exit(1)
"""


@pytest.fixture
def done(rig):
    rig.load()
    rig.plan("translation", {})
    rig.run()
    return rig


@pytest.mark.qt6
def test_closing_asks_about_unsaved_runs_and_can_save_them(done, monkeypatch, tmp_path):
    asked, answers = [], [BUTTON.Cancel, BUTTON.Cancel, BUTTON.Save, BUTTON.Save]
    files = [None, tmp_path / "kept.gpuregwork"]
    monkeypatch.setattr(
        safekeeping.QMessageBox, "warning", lambda *given: asked.append(given[2]) or answers.pop(0)
    )
    monkeypatch.setattr(dialogs, "file_to_save", lambda *_: files.pop(0))
    QApplication.sendEvent(done.dock.window(), event := QCloseEvent())
    assert not event.isAccepted() and asked == ["Closing discards 1 unsaved run."]
    cross = done.dock.parentWidget().findChild(QPushButton, "QTitleBarCloseButton")
    for _ in range(2):  # Cancel; and Save, with no file picked.
        cross.click()
        assert done.viewer.window.dock_widgets
    cross.click()
    done.wait(lambda: not done.viewer.window.dock_widgets)
    assert not answers and len(list(load_work(tmp_path / "kept.gpuregwork").runs)) == 1


def test_work_comes_back_after_a_crash_and_only_then(done):
    done.dock.setup.choose(nudge=Nudge(shift=(2, 0, 0)))
    done.rest()
    done.plan()
    last = done.run()
    done.session.runs.rename(last, "the good one")
    done.wait(lambda: len(list(recovery.home().glob("*/*.gpuregwork"))) == 3)
    done.wait(lambda: not done.dock.recovery.autosave.is_busy)
    assert recovery.find_leftover() is None  # Its dock is alive.
    assert len(list(recovery.home().glob("*/*.npy"))) == 2  # Fixed and moving, once each.

    (own,), warped = recovery.home().iterdir(), last.result().warped.data
    left = shutil.copytree(own, own.with_name("crashed"), ignore=shutil.ignore_patterns("lock"))
    subprocess.run([sys.executable, "-c", CRASH, left / "lock"], check=False)
    assert (left / "lock").exists()
    done.finish()
    assert not own.exists()

    rig = Rig(done.viewer, done.qtbot)
    try:
        assert "with 2 runs" in rig.dock.recovery.message.text()
        rig.click(rig.dock.recovery.restore)
        rig.wait(rig.dock.recovery.isHidden)
        rig.rest()
        run, start = rig.dock.presenter.run, rig.dock.setup.start
        assert (run.name, run.is_saved, len(rig.session.runs.runs)) == ("the good one", False, 2)
        assert np.array_equal(run.result().warped.data, warped)
        assert run.job.main == start.job.main and start.job.nudge.shift == (2, 0, 0)
        assert not left.exists()
    finally:
        rig.finish()
