"""What a user waits for before any registering."""

import sys

from benchmarks import brains
from benchmarks.harness import Bench


def run(bench: Bench) -> None:
    images = brains.scan(bench.data, 5), brains.scan(bench.data, 6)
    cold = bench.gpureg("register", *images, NUMBA_CACHE_DIR=str(bench.folder()))
    helps = [bench.process(sys.executable, "-m", "gpureg", "--help").seconds for _ in range(3)]
    bench.say("\n## Starting\n")
    bench.target("first run ever, with compilation, seconds", cold.seconds, at_most=45)
    bench.target("`gpureg --help`, seconds", min(helps), at_most=0.5)
