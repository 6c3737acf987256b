"""Scoring the pairs of a batch, and the page that shows them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from urllib.parse import quote

import numpy as np

from gpureg.cohort.images import StudyImage, on_grid
from gpureg.cohort.segmentation.likeness import entropies
from gpureg.cohort.tables import Entry
from gpureg.geometry import Volume
from gpureg.io.files import writing
from gpureg.quality.measures.evaluation import carried_labels
from gpureg.quality.measures.folding import folding
from gpureg.quality.measures.overlap import mean_dice
from gpureg.quality.measures.verdict import LEVELS, Verdict
from gpureg.quality.pictures.comparisons import Greyscale, blend
from gpureg.quality.pictures.slices import PLANES, plane_grid, plane_positions
from gpureg.transforms.affine import Affine
from gpureg.transforms.transform import Transform

PICTURE = "overlay.png"

_PANEL_SIDE = 300  # pixels
_STYLE = """
body { font: 15px system-ui, sans-serif; margin: 2em auto; max-width: 76em; padding: 0 1em }
table { border-collapse: collapse; width: 100% }
th, td { border-bottom: 1px solid #ccc; padding: .5em; text-align: left; vertical-align: top }
td:first-child { overflow-wrap: anywhere }
small { color: #666 }
img { max-height: 16em; max-width: 42em }
.bad { color: #b3261e; font-weight: bold }
"""


@dataclass(frozen=True)
class PairScore:
    """`similarity` is normalised mutual information, from 1 (unrelated) to 2."""

    dice: float | None
    similarity: float
    similarity_before: float
    folded_percent: float
    notes: str


def score_pair(
    transform: Transform,
    fixed: StudyImage,
    moving: StudyImage,
    labels: Sequence[Volume],
    notes: str,
) -> PairScore:
    def similarity(other: Volume) -> float:
        own, joint = entropies(target.data, other.data)
        return round(own / joint, 4) if joint else 1.0

    target, source = on_grid(fixed.read_scaled(), fixed.region), moving.read_scaled()
    after = similarity(transform.apply(source, reference=fixed.region, fill=0))
    dice = None
    if labels:
        dice = round(mean_dice(labels[0].data, carried_labels(transform, *labels)), 4)
    folded = round(folding(transform, target).folded_percent, 4)
    return PairScore(dice, after, similarity(on_grid(source, fixed.region)), folded, notes)


def draw_pair(transform: Transform, fixed: StudyImage, moving: StudyImage, path: Path) -> None:
    """The middle planes side by side: fixed in green and warped in magenta."""
    import imageio.v3 as imageio

    region, greys = fixed.region, [Greyscale(image.read()) for image in (fixed, moving)]
    pixel, panels = region.extent[region.extended].max() / _PANEL_SIDE, []
    for name in PLANES[: 1 if region.ndim == 2 else None]:
        plane = plane_grid(region, name, pixel)
        here, there = (plane_positions(plane, each) for each in (Affine(), transform.map))
        panels.append(blend(greys[0].at(*here), greys[1].at(*there)))
    height = max(panel.shape[1] for panel in panels)
    gaps = [height - panel.shape[1] for panel in panels]
    padded = [
        np.pad(p, ((0, 0), (g // 2, g - g // 2), (0, 0))) for p, g in zip(panels, gaps, strict=True)
    ]
    with writing(path) as file:
        imageio.imwrite(file, (255 * np.dstack(padded)).astype(np.uint8).transpose(1, 2, 0))


def worst_first(
    scores: Mapping[str, PairScore], verdicts: Mapping[str, Verdict]
) -> dict[str, PairScore]:
    def merit(name: str) -> tuple[int, float | None, float]:
        score = scores[name]
        return -LEVELS.index(verdicts[name].level), score.dice if by_dice else 0, score.similarity

    by_dice = _all_have_dice(scores)
    return {name: scores[name] for name in sorted(scores, key=merit)}


def write_page(
    path: Path,
    entries: Sequence[Entry],
    scores: Mapping[str, PairScore],
    verdicts: Mapping[str, Verdict],
    failures: Mapping[str, str],
) -> None:
    by_id = {entry.id: entry for entry in entries}
    has_dice = any(score.dice is not None for score in scores.values())
    headings = [
        "Pair",
        "Verdict",
        *["Dice"] * has_dice,
        "Similarity",
        "Folds",
        "Fixed (green) and warped (magenta)",
    ]
    rows = [
        f'<tr>{_pair_cell(by_id[name])}<td colspan="{len(headings) - 1}">'
        f'<span class="bad">Failed:</span> {escape(reason)}</td></tr>'
        for name, reason in failures.items()
    ] + [_score_row(by_id[name], scores[name], verdicts[name], has_dice) for name in scores]
    measure = "Dice" if _all_have_dice(scores) else "similarity"
    lines = [
        '<!doctype html><html lang="en"><meta charset="utf-8"><title>Batch summary</title>',
        f"<style>{_STYLE}</style><h1>Batch summary</h1>",
        f"<p>{len(scores)} of {len(entries)} pairs were registered. Failures come first, then the "
        f"worst verdicts, and within each the lowest {measure}. Similarity is normalised mutual "
        "information, from 1 to 2.</p>",
        "<table><tr>" + "".join(f"<th>{heading}</th>" for heading in headings) + "</tr>",
        *rows,
        "</table></html>",
    ]
    with writing(path) as file:
        file.write_text("\n".join(lines), "utf-8")


def _all_have_dice(scores: Mapping[str, PairScore]) -> bool:
    return bool(scores) and all(score.dice is not None for score in scores.values())


def _pair_cell(entry: Entry, notes: str = "") -> str:
    lines = [f"{role}: {entry.files[role].name}" for role in ("fixed", "moving")] + [notes]
    details = "".join(f"<br><small>{escape(line)}</small>" for line in lines if line)
    return f"<td><b>{escape(entry.id)}</b>{details}</td>"


def _score_row(entry: Entry, score: PairScore, verdict: Verdict, has_dice: bool) -> str:
    def cell(text: str, is_bad: bool = False) -> str:
        return f'<td class="bad">{text}</td>' if is_bad else f"<td>{text}</td>"

    picture = f"{quote(entry.id)}/{PICTURE}"
    similarity = f"{score.similarity:.3f}<br><small>from {score.similarity_before:.3f}</small>"
    reasons = escape("; ".join(verdict.reasons))
    cells = [
        _pair_cell(entry, score.notes),
        cell(f"{verdict.level}<br><small>{reasons}</small>", verdict.level != "good"),
        cell("" if score.dice is None else f"{score.dice:.3f}") * has_dice,
        cell(similarity, score.similarity < score.similarity_before),
        cell(f"{score.folded_percent:.2g}%", score.folded_percent > 0),
        cell(f'<a href="{picture}"><img src="{picture}" loading="lazy" alt="The overlay"></a>'),
    ]
    return f"<tr>{''.join(cells)}</tr>"
