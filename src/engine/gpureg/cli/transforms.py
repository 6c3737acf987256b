"""`gpureg apply` and `gpureg export`."""

from pathlib import Path
from typing import Annotated

import typer

from gpureg.cli import options

commands = typer.Typer()

TransformPath = Annotated[Path, typer.Argument(metavar="TRANSFORM", help="A transform file.")]


@commands.command()
def apply(
    transform_path: TransformPath,
    item: Annotated[Path, typer.Argument(metavar="INPUT", help="An image, mesh or points file.")],
    output: options.OutputFile,
    inverse: Annotated[
        bool, typer.Option("--inverse", help="Carry it from fixed to moving.")
    ] = False,
    labels: Annotated[bool, typer.Option("--labels", help="Keep the values as they are.")] = False,
    reference: Annotated[Path | None, typer.Option(help="An image whose grid to use.")] = None,
    interpolation: Annotated[str, typer.Option(metavar="nearest|linear|cubic")] = "linear",
    backend: options.BackendName = "auto",
    threads: options.Threads = None,
) -> None:
    """Carry something that lives with the moving image into fixed space."""
    from gpureg.backends.cpu.threads import thread_limit
    from gpureg.io.files import check_outputs
    from gpureg.io.items import read, write
    from gpureg.io.transform_files import load_transform
    from gpureg.io.volumes import read_volume

    check_outputs([output], [transform_path, item, reference])
    with thread_limit(threads):
        carried = load_transform(transform_path).apply(
            read(item),
            inverse=inverse,
            labels=labels,
            reference=None if reference is None else read_volume(reference),
            interpolation=interpolation,
            backend=backend,
        )
    write(carried, output)


@commands.command()
def export(
    transform_path: TransformPath,
    output: options.OutputFile,
    format: Annotated[str, typer.Option(help="itk-field or jacobian.")] = "itk-field",
    inverse: Annotated[bool, typer.Option("--inverse", help="Export the inverse.")] = False,
) -> None:
    """Write a transform for another tool."""
    from gpureg.io.files import check_outputs
    from gpureg.io.transform_files import export_transform, load_transform

    check_outputs([output], [transform_path])
    export_transform(load_transform(transform_path), output, format, inverse=inverse)
