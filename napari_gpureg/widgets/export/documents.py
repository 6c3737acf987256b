"""Saving a figure, a movie or a report of the run on show."""

from pathlib import Path

import numpy as np
from qtpy.QtWidgets import QCheckBox, QWidget

from gpureg.quality.pictures import figure
from gpureg.quality.pictures.movie import save_movie
from napari_gpureg.live.canvas import Canvas
from napari_gpureg.live.documents import write_figure, write_report
from napari_gpureg.live.pictures import movie_frames
from napari_gpureg.live.presenter import Presenter
from napari_gpureg.widgets.common import controls, dialogs
from napari_gpureg.widgets.common.saver import Saver

_LAYOUTS = {"planes": "three planes", "mosaic": "a mosaic"}
_FIGURES, _MOVIES = "PNG (*.png);;SVG (*.svg);;PDF (*.pdf)", "GIF (*.gif);;MP4 (*.mp4)"
_MOVIE_WIDTH, _MOVIE_RATE = 960, 10


class ExportDocuments(QWidget):
    def __init__(self, presenter: Presenter, canvas: Canvas, saver: Saver) -> None:
        super().__init__()
        self._presenter, self._canvas, self._saver = presenter, canvas, saver
        self.arrangement = controls.choice(
            _LAYOUTS, "Through the crosshair, or many slices of the canvas's plane"
        )
        self.before = QCheckBox("Before")
        self.before.setChecked(True)
        controls.tip(self.before, "Show the images before the run as well as after it")
        self.overlays = {name: QCheckBox(name.capitalize()) for name in figure.OVERLAYS}
        draw = controls.button(
            "Save…",
            "PNG, SVG or PDF, with the comparison of the View tab",
            lambda: self.save_figure(dialogs.file_to_save(self, "Figure", "figure.png", _FIGURES)),
        )
        self.movie = controls.button(
            "Save movie…",
            "The panes through the newest run, as a GIF or an MP4",
            lambda: self.save_movie(dialogs.file_to_save(self, "Movie", "run.gif", _MOVIES)),
        )
        report = controls.button(
            "Save report…",
            "One HTML file with pictures, curves, quality figures and parameters",
            lambda: self.save_report(
                dialogs.file_to_save(self, "Report", "report.html", "(*.html)")
            ),
        )
        boxes = list(self.overlays.values())
        rows = {
            "Figure": controls.row(self.arrangement, self.before, draw, stretch=0),
            "with": controls.column(controls.row(*boxes[:2]), controls.row(*boxes[2:])),
        }
        controls.column(controls.form(rows), controls.row(self.movie, report), parent=self)
        presenter.changed.connect(self._show)
        self._show()

    def save_figure(self, path: Path | None) -> None:
        if path is not None and (run := self._presenter.run) is not None:
            job, style = self._presenter.job_of(run), self._style()
            self._saver.save(path, lambda: write_figure(job, run.result(), path, style))

    def save_report(self, path: Path | None) -> None:
        if path is not None and (run := self._presenter.run) is not None:
            job = self._presenter.job_of(run)
            self._saver.save(path, lambda: write_report(job, run.result(), path))

    def save_movie(self, path: Path | None, width: int = _MOVIE_WIDTH) -> None:
        live, request = self._presenter.session.live, self._presenter.display.request()
        if path is not None and live is not None and request is not None:
            frames = movie_frames(request, live.timeline.moments, live.history, width)
            self._saver.save(path, lambda: save_movie(frames, path, _MOVIE_RATE))

    def _style(self) -> figure.Style:
        display = self._presenter.display
        assert display.scene is not None
        comparison, extent = display.look.comparison, display.scene.extent
        x, y, z = extent.space.ras(np.clip(display.point, extent.first, extent.last)).tolist()
        return figure.Style(
            layout=self.arrangement.currentData(),
            # The figure's own default gives way to contours.
            comparison=comparison if comparison in figure.COMPARISONS[1:] else None,
            overlays=tuple(name for name, box in self.overlays.items() if box.isChecked()),
            before=self.before.isChecked(),
            at=(x, y, z),
            plane=figure.PLANES[self._canvas.axis or 0],
        )

    def _show(self) -> None:
        run, live = self._presenter.run, self._presenter.session.live
        self.setEnabled(run is not None)
        self.movie.setEnabled(run is not None and live is not None and run.history is live.history)
