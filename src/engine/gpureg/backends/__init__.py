"""The kernels, once for the CPU and once for CUDA, behind one interface."""

from gpureg.backends.arrays import Array
from gpureg.backends.backend import CPU, Backend
from gpureg.backends.failures import DeviceError
from gpureg.backends.scalars import Later, Scalar
from gpureg.backends.selection import select_backend

__all__ = ["CPU", "Array", "Backend", "DeviceError", "Later", "Scalar", "select_backend"]
