"""The options of the cohort commands, and what those commands do before and after their work."""

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from gpureg.cli import options
from gpureg.cli.process import SOME_LEFT_OUT, end_strictly
from gpureg.cli.progress_bar import progress_bar

_MOST_LISTED = 20


def _option(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help)


Subjects = Annotated[Path, typer.Argument(help="A table with the columns id and image.")]
Atlases = Annotated[Path | None, _option("TABLE", "A table with the columns image and labels.")]
Fusion = Annotated[str, _option("weighted|staple|vote|best", "How to fuse the atlases' labels.")]
Method = Annotated[
    str, _option("iterative|pairwise", "How to build the template; pairwise registers all pairs.")
]
Rounds = Annotated[int, _option("N", "Rounds of the iterative template.")]
TemplateFolder = Annotated[Path | None, _option("DIR", "Use this template, and build none.")]
Kind = Annotated[str | None, _option("voxel|region", "The kind of features.")]
Smoothing = Annotated[float, _option("MM", "The FWHM for smoothing voxel-wise features.")]


def _shared(
    stages: options.Stages = None,
    preset: options.PresetName = None,
    assignments: options.Assignments = None,
    n4: Annotated[bool, typer.Option("--n4", help="Correct each image's bias field.")] = False,
    workers: Annotated[int | None, _option("N", "Start this many local Dask workers.")] = None,
    scheduler: Annotated[str | None, _option("ADDRESS", "Use this Dask scheduler.")] = None,
    store: Annotated[
        Path | None, _option("DIR", "For finished registrations; by default in the output folder.")
    ] = None,
    backend: options.BackendName = "auto",
    device: options.Device = None,
    threads: options.Threads = None,
    seed: options.Seed = None,
    strict: options.Strict = False,
    quiet: options.Quiet = False,
) -> None:
    """Only its signature is used."""


def study_command(command: Callable[..., Any]) -> Callable[..., None]:
    """Add the shared options. `command` gets them as `**study`, and returns its result."""

    @wraps(command)
    def run(assignments: list[str] | None, strict: bool, quiet: bool, **given: Any) -> None:
        settings = options.parse_assignments(assignments)
        with progress_bar(hidden=quiet) as show:
            result = command(**given, settings=settings, on_progress=show)
        failures = getattr(result, "failures", None)
        bad_pairs = getattr(result, "bad_pairs", {})
        if not quiet:
            print(result)
            if hasattr(result, "folder"):
                left_out = f"; {len(failures)} left out, see failures.csv" if failures else ""
                print(f"Wrote {given['output']}{left_out}")
            if bad_pairs:
                _list_bad_pairs(bad_pairs, len(result.verdicts))
        if failures:
            raise typer.Exit(SOME_LEFT_OUT)
        if strict and (count := len(bad_pairs or getattr(result, "doubtful", ()))):
            end_strictly(f"{count} {'verdict is' if count == 1 else 'verdicts are'} not good")

    *own, _ = inspect.signature(command).parameters.values()
    parameters = [*own, *inspect.signature(_shared).parameters.values()]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _list_bad_pairs(bad_pairs: Mapping[str, object], total: int) -> None:
    print(f"Not good: {len(bad_pairs)} of {total}, see verdicts.csv")
    for name, verdict in list(bad_pairs.items())[:_MOST_LISTED]:
        print(f"  {name}: {verdict}")
    if len(bad_pairs) > _MOST_LISTED:
        print(f"  and {len(bad_pairs) - _MOST_LISTED} more")
