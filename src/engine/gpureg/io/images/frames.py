"""Arrays that stay in their files, and are read a plane or a frame at a time."""

import itertools
import math
import tempfile
import threading
import weakref
from abc import ABC, abstractmethod
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from gpureg.errors import InputError
from gpureg.io.arrays import is_gzip, open_to_read, read_into, rescaled
from gpureg.io.files import reading

_CHUNK_BYTES = 1 << 16


class Blocks(ABC):
    """An array whose last `inner` axes make one block. Memory maps would grow as they are read."""

    def __init__(self, path: Path, shape: tuple[int, ...], dtype: np.dtype, inner: int) -> None:
        self.path, self.shape, self.dtype = path, shape, dtype.newbyteorder("=")
        self._outer, self._lock = len(shape) - inner, threading.Lock()

    def __getitem__(self, key: tuple[slice, ...]) -> np.ndarray:
        ranges = [range(length)[part] for length, part in zip(self.shape, key, strict=True)]
        out, outer = np.empty([len(r) for r in ranges], self.dtype), self._outer
        flat = out.reshape(-1, *out.shape[outer:])
        with self._lock, reading(self.path):
            for place, index in enumerate(itertools.product(*ranges[:outer])):
                block = self._block(int(np.ravel_multi_index(index, self.shape[:outer])))
                flat[place] = block.reshape(self.shape[outer:])[key[outer:]]
        return out

    @abstractmethod
    def _block(self, number: int) -> np.ndarray: ...


class RawBlocks(Blocks):
    """Blocks that follow one another from `offset`. Gzip cannot go back, so it is unpacked once."""

    def __init__(
        self,
        path: Path,
        offset: int,
        shape: tuple[int, ...],
        stored: np.dtype,
        inner: int,
        scaling: tuple[float, float] = (1.0, 0.0),
    ) -> None:
        super().__init__(path, shape, rescaled(np.zeros(1, stored), *scaling).dtype, inner)
        self._offset, self._stored, self._scaling = offset, stored, scaling
        self._size, self._is_packed = math.prod(shape[-inner:]), is_gzip(path)
        self._unpacked: IO[bytes] | None = None

    def _block(self, number: int) -> np.ndarray:
        flat = np.empty(self._size, self._stored)
        if not self._is_packed:
            with self.path.open("rb") as stream:
                return self._filled(flat, stream, number)
        if self._unpacked is None:
            with open_to_read(self.path) as stream:
                self._unpacked = self._unpack(stream)
        return self._filled(flat, self._unpacked, number)

    def _filled(self, flat: np.ndarray, stream: Any, number: int) -> np.ndarray:
        stream.seek(self._offset + number * flat.nbytes)
        read_into(stream, flat)
        return rescaled(flat, *self._scaling)

    def _unpack(self, stream: Any) -> IO[bytes]:
        """Of a file that was cut short, the frames before the cut can still be used."""
        file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, file.close)
        wanted = self._offset + math.prod(self.shape) * self._stored.itemsize
        try:
            with suppress(EOFError):
                while file.tell() <= wanted and (chunk := stream.read(_CHUNK_BYTES)):
                    file.write(chunk)
        except Exception as error:
            # Nothing tells which frames are wrong, so none is read.
            file.truncate(0)
            self._unpacked = file
            raise InputError(f"it cannot be unpacked: {error}") from error
        return file


class TiffPages(Blocks):
    """The pages of a `tifffile` file that has been closed."""

    def __init__(self, path: Path, tiff: Any, pages: list[Any], shape: tuple[int, ...]) -> None:
        super().__init__(path, shape, pages[0].dtype, 2)
        self._handle, self._pages = tiff.filehandle, pages

    def _block(self, number: int) -> np.ndarray:
        self._handle.open()
        try:
            return self._pages[number].asarray()
        finally:
            self._handle.close()
