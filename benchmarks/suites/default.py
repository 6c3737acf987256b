"""The default stages and the `fast` and `accurate` presets on `brains`, against greedy."""

from benchmarks import brains
from benchmarks.harness import Bench
from gpureg.backends import select_backend

PRESETS = {"default": (), "fast": ("--preset", "fast"), "accurate": ("--preset", "accurate")}


def run(bench: Bench) -> None:
    pairs = brains.HELD_OUT_PAIRS
    greedy = brains.peer(bench, pairs, "greedy")
    ours = {name: brains.ours(bench, pairs, *options) for name, options in PRESETS.items()}
    if select_backend("auto").name == "cuda":
        for name, options in PRESETS.items():
            ours[f"{name} on CUDA"] = brains.ours(bench, pairs, *options, backend="cuda")
    rows = [[*score.row(name), greedy.seconds / score.seconds] for name, score in ours.items()]
    header = (*brains.HEADER, "Times as fast as greedy")
    bench.table(f"`brains`, {len(pairs)} pairs", header, [*rows, [*greedy.row("greedy"), 1.0]])
    for name, speed, gain in ("default", 25, 0.03), ("fast", 40, 0), ("accurate", 3, 0.05):
        score = ours[name]
        bench.target(f"{name}: speed over greedy", greedy.seconds / score.seconds, at_least=speed)
        bench.target(f"{name}: Dice above greedy", score.dice - greedy.dice, at_least=gain)
        bench.target(f"{name}: folds %", score.folded_percent, at_most=0)
    bench.target("default: peak MB", ours["default"].peak_mb, at_most=700)
