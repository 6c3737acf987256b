"""Run benchmark suites, print their tables, and write them to `benchmark-output/`."""

import argparse
import os
import pkgutil
import sys
import tempfile
from importlib import import_module
from pathlib import Path

from benchmarks import suites
from benchmarks.harness import THREADS, Bench, Selection
from benchmarks.task_tools import TOOLS
from benchmarks.tasks import TASKS
from gpureg.backends.threads import thread_limit

ROOT = Path(__file__).parents[1]
NAMES = [module.name for module in pkgutil.iter_modules(suites.__path__)]

parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
parser.add_argument("suites", nargs="*", help=f"from {', '.join(NAMES)}; all by default")
parser.add_argument("--no-peers", action="store_true", help="measure us alone; this is quick")
parser.add_argument("--output", type=Path, default=ROOT / "benchmark-output")
part = parser.add_argument_group("a part of the suite `tasks`")
part.add_argument("--tasks", nargs="+", choices=TASKS, default=())
part.add_argument("--tools", nargs="+", choices=TOOLS, default=())
part.add_argument("--pairs", type=int, help="only so many of each task; no target is then judged")
arguments = parser.parse_args()

data = Path(os.environ.get("GPUREG_DATA", ROOT.parent / "shared" / "data")).resolve()
if unknown := set(arguments.suites) - set(NAMES):
    parser.error(f"unknown suite {', '.join(sorted(unknown))}")
if arguments.pairs is not None and arguments.pairs < 1:
    parser.error("--pairs must be at least 1")
if not data.is_dir():
    parser.error("set GPUREG_DATA to the folder of real scans")
arguments.output.mkdir(parents=True, exist_ok=True)
(arguments.output / "results.md").unlink(missing_ok=True)

with tempfile.TemporaryDirectory() as scratch, thread_limit(THREADS):
    bench = Bench(data, arguments.output, Path(scratch), not arguments.no_peers)
    bench.selection = Selection(arguments.tasks, arguments.tools, arguments.pairs)
    for name in arguments.suites or NAMES:
        with bench.watching_for_stolen_time():
            import_module(f"benchmarks.suites.{name}").run(bench)
sys.exit(1 if bench.missed else 0)
