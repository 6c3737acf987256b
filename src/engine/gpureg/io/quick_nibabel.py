"""nibabel, imported in a fifth of the usual time.

It loads pydicom whenever that is installed, for a kind of header extension that we never decode.
"""

import sys
from importlib import import_module
from typing import Any


def _import_without_pydicom() -> Any:
    modules: dict[str, Any] = sys.modules
    if "nibabel" in modules or "pydicom" in modules:
        return import_module("nibabel")
    modules["pydicom"] = None
    try:
        return import_module("nibabel")
    finally:
        del modules["pydicom"]


nib = _import_without_pydicom()
