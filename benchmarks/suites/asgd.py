"""`asgd` against elastix."""

from benchmarks.harness import Bench
from benchmarks.spline_targets import measure


def run(bench: Bench) -> None:
    measure(bench, "asgd", "elastix", speedup=8)
