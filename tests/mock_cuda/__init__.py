"""Real CuPy with no GPU: a mock driver under it, and the stand-in beside it for the values."""
