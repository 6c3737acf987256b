"""A study's verdicts: as they are kept, and as its result gives them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from gpureg.errors import InputError
from gpureg.problem.background import without_background
from gpureg.quality.measures.verdict import LEVELS, Verdict, verdict_of
from gpureg.run.api import Source, read_request
from gpureg.run.job import inputs_of
from gpureg.run.preset import Preset
from gpureg.transforms.transform import Transform

COLUMNS = "verdict", "support", "reasons"


@dataclass(frozen=True)
class Judged:
    """`verdicts` has the `Verdict` of each registration that the result rests on, by its name."""

    verdicts: dict[str, Verdict] = field(default_factory=dict, kw_only=True, compare=False)

    @property
    def bad_pairs(self) -> dict[str, Verdict]:
        """Those of `verdicts` that are not good, the worst first."""
        return {name: v for name, v in by_badness(self.verdicts).items() if v.level != "good"}


def badness(verdict: Verdict) -> tuple[int, float]:
    return LEVELS.index(verdict.level), -verdict.support


def by_badness(verdicts: Mapping[str, Verdict]) -> dict[str, Verdict]:
    return dict(sorted(verdicts.items(), key=lambda item: badness(item[1]), reverse=True))


def cells_of(verdict: Verdict) -> tuple[str, float, str]:
    """Under `COLUMNS`."""
    return verdict.level, round(verdict.support, 3), "; ".join(verdict.reasons)


def verdict_from(report: Mapping[str, Any]) -> Verdict:
    """The reverse of `Verdict.report`. It has no offsets, so it is small enough for any job."""
    if report["level"] not in LEVELS:
        raise InputError("its verdict is damaged")
    reasons, figures = tuple(map(str, report["reasons"])), dict(report.get("figures", {}))
    return Verdict(report["level"], float(report["support"]), reasons, figures=figures)


def judge(
    transform: Transform, preset: Preset, fixed: Source, moving: Source, **masks: Any
) -> Verdict:
    """The verdict that a run of `preset` would give if it ended with this transform."""
    inputs = inputs_of(read_request(fixed, moving, **masks).job)
    verdict = verdict_of(without_background(inputs, preset.ignore_background), transform)
    return verdict_from(verdict.report())
