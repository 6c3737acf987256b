"""Options that several commands take."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from gpureg.errors import InputError
from gpureg.methods.catalogue import METHOD_NAMES

OutputFolder = Annotated[
    Path, typer.Option("--output", "-o", metavar="DIR", help="The folder for the results.")
]
OutputFile = Annotated[
    Path, typer.Option("--output", "-o", metavar="FILE", help="The file to write.")
]
Stages = Annotated[
    str | None,
    typer.Option(
        metavar="A,B",
        help=f"From {', '.join(METHOD_NAMES)}. The default is auto, which looks at the pair and "
        "chooses; with --set alone, it is affine,flow.",
    ),
]
PresetName = Annotated[
    str | None, typer.Option("--preset", metavar="NAME|FILE", help="Stages and their settings.")
]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="STAGE.NAME=VALUE", help="Set a parameter; may be repeated."),
]
BackendName = Annotated[
    str, typer.Option("--backend", metavar="auto|cpu|cuda", help="Where to compute.")
]
Device = Annotated[int | None, typer.Option(metavar="N", help="Which GPU, from 0.")]
Threads = Annotated[int | None, typer.Option(metavar="N", help="CPU threads; all by default.")]
Seed = Annotated[int | None, typer.Option(metavar="N", help="For the random samples.")]
Strict = Annotated[
    bool, typer.Option("--strict", help="Save the results, but exit with 4 unless all are good.")
]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print warnings and errors only.")]


def parse_assignments(assignments: list[str] | None) -> dict[str, str]:
    settings = {}
    for assignment in assignments or ():
        key, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"write --set as STAGE.NAME=VALUE, not {assignment!r}")
        settings[key.strip()] = value.strip()
    return settings


def with_pairs(*names: str) -> type[TyperCommand]:
    """A command whose named options repeat and take two values, which Typer cannot annotate."""

    class Command(TyperCommand):
        def __init__(self, *arguments: Any, **keywords: Any) -> None:
            super().__init__(*arguments, **keywords)
            paired: list[Any] = [option for option in self.params if option.name in names]
            for option in paired:
                option.nargs = 2
                # Typer would turn each pair into one string.
                option.process_value = lambda context, pairs: pairs

    return Command
