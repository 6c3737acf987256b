"""Saving screenshots, figures, a movie and a report."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from napari import Viewer
from qtpy.QtWidgets import QWidget

from napari_gpureg.live import pictures
from napari_gpureg.live.canvas import Canvas
from napari_gpureg.live.frames import CANVAS, Frame, draw
from napari_gpureg.live.presenter import Presenter
from napari_gpureg.widgets.common import controls, dialogs
from napari_gpureg.widgets.common.number import NumberBox
from napari_gpureg.widgets.common.saver import Saver

_SUBJECTS = {"panes": "whole planes", "seen": "panes as seen", CANVAS: "the canvas"}


class ExportPictures(QWidget):
    def __init__(self, viewer: Viewer, presenter: Presenter, canvas: Canvas, saver: Saver) -> None:
        super().__init__()
        self._viewer, self._presenter, self._canvas, self._saver = viewer, presenter, canvas, saver
        self.subject = controls.choice(_SUBJECTS, "With letters and a scale bar")
        self.pixels = NumberBox(200, 8000, "px", whole=True)
        self.pixels.setValue(1800)
        controls.tip(self.pixels, "The screenshot's width")
        shoot = controls.button("Save…", "What is on show now", self._ask_screenshot)
        rows = {"Screenshot": controls.row(self.subject, self.pixels, shoot, stretch=0)}
        controls.column(controls.form(rows), parent=self)

    def save_screenshot(self, path: Path | None) -> None:
        request, width = self._presenter.display.request(), int(self.pixels.value())
        if path is None or request is None:
            return
        if (subject := self.subject.currentData()) != CANVAS:
            picture = partial(pictures.panes_picture, request, width, as_seen=subject == "seen")
            self._saver.save(path, lambda: pictures.save_picture(picture(), path))
            return
        if not self._canvas.is_seen:
            self._saver.message.show_error("napari's canvas is not on show: go back to four panes")
            return
        target = self._canvas.target(width)
        sharp = {CANVAS: target._replace(line=pictures.line_width(target.pixels))} if target else {}
        afresh = replace(request, targets=sharp, solid=False)
        task = self._saver.work("Drawing…", lambda: draw(afresh))
        task.done.connect(lambda frame: self._shoot_canvas(frame, width, path))

    def _shoot_canvas(self, frame: Frame, width: int, path: Path) -> None:
        if (picture := frame.pictures.get(CANVAS)) and picture.axis == self._canvas.axis:
            self._canvas.show_picture(frame.extent, picture)
        with self._canvas.camera.held():
            image = pictures.canvas_picture(self._viewer, frame, width, self.devicePixelRatioF())
        self._presenter.display.redraw()
        self._saver.save(path, lambda: pictures.save_picture(image, path))

    def _ask_screenshot(self) -> None:
        kinds = "PNG (*.png);;JPEG (*.jpg)"
        self.save_screenshot(
            dialogs.file_to_save(self, "Save a screenshot", "screenshot.png", kinds)
        )
