"""The targets that `ffd` and `asgd` share, each against the tool that its paper describes."""

from benchmarks import brains
from benchmarks.harness import Bench
from benchmarks.t1_pd import known_warp_error


def measure(bench: Bench, stage: str, peer: str, speedup: float) -> None:
    pairs, stages = brains.HELD_OUT_PAIRS[:3], f"affine,{stage}"
    ours, theirs = brains.ours(bench, pairs, "--stages", stages), brains.peer(bench, pairs, peer)
    bench.table(f"`{stages}` on brains", brains.HEADER, [ours.row(stages), theirs.row(peer)])
    bench.target(f"{stage}: speed against {peer}", theirs.seconds / ours.seconds, at_least=speedup)
    bench.target(f"{stage}: Dice", ours.dice, at_least=theirs.dice)
    bench.target(f"{stage}: folds in %", ours.folded_percent, at_most=0.1)
    bench.target(f"{stage}: peak memory in MB", ours.peak_mb, at_most=1000)
    bench.target(f"{stage}: T1 to PD error in mm", known_warp_error(bench, stages), at_most=1)
