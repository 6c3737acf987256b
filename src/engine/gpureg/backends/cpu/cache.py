"""Numba's disk cache of compiled kernels, with three changes."""

import hashlib
import inspect
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache


class KernelCache(FunctionCache):
    """Like Numba's own, it uses the user's cache folder if the package's is not writable."""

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


@cache
def _digest(module_name: str) -> str:
    """Of a module's text, and that of the modules here from which it takes functions."""
    module = sys.modules[module_name]
    homes = {getattr(item, "__module__", None) or "" for item in vars(module).values()}
    used = sorted(home for home in homes - {module_name} if home.startswith(__package__))
    text = Path(inspect.getfile(module)).read_bytes() + "".join(map(_digest, used)).encode()
    return hashlib.sha256(text).hexdigest()
