"""A stand-in for CuPy that runs the real `.cu` text on the host."""
