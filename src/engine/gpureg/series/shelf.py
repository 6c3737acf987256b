"""Keeping a map for each frame without keeping its deformation in memory."""

import pickle
import tempfile
import threading
import weakref
from collections.abc import Callable
from functools import cached_property, partial
from typing import IO, TypeAlias

from gpureg.transforms.affine import Affine
from gpureg.transforms.base import SpatialMap

Kept: TypeAlias = Callable[[], SpatialMap]


class Shelf:
    """Deformations go to a nameless temporary file, which lasts as long as any of them is held."""

    def __init__(self) -> None:
        self._lock = threading.Lock()

    def keep(self, spatial_map: SpatialMap) -> Kept:
        if isinstance(spatial_map, Affine):
            return partial(Affine, spatial_map.matrix)
        with self._lock:
            offset = self._file.seek(0, 2)
            pickle.dump(spatial_map, self._file, pickle.HIGHEST_PROTOCOL)
        return partial(self._fetch, offset)

    def _fetch(self, offset: int) -> SpatialMap:
        with self._lock:
            self._file.seek(offset)
            return pickle.load(self._file)

    @cached_property
    def _file(self) -> IO[bytes]:
        file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, file.close)
        return file
