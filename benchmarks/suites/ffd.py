"""`ffd` against NiftyReg."""

from benchmarks.harness import Bench
from benchmarks.spline_targets import measure


def run(bench: Bench) -> None:
    measure(bench, "ffd", "niftyreg", speedup=15)
