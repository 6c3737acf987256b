"""Numba's disk cache of compiled kernels, with four changes."""

import hashlib
import inspect
import pickle
import sys
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile


class _CheckedFiles(IndexDataCacheFile):
    """A damaged file counts as missing, so its kernel is compiled again and replaces it."""

    def _dump(self, content: Any) -> bytes:
        pickled = super()._dump(content)
        return pickled + _checksum(pickled)

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:  # unpickling may raise anything
            return {}

    def _load_data(self, name: str) -> Any:
        """Damaged machine code would unpickle, and then crash."""
        stored = Path(self._data_path(name)).read_bytes()
        return (
            pickle.loads(stored) if stored[4:] and _checksum(stored[:-4]) == stored[-4:] else None
        )


class KernelCache(FunctionCache):
    """Like Numba's own, it uses the user's cache folder if the package's is not writable."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self._cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Load without first importing all that the compiler needs, which takes 0.4 s."""
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """A full disk costs the next run its head start, and nothing more."""
        with suppress(OSError):
            super().save_overload(signature, compiled)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        """Numba watches only a kernel's own file, though it inlines code from others."""
        return *super()._index_key(signature, codegen), _digest(self._py_func.__module__)


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4)


@cache
def _digest(module_name: str) -> str:
    """Of a module's text, and that of the modules here from which it takes functions."""
    module = sys.modules[module_name]
    homes = {getattr(item, "__module__", None) or "" for item in vars(module).values()}
    used = sorted(home for home in homes - {module_name} if home.startswith(__package__))
    text = Path(inspect.getfile(module)).read_bytes() + "".join(map(_digest, used)).encode()
    return hashlib.sha256(text).hexdigest()
