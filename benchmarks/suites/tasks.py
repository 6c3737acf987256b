"""The default with no options on nine kinds of data: both ways round, and beside the peers.

Each pair's row is added to `tasks.jsonl` in the output folder as it comes. A peer that is not run
is shown from there, since its accuracy does not change; times count only within one run.
"""

import json
import math
from collections import Counter
from dataclasses import asdict, dataclass
from statistics import fmean

import numpy as np

import gpureg
from benchmarks.harness import Bench
from benchmarks.suites.release import RELEASE
from benchmarks.task_tools import OURS, PEERS, TOOLS, applies, foreground, run_tool
from benchmarks.tasks import TASKS, Case, cases_of
from gpureg.quality.measures.folding import folding

HEADER = (
    "Task", "Tool", "Pairs", "Score", "Target", "SDlogJ", "Folds %", "Verdicts", "Seconds",
    f"Time over {RELEASE}'s",
)  # fmt: skip
_MOST_TIME = 4
# A swap measures in the other image's space, so it may fall this far short of the target.
_SWAPPED_ERROR, _SWAPPED_OVERLAP = 1.25, 0.95
_LEAST_JACOBIAN = 1e-3


@dataclass(frozen=True)
class Row:
    """One tool on one pair. The figures are NaN if it ended in an error."""

    task: str
    tool: str
    pair: int
    score: float = math.nan
    sdlogj: float = math.nan
    folded_percent: float = math.nan
    seconds: float = math.nan
    verdict: str = ""
    stages: str = ""


def run(bench: Bench) -> None:
    chosen, file = bench.selection, bench.output / "tasks.jsonl"
    tasks = chosen.tasks or [*TASKS]
    tools = [tool for tool in chosen.tools or TOOLS if bench.with_peers or tool in OURS]
    rows = _earlier_peers(file.read_text() if file.exists() else "")
    for task in tasks:
        # Pair by pair, so that the machine's drift falls on all alike.
        for pair, case in enumerate(cases_of(bench.data, task)[: chosen.pairs]):
            for tool in (tool for tool in tools if applies(tool, task)):
                rows[task, tool, pair] = row = _measured(bench, task, tool, pair, case)
                with file.open("a") as saved:
                    print(line := json.dumps(asdict(row)), file=saved)
                print(line, flush=True)
    groups = {
        (task, tool): group
        for task in tasks
        for tool in TOOLS
        if (group := [row for key, row in rows.items() if key[:2] == (task, tool)])
    }
    lines = [_line(group, groups.get((task, "release"))) for (task, _), group in groups.items()]
    bench.table("`tasks`: means over the pairs, but the worst folding", HEADER, lines)
    for (task, tool), group in groups.items():
        if tool in ("default", "swapped") and len(group) == len(cases_of(bench.data, task)):
            _judge(bench, group, groups.get((task, "release")))


def _earlier_peers(text: str) -> dict[tuple[str, str, int], Row]:
    rows = (Row(**json.loads(line) | {"seconds": math.nan}) for line in text.splitlines())
    return {(row.task, row.tool, row.pair): row for row in rows if row.tool in PEERS}


def _measured(bench: Bench, task: str, tool: str, pair: int, case: Case) -> Row:
    case = case.swapped() if tool == "swapped" else case
    try:
        done = run_tool(bench, tool, task, case)
    except RuntimeError as error:
        bench.say(f"- {tool} ended in an error on pair {pair} of {task}: {error}")
        if tool in OURS:
            bench.missed.append(f"{task}: {tool} runs")
        return Row(task, tool, pair, verdict="error")
    transform, fixed = done.transform, gpureg.read(case.fixed).grey()
    jacobians = np.abs(transform.jacobian(fixed.grid).data[foreground(fixed)])
    report = json.loads((done.folder / "report.json").read_text()) if tool in OURS else {}
    return Row(
        task,
        tool,
        pair,
        score=case.score(transform),
        sdlogj=float(np.log(np.maximum(jacobians, _LEAST_JACOBIAN)).std()),
        folded_percent=folding(transform, fixed).folded_percent,
        seconds=done.seconds,
        verdict=report.get("verdict", {}).get("level", ""),
        stages=",".join(stage["method"] for stage in report.get("stages", ())),
    )


def _line(group: list[Row], release: list[Row] | None) -> list[object]:
    first, task = group[0], TASKS[group[0].task]
    verdicts = Counter(row.verdict for row in group if row.verdict)
    return [
        f"`{first.task}`, {task.unit}",
        RELEASE if first.tool == "release" else first.tool,
        len(group),
        _mean(group, "score"),
        task.target if first.tool == "default" else "",
        _mean(group, "sdlogj"),
        np.max([row.folded_percent for row in group]),
        ", ".join(f"{count} {level}" for level, count in verdicts.most_common()),
        _mean(group, "seconds"),
        _time_ratio(group, release),
    ]


def _judge(bench: Bench, group: list[Row], release: list[Row] | None) -> None:
    name, tool, task = group[0].task, group[0].tool, TASKS[group[0].task]
    label, score, is_swapped = (
        f"{name}, {tool}: {task.unit}",
        _mean(group, "score"),
        tool == "swapped",
    )
    if task.is_error:
        bench.target(label, score, at_most=task.target * (_SWAPPED_ERROR if is_swapped else 1))
    else:
        bench.target(label, score, at_least=task.target * (_SWAPPED_OVERLAP if is_swapped else 1))
    if not is_swapped:
        ratio = _time_ratio(group, release)
        bench.target(f"{name}: time over {RELEASE}'s", ratio, at_most=_MOST_TIME)


def _time_ratio(group: list[Row], release: list[Row] | None) -> float:
    """The release is only run one way round."""
    if release is None or group[0].tool == "swapped":
        return math.nan
    return _mean(group, "seconds") / _mean(release, "seconds")


def _mean(group: list[Row], name: str) -> float:
    return fmean(getattr(row, name) for row in group)
