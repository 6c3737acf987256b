"""Each hot CPU kernel of `flow`, beside the time to copy as many bytes as it reads and writes."""

import math

import numpy as np

from benchmarks.harness import Bench, best_seconds
from gpureg.backends import CPU
from gpureg.backends.constants import AdamRates
from gpureg.backends.threads import thread_limit
from gpureg.geometry.affines import compose_affine, rotation

SHAPE = (150, 194, 156)


def run(bench: Bench) -> None:
    rng = np.random.default_rng(0)
    fixed, moving, out, power = rng.random((4, *SHAPE), np.float32)
    field, update, velocity, vectors = 0.2 * rng.random((4, 3, *SHAPE), np.float32)
    matrix, ones = compose_affine(rotation([0.05, 0.05, 0.05])), np.ones(3)
    rates, pull = AdamRates(0.7, 0.9, 1, 1, 0.06, 1), (8, 1, 0)
    # Each with the number of float32 volumes that it reads or writes.
    kernels = {
        "trilinear warp": (5, lambda: CPU.sampling.warp(moving, matrix, field, out)),
        "local correlation and its slope": (
            3,
            lambda: CPU.correlation.local_correlation(
                fixed, moving, None, 1, 1e-5, pull, None, out
            ),
        ),
        "force": (5, lambda: CPU.fields.image_force(moving, fixed, ones, vectors)),
        "Gaussian of a field, 9 taps": (6, lambda: CPU.filters.gaussian(field, 1.3, vectors)),
        "adaptive step": (14, lambda: CPU.fields.adapt_step(vectors, velocity, power, ones, rates)),
        "compose": (9, lambda: CPU.fields.compose(field, update, vectors)),
        "Gaussian of a field, 3 taps": (6, lambda: CPU.filters.gaussian(field, 0.5, vectors)),
        "fold guard": (4, lambda: CPU.fields.find_folds(field, 0.02, out)),
        "mutual information and its slope": (
            5,
            lambda: CPU.histogram.mutual_information(fixed, moving, None, 32, out),
        ),
    }

    def nanoseconds(action, threads: int) -> float:
        with thread_limit(threads):
            return best_seconds(action, 7) * 1e9 / math.prod(SHAPE)

    per_volume = nanoseconds(lambda: np.copyto(vectors, field), 1) / 6
    rows = []
    for name, (volumes, action) in kernels.items():
        one, two = nanoseconds(action, 1), nanoseconds(action, 2)
        rows.append((name, one, volumes * per_volume, one / two))
    header = "Kernel", "ns per voxel, one thread", "ns to copy its bytes", "Gain from two threads"
    bench.table(f"Kernels on {' x '.join(map(str, SHAPE))} voxels", header, rows)
