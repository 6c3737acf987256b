"""`transport`: order of accuracy, the paper's two large cases, symmetry, POT and multigrid."""

import json
from typing import Any

import gpureg
from benchmarks import transport_cases as cases
from benchmarks.brains import scan
from benchmarks.harness import THREADS, Bench, Run, seconds_of
from gpureg import Result, Volume

SOLVERS = ("curl-flow", "newton")
SIDES = [16, 32, 64]
GRIDS = ((16, 16, 16), (33, 33, 33), (45, 91, 62), (3, 100, 129), (1, 257, 300), (160, 161, 97))
SAGGING_SUBJECT = 5


def run(bench: Bench) -> None:
    brain = gpureg.read(scan(bench.data, SAGGING_SUBJECT))
    _known_potential(bench, brain)
    _dented_sphere(bench)
    _brain_sag(bench, brain)
    _symmetry_and_cost(bench, brain)
    _multigrid(bench)


def _known_potential(bench: Bench, brain: Volume) -> None:
    known = [cases.known_potential(brain.data, side) for side in SIDES]
    errors = {
        solver: [cases.relative_error(_solve(f, m, solver).transform, u) for f, m, u in known]
        for solver in SOLVERS
    }
    rows = [[solver, *(100 * error for error in errors[solver])] for solver in SOLVERS]
    header = ["Solver", *(f"{side}^3" for side in SIDES)]
    bench.table("Transport, known potential: error in % of the displacement", header, rows)
    for solver, found in errors.items():
        bench.target(f"{solver}: order of accuracy", cases.fitted_order(SIDES, found), at_least=1.7)
        bench.target(f"{solver}: error at 64^3 in %", 100 * found[-1], at_most=10)


def _dented_sphere(bench: Bench) -> None:
    pair = cases.dented_sphere(128)
    files = _written(bench, pair)
    bench.say("\n## Transport, dented sphere at 128^3\n")
    for solver in SOLVERS:
        done = _process(bench, files, solver)
        stage = _report(done)["stages"][-1]
        # A level's first step is its start, and the stage's last repeats the one before.
        iterations = stage["levels"].count(stage["levels"][-1]) - 2
        bench.target(f"{solver}: mean curl", stage["figures"]["mean curl"], at_most=1e-3)
        bench.target(f"{solver}: iterations at the finest level", iterations, at_most=20)
        residual = 100 * cases.mass_residual(done.transform, *pair)
        bench.target(f"{solver}: mass residual in %", residual, at_most=1)
        bench.target(f"{solver}: seconds", done.seconds, at_most=60)


def _brain_sag(bench: Bench, brain: Volume) -> None:
    pair = cases.brain_sag(brain, 256)
    files = _written(bench, pair)
    done, greedy = _process(bench, files, "newton"), seconds_of(bench.peer("greedy", *files))
    report, residual = _report(done), 100 * cases.mass_residual(done.transform, *pair)
    figures = report["stages"][-1]["figures"]
    header = "Seconds", "greedy's seconds", "Peak MB", "Residual %", "Wasserstein distance mm"
    row = done.seconds, greedy, done.peak_mb, residual, figures["wasserstein distance"]
    bench.table("Transport, a sag of 8 mm at 256^3", header, [row])
    bench.target("sag: converged", figures["converged"], at_least=1)
    bench.target("sag: folded voxels", report["folding"]["folded_voxels"], at_most=0)
    bench.target("sag: mass residual in %", residual, at_most=2)
    bench.target("sag: peak MB", done.peak_mb, at_most=4000)
    bench.target("sag: time over greedy's", done.seconds / greedy, at_most=3)


def _symmetry_and_cost(bench: Bench, brain: Volume) -> None:
    bench.say("\n## Transport, symmetry and cost\n")
    fixed, moving = cases.brain_sag(brain, 128)
    there, back = _solve(fixed, moving).transform, _solve(moving, fixed).transform
    miss = cases.round_trip(there, back, fixed)
    bench.target("sag at 128^3, there and back: mean miss in voxels", miss, at_most=0.5)
    pair = cases.blobs((48, 48), 0), cases.blobs((48, 48), 1)
    exact = cases.exact_cost(*pair)
    for solver in SOLVERS:
        gap = abs(_solve(*pair, solver).history[-1].metric / exact - 1)
        bench.target(f"{solver}: the cost's gap to POT's in %", 100 * gap, at_most=2)


def _multigrid(bench: Bench) -> None:
    least = [cases.cycle_reductions(shape).min() for shape in GRIDS]
    rows = zip((" x ".join(map(str, shape)) for shape in GRIDS), least, strict=True)
    bench.table("Multigrid", ("Grid", "Least cut of the residual in a cycle"), rows)
    bench.target("multigrid: least cut of the residual", min(least), at_least=5)


def _solve(fixed: Volume, moving: Volume, solver: str = "newton") -> Result:
    options: dict[str, Any] = {"stages": "transport", "settings": {"transport.solver": solver}}
    return gpureg.register(fixed, moving, backend="cpu", threads=THREADS, **options)


def _written(bench: Bench, pair: tuple[Volume, Volume]) -> list[Any]:
    files = [bench.folder() / f"{role}.nii.gz" for role in ("fixed", "moving")]
    for volume, file in zip(pair, files, strict=True):
        gpureg.write(volume, file)
    return files


def _process(bench: Bench, files: list[Any], solver: str) -> Run:
    """The whole command, with its kernels first compiled on a small pair."""
    options = "--stages", "transport", "--set", f"transport.solver={solver}"
    bench.gpureg("register", *_written(bench, cases.dented_sphere(24)), *options)
    return bench.gpureg("register", *files, *options)


def _report(done: Run) -> dict[str, Any]:
    return json.loads((done.folder / "report.json").read_text("utf-8"))
