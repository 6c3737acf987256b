"""`gpureg evaluate` and `gpureg figure`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gpureg.cli.transforms import Tool
from gpureg.errors import InputError

if TYPE_CHECKING:
    from gpureg.quality.measures.evaluation import TextTable

commands = typer.Typer()

Labels = Annotated[
    tuple[Path, Path] | None,
    typer.Option(metavar="FIXED MOVING", help="Label maps, each in the space of its own image."),
]
Landmarks = Annotated[
    tuple[Path, Path] | None, typer.Option(metavar="FIXED MOVING", help="Points, paired by order.")
]
FixedImage = Annotated[
    Path | None,
    typer.Option(metavar="IMAGE", help="The fixed image, if it has moved or is not on record."),
]
MovingImage = Annotated[
    Path | None,
    typer.Option(metavar="IMAGE", help="The moving image, if it has moved or is not on record."),
]
Space = Annotated[
    str | None,
    typer.Option(metavar="RAS|LPS|voxel", help="Override the space of the points and shapes."),
]


@commands.command()
def evaluate(
    source: Annotated[
        Path | None,
        typer.Argument(
            metavar="[DIR|TRANSFORM]",
            help="A result folder or a transform. Without one, things are compared where they are.",
        ),
    ] = None,
    labels: Labels = None,
    landmarks: Landmarks = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Also write a .csv or .json file."),
    ] = None,
    brief: Annotated[bool, typer.Option("--brief", help="Print the summary only.")] = False,
    fixed: FixedImage = None,
    moving: MovingImage = None,
    space: Space = None,
    tool: Tool = None,
) -> None:
    """Measure overlap, surface distance, landmark error and folding."""
    from gpureg.cli.quality_inputs import QualityInputs
    from gpureg.io.files import check_outputs, suffix_of, writing
    from gpureg.io.tables.csv_files import write_table
    from gpureg.quality.measures.evaluation import CSV_HEADER

    if not (source or labels or landmarks):
        raise InputError("there is nothing to evaluate: give a result, --labels or --landmarks")
    if output is not None and not suffix_of(output, (".csv", ".json")):
        raise InputError(f"cannot write {output}: the table is .csv or .json", "output")
    inputs = QualityInputs(source, fixed, moving, labels, landmarks, space=space, tool=tool)
    check_outputs([output] if output else [], inputs.paths)
    evaluation = inputs.evaluation()
    if output is not None and suffix_of(output, [".csv"]):
        write_table(output, CSV_HEADER, evaluation.csv_rows())
    elif output is not None:
        with writing(output) as file:
            file.write_text(json.dumps(evaluation.to_json(), indent=1), "utf-8")
    tables = [*([] if brief else evaluation.details()), evaluation.summary()]
    print("\n\n".join(map(_aligned, tables)))


@commands.command()
def figure(
    source: Annotated[
        Path,
        typer.Argument(metavar="DIR", help="A result folder; or a transform, with both images."),
    ],
    output: Annotated[
        Path,
        typer.Option(
            "--output", "-o", metavar="FILE", help="A .png, .svg or .pdf, or an .html report."
        ),
    ],
    layout: Annotated[
        str, typer.Option(metavar="planes|mosaic", help="Three planes, or many slices of one.")
    ] = "planes",
    compare: Annotated[
        str | None,
        typer.Option(
            metavar="HOW", help="blend, checkerboard, swipe, difference, edges, fixed or warped."
        ),
    ] = None,
    overlay: Annotated[
        list[str] | None,
        typer.Option(metavar="grid|contours|jacobian", help="What to add; may be repeated."),
    ] = None,
    before: Annotated[bool, typer.Option(help="Also show the images before the run.")] = True,
    at: Annotated[
        tuple[float, float, float] | None,
        typer.Option(metavar="X Y Z", help="The RAS point where the three planes meet."),
    ] = None,
    plane: Annotated[
        str, typer.Option(metavar="axial|coronal|sagittal", help="The plane of a mosaic.")
    ] = "axial",
    slices: Annotated[int, typer.Option(metavar="N", help="The slices of a mosaic.")] = 12,
    dpi: Annotated[int, typer.Option(metavar="N", help="The resolution of a PNG.")] = 300,
    labels: Labels = None,
    shape: Annotated[
        tuple[Path, Path] | None,
        typer.Option(metavar="FIXED MOVING", help="Surfaces, curves or points to draw."),
    ] = None,
    landmarks: Landmarks = None,
    fixed: FixedImage = None,
    moving: MovingImage = None,
    frames: Annotated[
        tuple[int, int] | None,
        typer.Option(metavar="FIXED MOVING", help="The frames to show of series, from 0."),
    ] = None,
    space: Space = None,
    tool: Tool = None,
) -> None:
    """Draw a registration, or write a report of it."""
    from gpureg.cli.quality_inputs import QualityInputs
    from gpureg.io.files import check_outputs, suffix_of
    from gpureg.quality.pictures.figure import SUFFIXES, Style, save_figure
    from gpureg.quality.pictures.html_report import save_report

    if not (suffix := suffix_of(output, (*SUFFIXES, ".html"))):
        raise InputError(f"cannot write {output}: choose {', '.join(SUFFIXES)} or .html", "output")
    overlays = [name.strip() for names in overlay or () for name in names.split(",")]
    if suffix != ".html" and (labels or shape or landmarks):
        overlays.append("contours")
    style = Style(layout, compare, tuple(overlays), before, at, plane, slices, dpi)
    inputs = QualityInputs(source, fixed, moving, labels, landmarks, shape, frames, space, tool)
    check_outputs([output], inputs.paths)
    if suffix == ".html":
        report, preset = inputs.run_record()
        save_report(inputs.subject(), output, report, preset, inputs.evaluation(), style)
    else:
        save_figure(inputs.subject(), output, style)


def _aligned(table: "TextTable") -> str:
    """The first column to the left, and the numbers to the right."""
    rows = [
        ["".join(c if c.isprintable() else " " for c in cell) for cell in row]
        for row in (table.header, *table.rows)
    ]
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return "\n".join(
        "  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in rows
    )
