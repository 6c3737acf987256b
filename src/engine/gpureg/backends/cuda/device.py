"""Finding a CUDA device."""

from gpureg.errors import BackendError


def device_name() -> str:
    """The name of this thread's device, or an error that says why there is none."""
    try:
        import cupy
    except ImportError as error:
        if error.name == "cupy":
            raise BackendError("CuPy is not installed (the 'cuda12' or 'cuda13' extra)") from error
        raise BackendError(f"CuPy does not load ({_first_line(error)})") from error
    try:
        name = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.runtime.getDevice())["name"]
    except Exception as error:
        cause = _first_line(error).partition(":")[0]
        raise BackendError(f"CuPy finds no NVIDIA device ({cause})") from error
    return name.decode()


def _first_line(error: Exception) -> str:
    return next((line for line in str(error).splitlines() if line.strip("= ")), repr(error))
