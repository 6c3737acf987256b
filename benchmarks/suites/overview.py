"""Dice against time, for each of our methods and each peer, on the same `brains` pairs."""

import math

from matplotlib.figure import Figure

from benchmarks import brains
from benchmarks.harness import Bench
from benchmarks.suites.default import PRESETS

OURS = PRESETS | {name: ("--stages", f"affine,{name}") for name in ("ffd", "asgd", "local-search")}
PEERS = {
    "greedy": ("greedy",),
    "greedy, tuned": ("greedy", "-s", "1.2vox", "0.5vox"),
    "NiftyReg": ("niftyreg",),
    "elastix": ("elastix",),
    "ANTs": ("ants",),
}


def run(bench: Bench) -> None:
    pairs = brains.HELD_OUT_PAIRS[:3]
    ours = {name: brains.ours(bench, pairs, *options) for name, options in OURS.items()}
    peers = {name: brains.peer(bench, pairs, *command) for name, command in PEERS.items()}
    rows = [score.row(name) for name, score in (ours | peers).items()]
    bench.table(f"Every method and peer on `brains`, {len(pairs)} pairs", brains.HEADER, rows)

    figure = Figure((7, 4), layout="constrained")
    axes = figure.subplots()
    for label, scores, colour in ("gpureg", ours, "#0072b2"), ("peers", peers, "#777777"):
        points = {name: (s.seconds, s.dice) for name, s in scores.items() if math.isfinite(s.dice)}
        axes.scatter(
            [x for x, _ in points.values()], [y for _, y in points.values()], c=colour, label=label
        )
        for name, point in points.items():
            axes.annotate(name, point, (6, -3), textcoords="offset points", color=colour)
    axes.set(xscale="log", xlabel="Seconds on two threads", ylabel="Mean Dice over 98 labels")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.margins(0.15)
    axes.grid(alpha=0.3)
    axes.legend(loc="lower left")
    figure.savefig(bench.output / "dice_against_time.png", dpi=110)
