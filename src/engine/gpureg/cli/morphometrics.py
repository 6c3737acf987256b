"""`gpureg transfer-landmarks`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from gpureg.cli import options
from gpureg.cli.cohort_options import study_command

commands = typer.Typer()


@commands.command(cls=options.with_pairs("template"))
@study_command
def transfer_landmarks(
    specimens: Annotated[list[Path], typer.Argument(help="Meshes, or folders of them.")],
    template: Annotated[
        list[str],
        typer.Option(metavar="MESH LANDMARKS", help="A template; several give the median."),
    ],
    output: options.OutputFolder,
    project: Annotated[bool, typer.Option(help="Lay the landmarks on each surface.")] = True,
    space: Annotated[
        str | None, typer.Option(metavar="ras|lps", help="Override the space that files state.")
    ] = None,
    **study: Any,
) -> Any:
    """Carry a template's landmarks to each of SPECIMENS, by affine,currents."""
    from gpureg import cohort

    pairs: Any = template
    return cohort.transfer_landmarks(
        specimens, pairs, output, project=project, space=space, **study
    )
