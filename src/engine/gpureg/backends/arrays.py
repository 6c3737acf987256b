"""What kernels take and give. The families import this, never the `Backend` that offers them."""

from typing import Any, TypeAlias

Array: TypeAlias = Any
"""A C-contiguous array on a backend, NumPy's or CuPy's: float32 unless it says otherwise."""
