"""cuFFT and Thrust, which launch from compiled code. CuPy's own code round them stays real."""

import sys
from types import ModuleType

import numpy as np

_C2C, _R2C, _C2R, _Z2Z, _D2Z, _Z2D = 0x29, 0x2A, 0x2C, 0x69, 0x6A, 0x6C
_RESULT_TYPES = {_C2C: "c8", _R2C: "c8", _C2R: "f4", _Z2Z: "c16", _D2Z: "c16", _Z2D: "f8"}


def install(counts):
    import cupy

    class CuFFTError(RuntimeError):
        __module__ = "cupy.cuda.cufft"

    class Plan1d:
        gpus = None

        def __init__(self, nx, fft_type, batch, *, devices=None):
            self.nx, self.fft_type, self.batch = nx, fft_type, batch
            self.work_area = cupy.cuda.alloc(8 * nx * batch)

        def get_output_array(self, array):
            length = self.nx // 2 + 1 if self.fft_type in (_R2C, _D2Z) else self.nx
            return cupy.empty((*array.shape[:-1], length), _RESULT_TYPES[self.fft_type])

        def fft(self, array, out, direction):
            counts.update(["launch", "fft"])

    class PlanNd:
        def __init__(self, *arguments):
            raise NotImplementedError("the mock has plans for one axis at a time only")

    def sort(dtype, *arguments):
        assert np.dtype(dtype).kind in "biufc"
        counts.update(["launch", "sort"])

    cufft = ModuleType("cupy.cuda.cufft")
    vars(cufft).update(
        CUFFT_C2C=_C2C, CUFFT_R2C=_R2C, CUFFT_C2R=_C2R, CUFFT_Z2Z=_Z2Z, CUFFT_D2Z=_D2Z,
        CUFFT_Z2D=_Z2D, CUFFT_FORWARD=-1, CUFFT_INVERSE=1, CuFFTError=CuFFTError, Plan1d=Plan1d,
        PlanNd=PlanNd, get_current_plan=lambda: None,
    )  # fmt: skip
    sys.modules[cufft.__name__] = cupy.cuda.cufft = cufft
    cupy.cuda.thrust.sort = cupy.cuda.thrust.argsort = cupy.cuda.thrust.lexsort = sort
