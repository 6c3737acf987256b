"""`local-search` against greedy's time and ANTs' Dice."""

from benchmarks import brains
from benchmarks.harness import Bench
from benchmarks.t1_pd import known_warp_error

STAGES = "affine,local-search"


def run(bench: Bench) -> None:
    pairs = brains.HELD_OUT_PAIRS[:3]
    ours = brains.ours(bench, pairs, "--stages", STAGES)
    greedy, ants = (brains.peer(bench, pairs, name) for name in ("greedy", "ants"))
    rows = [ours.row(STAGES), greedy.row("greedy"), ants.row("ANTs")]
    bench.table(f"`{STAGES}` on brains", brains.HEADER, rows)
    bench.target("local-search: speed against greedy", greedy.seconds / ours.seconds, at_least=8)
    bench.target("local-search: Dice", ours.dice, at_least=ants.dice)
    bench.target("local-search: folds in %", ours.folded_percent, at_most=0.1)
    bench.target("local-search: peak memory in MB", ours.peak_mb, at_most=1000)
    bench.target("local-search: T1 to PD error in mm", known_warp_error(bench, STAGES), at_most=1)
