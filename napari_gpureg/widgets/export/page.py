"""The Export tab."""

from napari import Viewer
from qtpy.QtWidgets import QWidget

from napari_gpureg.live.canvas import Canvas
from napari_gpureg.live.presenter import Presenter
from napari_gpureg.widgets.common import controls
from napari_gpureg.widgets.common.saver import Saver
from napari_gpureg.widgets.export.documents import ExportDocuments
from napari_gpureg.widgets.export.pictures import ExportPictures
from napari_gpureg.widgets.export.results import ExportResults
from napari_gpureg.widgets.export.work import ExportWork


class ExportPage(QWidget):
    def __init__(self, viewer: Viewer, presenter: Presenter, canvas: Canvas, saver: Saver) -> None:
        super().__init__()
        self.results = ExportResults(viewer, presenter, saver)
        self.pictures = ExportPictures(viewer, presenter, canvas, saver)
        self.documents = ExportDocuments(presenter, canvas, saver)
        self.work = ExportWork(viewer, presenter, saver)
        controls.column(
            controls.Section("Results of the run on show", self.results, is_open=True),
            controls.Section("Pictures", self.pictures, self.documents, is_open=True),
            controls.Section("The whole piece of work", self.work, is_open=True),
            parent=self,
        )
