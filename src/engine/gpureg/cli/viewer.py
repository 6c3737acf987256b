"""`gpureg view` and `gpureg demo`. The engine finds the plugin through an entry point."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from gpureg.cli.process import leave_signals_to_the_system
from gpureg.errors import GpuregError, InputError, require

commands = typer.Typer()

Fixed = Annotated[Path | None, typer.Argument(help="The image that stays in place.")]
Moving = Annotated[Path | None, typer.Argument(help="The image that is brought to it.")]


@commands.command()
def view(fixed: Fixed = None, moving: Moving = None) -> None:
    """Open napari with the Register dock, on two images or on one .gpuregwork file."""
    _from_plugin("view")(fixed, moving)


@commands.command()
def demo(
    fixed: Fixed = None,
    moving: Moving = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Write screenshots and results here, and then exit."),
    ] = None,
) -> None:
    """Open napari and register the simulated sample, or FIXED and MOVING."""
    if (fixed is None) != (moving is None):
        raise InputError("give both FIXED and MOVING, or neither")
    _from_plugin("demo")(fixed, moving, output)


def _from_plugin(name: str) -> Callable[..., None]:
    from importlib.metadata import entry_points

    require("napari", "app", "the viewer")
    leave_signals_to_the_system()
    for entry_point in entry_points(group="gpureg.viewer", name=name):
        return entry_point.load()
    raise GpuregError("the viewer is not installed: install napari-gpureg with its 'app' extra")
