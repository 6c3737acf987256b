"""The CUDA twin of `cpu.draws`."""

from gpureg.backends.arrays import Array
from gpureg.backends.cuda.launcher import Kernels

_kernels = Kernels("draws")


def draw(voxels: Array, shape: tuple[int, int, int], seed: int, out: Array) -> None:
    _kernels.launch("draw", out.shape[1], voxels, voxels.size, shape, seed, out.shape[1], out)
