"""The list of commands, and how their errors and warnings reach the terminal."""

import gc
import logging
import sys
from typing import Annotated

import typer

import gpureg
from gpureg.cli import anatomy, cohort, doctor, judge, register, transforms, viewer
from gpureg.cli.process import tune_process
from gpureg.errors import GpuregError, logger

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _module in register, transforms, judge, anatomy, cohort, viewer, doctor:
    app.add_typer(_module.commands)


def _print_version(asked: bool) -> None:
    if asked:
        print(gpureg.__version__)
        raise typer.Exit


@app.callback()
def _describe(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Fast registration of images and surfaces."""


class _WarningPrinter(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looks up stderr each time, since the progress bar redirects it.
        print(f"warning: {record.getMessage()}", file=sys.stderr)


def program() -> None:
    """The installed command."""
    tune_process()
    try:
        main()
    finally:
        gc.freeze()  # spares the exit a last scan


def main(arguments: list[str] | None = None) -> None:
    printer = _WarningPrinter(logging.WARNING)
    logger.addHandler(printer)
    try:
        app(arguments, prog_name="gpureg")
    except GpuregError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(1)
    except MemoryError:
        sys.exit("error: the computer ran out of memory: crop or downsample the images")
    finally:
        logger.removeHandler(printer)
