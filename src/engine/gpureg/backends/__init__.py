"""The kernels, once for the CPU and once for CUDA, behind one interface."""

from gpureg.backends.backend import CPU, Array, Backend
from gpureg.backends.scalars import Later, Scalar
from gpureg.backends.selection import select_backend

__all__ = ["CPU", "Array", "Backend", "Later", "Scalar", "select_backend"]
