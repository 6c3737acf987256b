"""CuPy kernels. Each module mirrors its namesake in `cpu`, with the CUDA C++ in `kernels/`."""
