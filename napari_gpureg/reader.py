"""What napari calls when a file or a folder is opened or dropped."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import napari
from napari.utils.notifications import show_warning

from gpureg.errors import collect_warnings
from gpureg.io.images.dicom import SeveralSeries
from gpureg.run.work import SUFFIX
from napari_gpureg.layers.files import read_layer

_NO_LAYERS = [(None,)]


def get_reader(path: str | list[str]) -> Callable[[Any], list[Any]] | None:
    if isinstance(path, str) and path.lower().endswith(SUFFIX):
        return _read_work
    return _read if isinstance(path, str) or len(path) == 1 else None


def _read(path: str | list[str]) -> list[Any]:
    file = Path(path if isinstance(path, str) else path[0])
    with collect_warnings() as warnings:
        try:
            layer = read_layer(file)
        except SeveralSeries as several:
            if napari.current_viewer() is None:
                raise
            from napari_gpureg.widgets.common.opener import ask_series

            if (series := ask_series(None, several)) is None:
                return _NO_LAYERS
            layer = read_layer(file, series=series)
    for warning in warnings:
        show_warning(warning)
    return [layer]


def _read_work(path: str) -> list[Any]:
    from napari_gpureg.launch import register_dock

    register_dock(napari.current_viewer() or napari.Viewer()).export.work.open(Path(path))
    return _NO_LAYERS
