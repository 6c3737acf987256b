"""`brains` against the last release, which is taken from the repository's history."""

import subprocess
from pathlib import Path

from benchmarks import brains
from benchmarks.harness import Bench, Run

RELEASE = "6dbd1bf"
ROOT = Path(__file__).parents[2]


def released(bench: Bench) -> dict[str, str]:
    """The environment in which `gpureg` is the released one."""
    folder = bench.output / RELEASE
    if not folder.exists():
        archive = subprocess.check_output(
            ["git", "-C", ROOT, "archive", RELEASE, "src", "resources"]
        )
        folder.mkdir()
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return {"PYTHONPATH": str(folder / "src" / "engine")}


def run(bench: Bench) -> None:
    ways = {RELEASE: ((), released(bench)), "`affine,flow`": (("--stages", "affine,flow"), {})}
    ways["default"] = (), {}
    runs: dict[tuple[str, Path], Run] = {}
    # Pair by pair, so that the machine's drift falls on all alike.
    for pair in brains.HELD_OUT_PAIRS:
        files = [brains.scan(bench.data, subject) for subject in pair]
        for name, (options, variables) in ways.items():
            runs[name, files[0]] = bench.register(*files, *options, **variables)
    scores = {
        name: brains.score(bench, brains.HELD_OUT_PAIRS, lambda fixed, _, n=name: runs[n, fixed])
        for name in ways
    }
    rows = [score.row(name) for name, score in scores.items()]
    bench.table(f"`brains` against {RELEASE}", brains.HEADER, rows)
    old = scores.pop(RELEASE)
    for (name, new), loss, ratio in zip(scores.items(), (0.002, 0.002), (1.05, 1.25), strict=True):
        bench.target(f"{name}: Dice lost since {RELEASE}", old.dice - new.dice, at_most=loss)
        bench.target(f"{name}: time over {RELEASE}'s", new.seconds / old.seconds, at_most=ratio)
