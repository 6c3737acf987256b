"""Numba kernels. Each family's public functions document the backend interface."""
