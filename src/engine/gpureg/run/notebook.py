"""How a result shows in a notebook: its verdict, its warnings, and a picture."""

from base64 import b64encode
from collections.abc import Iterable
from html import escape
from pathlib import Path
from tempfile import TemporaryDirectory

from gpureg.problem.inputs import Inputs
from gpureg.quality.measures.verdict import Verdict
from gpureg.quality.pictures.figure import Style, save_figure
from gpureg.quality.pictures.panels import Subject
from gpureg.transforms.transform import Transform

_COLOURS = {"good": "#2e9e5b", "doubtful": "#d98a00", "failed": "#d64545"}
_DPI = 110


def picture_of(transform: Transform, inputs: Inputs) -> bytes:
    """A PNG file of the pair, before and after."""
    images = inputs.images.sides if inputs.images else None
    subject = Subject(transform, images, None, tuple(pair.sides for pair in inputs.shapes))
    with TemporaryDirectory() as folder:
        save_figure(subject, file := Path(folder, "result.png"), Style(dpi=_DPI))
        return file.read_bytes()


def as_html(verdict: Verdict, notes: Iterable[str], picture: bytes) -> str:
    """It takes the notebook's own text colour, so that it suits a dark theme too."""
    reasons = escape("; ".join(verdict.reasons))
    return (
        f'<div style="border-left: 4px solid {_COLOURS[verdict.level]}; padding-left: 0.8em">'
        f"<p><b>Verdict: {verdict.level}.</b> {reasons}</p>"
        f"<ul>{''.join(f'<li>{escape(note)}</li>' for note in notes)}</ul></div>"
        '<img alt="The pair before and after the registration" style="max-width: 100%" '
        f'src="data:image/png;base64,{b64encode(picture).decode()}">'
    )
