"""A run as one HTML file that needs nothing else, and runs no script."""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Iterator, Mapping
from dataclasses import replace
from html import escape
from io import BytesIO
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

import gpureg
from gpureg.io.files import PathLike, writing
from gpureg.methods.catalogue import find_method
from gpureg.quality.measures.evaluation import Evaluation, TextTable
from gpureg.quality.pictures.figure import Style, draw_figure
from gpureg.quality.pictures.panels import Subject

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DPI = 180
_HEAD = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2026; background: white;
       max-width: 60rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.5rem; }
h2 { font-size: 1.15rem; margin-top: 2rem; border-bottom: 1px solid #ccd2da; }
img { display: block; width: 100%; margin: 1rem 0; }
table { border-collapse: collapse; margin: 0.5rem 0 1rem; font-variant-numeric: tabular-nums; }
th, td { text-align: left; vertical-align: top; padding: 0.2rem 1.5rem 0.2rem 0;
         border-bottom: 1px solid #e6e9ee; overflow-wrap: break-word; }
summary { cursor: pointer; font-weight: 600; }
.warning { background: #fff4dc; border-left: 4px solid #d98a00; padding: 0.4rem 0.8rem; }
footer { color: #5c6470; font-size: 0.85rem; margin-top: 2rem; }
</style>"""


def save_report(
    subject: Subject,
    path: PathLike,
    report: Mapping[str, Any],
    preset: Mapping[str, Any],
    evaluation: Evaluation,
    style: Style | None = None,
) -> None:
    """`report` and `preset` are the contents of `report.json` and `preset.toml`."""
    names = [item.name for item in subject.images or (subject.shapes or [()])[0]]
    title = "Registration report"
    if names and all(names):
        title = "{1} registered to {0}".format(*(PurePath(name).name for name in names))
    parts = [
        _HEAD,
        _element("title", title),
        _element("h1", title),
        *(f'<p class="warning">{escape(str(text))}</p>' for text in report["warnings"]),
        _table(_run_table(report)),
        *_pictures(subject, style or Style()),
        "<h2>Quality</h2>",
        _table(evaluation.summary()),
        *(_folded(table) for table in evaluation.details()),
        *_curves(report, preset),
        "<h2>Parameters</h2>",
        _element("p", f"The values at the start of each stage. The seed was {preset['seed']}."),
        *(_folded(_parameters(n, stage), True) for n, stage in enumerate(preset["stages"], 1)),
        *_decisions(report),
        _element("footer", f"Made by napari-gpureg {gpureg.__version__}"),
        "</html>",
    ]
    with writing(path) as file:
        file.write_text("\n".join(parts), "utf-8", "replace")


def _run_table(report: Mapping[str, Any]) -> TextTable:
    rows = [(role.replace("_", " ").capitalize(), path) for role, path in report["sources"].items()]
    stopped = ", then stopped early" if report["stopped"] else ""
    if verdict := report.get("verdict"):
        rows.append(("Verdict", f"{verdict['level']}: {'; '.join(verdict['reasons'])}"))
    rows += [("" if n else "Choices", line) for n, line in enumerate(report.get("choices", ()))]
    rows += [
        ("Stages", ", ".join(stage["method"] for stage in report["stages"]) + stopped),
        ("Time", f"{report['seconds']:.1f} s"),
        ("Backend", f"{report['backend']} ({report['backend_reason']})"),
    ]
    return TextTable("Run", (), rows)


def _pictures(subject: Subject, style: Style) -> Iterator[str]:
    yield "<h2>Alignment</h2>"
    usual: tuple[str, ...] = () if subject.transform.matrix is not None else ("grid", "jacobian")
    figure = draw_figure(subject, replace(style, overlays=style.overlays or usual))
    yield _image(figure, "png", "The images before and after the registration")
    if subject.images and (subject.labels or subject.shapes) and "contours" not in style.overlays:
        figure = draw_figure(subject, replace(style, comparison=None, overlays=("contours",)))
        yield _image(figure, "png", "The contours before and after the registration")


def _curves(report: Mapping[str, Any], preset: Mapping[str, Any]) -> Iterator[str]:
    from gpureg.quality.pictures.curve_figure import draw_curves, stage_curves

    if not (curves := stage_curves(report, preset)):
        return
    yield "<h2>Progress</h2>"
    yield _image(draw_curves(curves), "svg", "The metric of each stage, by iteration")
    yield "<p>Shading parts the levels, whose values cannot be compared.</p>"
    rows = [
        (
            str(m.number),
            curve.stage["method"],
            str(m.after),
            m.change["name"],
            _text(m.change["value"]),
        )
        for curve in curves
        for m in curve.marks
    ]
    if rows:
        header = "Mark", "Stage", "After iteration", "Parameter", "New value"
        yield _folded(TextTable("Changes during the run", header, rows), len(rows) <= 20)


def _parameters(number: int, stage: Mapping[str, Any]) -> TextTable:
    rows = [
        (name, f"{_text(stage[name])} {about.unit}", _text(about.default), about.help)
        for name, about in find_method(stage["method"]).settings.parameters().items()
        if name in stage
    ]
    header = "Parameter", "Value", "Default", "Meaning"
    return TextTable(f"{number}. {stage['method']}", header, rows)


def _decisions(report: Mapping[str, Any]) -> Iterator[str]:
    if rows := [(decision["text"],) for decision in report.get("decisions", ())]:
        yield _folded(TextTable("What the stages chose for themselves", (), rows), True)


def _text(value: object) -> str:
    if isinstance(value, list | tuple):
        return "\N{NO-BREAK SPACE}×\N{NO-BREAK SPACE}".join(map(_text, value))
    return f"{value:g}" if isinstance(value, float) else str(value)


def _element(tag: str, text: object) -> str:
    return f"<{tag}>{escape(str(text))}</{tag}>"


def _table(table: TextTable) -> str:
    rows = [[_element("th", cell) for cell in table.header]] if table.header else []
    rows += [[_element("td", cell) for cell in row] for row in table.rows]
    return "<table>\n" + "".join(f"<tr>{''.join(row)}</tr>\n" for row in rows) + "</table>"


def _folded(table: TextTable, is_open: bool = False) -> str:
    start = "<details open>" if is_open else "<details>"
    return f"{start}{_element('summary', table.title)}{_table(table)}</details>"


def _image(figure: Figure, format: str, description: str) -> str:
    from gpureg.quality.pictures.sheet import house_style

    stream = BytesIO()
    with house_style():
        figure.savefig(stream, format=format, dpi=_DPI)
    kind = "svg+xml" if format == "svg" else format
    content = b64encode(stream.getvalue()).decode()
    return f'<img alt="{description}" src="data:image/{kind};base64,{content}">'
