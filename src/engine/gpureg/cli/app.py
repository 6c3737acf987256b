"""The program: its commands, its process, and how errors and warnings reach the terminal."""

import ctypes
import gc
import io
import logging
import os
import platform
import sys
from typing import Annotated

import typer

import gpureg
from gpureg.cli import (
    anatomy,
    cohort,
    doctor,
    morphometrics,
    quality,
    register,
    series,
    transforms,
    viewer,
)
from gpureg.cli.process import orderly_interrupts, plain_endings
from gpureg.errors import logger

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _module in (
    register,
    series,
    transforms,
    quality,
    anatomy,
    cohort,
    morphometrics,
    viewer,
    doctor,
):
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
    _tune_process()
    try:
        with orderly_interrupts():
            main()
    finally:
        gc.freeze()  # spares the exit a last scan


def _tune_process() -> None:
    """Settings that suit a short process of ours, and that a library may not make for its host."""
    # A name that the console cannot spell must not fail a run that has done its work.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # Imports make a great many objects that live for ever, and scanning them for cycles is slow.
    gc.set_threshold(200_000)
    # Our matrices are tiny, and idle BLAS threads spin on the cores that the kernels need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Looking for its plugins reads the metadata of every installed package.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")
    if platform.libc_ver()[0] == "glibc":
        # It would hand each freed volume back to the system, which then clears it for the next.
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 256 << 20)
        mallopt(_M_TRIM_THRESHOLD, 1 << 30)


def main(arguments: list[str] | None = None) -> None:
    printer = _WarningPrinter(logging.WARNING)
    logger.addHandler(printer)
    try:
        with plain_endings():
            app(arguments, prog_name="gpureg")
    finally:
        logger.removeHandler(printer)
