"""`gpureg apply` and `gpureg export`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gpureg.cli import options
from gpureg.cli.series import SUFFIX, Axes, apply_series
from gpureg.errors import InputError

if TYPE_CHECKING:
    from gpureg.geometry import Grid

commands = typer.Typer()

TransformPath = Annotated[
    Path,
    typer.Argument(
        metavar="TRANSFORM",
        help="A .gpureg file, or another tool's; or several with commas, in ANTs' order.",
    ),
]
FixedImage = Annotated[
    Path | None, typer.Option(metavar="IMAGE", help="The fixed image, if TRANSFORM has no grids.")
]
MovingImage = Annotated[
    Path | None, typer.Option(metavar="IMAGE", help="The moving image, if TRANSFORM has no grids.")
]
Tool = Annotated[
    str | None,
    typer.Option(
        "--from",
        metavar="TOOL",
        help="Whose TRANSFORM is, if it does not say: itk, niftyreg, fsl, fsl-relative or "
        "fsl-absolute.",
    ),
]


@commands.command()
def apply(
    transform_path: TransformPath,
    item_path: Annotated[
        Path, typer.Argument(metavar="INPUT", help="An image, a DICOM folder, a mesh or points.")
    ],
    output: options.OutputFile,
    inverse: Annotated[
        bool, typer.Option("--inverse", help="Carry it from fixed to moving.")
    ] = False,
    labels: Annotated[bool, typer.Option("--labels", help="Keep the values as they are.")] = False,
    modulate: Annotated[
        bool, typer.Option("--modulate", help="Multiply by the Jacobian, to keep the total mass.")
    ] = False,
    reference: Annotated[
        Path | None, typer.Option(metavar="IMAGE", help="An image whose grid to use.")
    ] = None,
    interpolation: Annotated[
        str, typer.Option(metavar="nearest|linear|cubic", help="How to read between voxels.")
    ] = "linear",
    fill: Annotated[
        float | None,
        typer.Option(
            metavar="VALUE", help="For where INPUT has no data; by default its background."
        ),
    ] = None,
    antialias: Annotated[
        bool, typer.Option(help="Average the small voxels that a large one covers.")
    ] = True,
    holds: Annotated[
        str | None,
        typer.Option(
            metavar="vectors|tensors|scalars", help="What the frames are, if INPUT does not say."
        ),
    ] = None,
    space: Annotated[
        str | None,
        typer.Option(metavar="RAS|LPS|voxel", help="Override the space of a mesh or points."),
    ] = None,
    series: Annotated[
        str | None, typer.Option(metavar="NUMBER", help="The series to read from a DICOM folder.")
    ] = None,
    axes: Axes = None,
    fixed: FixedImage = None,
    moving: MovingImage = None,
    tool: Tool = None,
    backend: options.BackendName = "auto",
    device: options.Device = None,
    threads: options.Threads = None,
) -> None:
    """Carry something that lives with the moving image into fixed space."""
    from gpureg.backends.threads import thread_limit
    from gpureg.geometry import Volume
    from gpureg.geometry.placement import warn_if_far
    from gpureg.io import gradients, items
    from gpureg.io.files import check_outputs, staging, suffix_of
    from gpureg.io.images.volumes import writer_for
    from gpureg.io.transforms.transform_files import load_transform, split_paths
    from gpureg.run.memory import check_resampling
    from gpureg.transforms.placing import arrival_grid

    inputs = [*split_paths(transform_path), item_path, reference, fixed, moving]
    check_outputs([output], inputs)
    if suffix_of(transform_path, [SUFFIX]):
        if modulate or holds or series:
            raise InputError("--modulate, --holds and --series are not for a series of transforms")
        with thread_limit(threads):
            apply_series(
                transform_path, item_path, output,
                {"fixed": _grid(fixed), "moving": _grid(moving), "tool": tool}, space,
                inverse=inverse, labels=labels, axes=axes, reference=_grid(reference),
                interpolation=interpolation, fill=fill, backend=backend, device=device,
            )  # fmt: skip
        return
    if axes:
        raise InputError(f"--axes is for a series of transforms, in a {SUFFIX} file")
    source, target = map(_grid, (fixed, moving) if inverse else (moving, fixed))
    wanted = _grid(reference)
    # Points may need the transform's grid, and another tool's transform may need the image's.
    item = items.read(item_path, series=series) if items.is_image(item_path) else None
    ends = source, target
    if not all(suffix_of(file, [".gpureg"]) for file in split_paths(transform_path)):
        ends = source or (item.grid if isinstance(item, Volume) else None), target or wanted
    fixed_grid, moving_grid = ends if inverse else ends[::-1]
    transform = load_transform(transform_path, fixed=fixed_grid, moving=moving_grid, tool=tool)
    transform = transform.inverse() if inverse else transform
    if item is None:
        item = items.read(item_path, space=space, series=series, grid=transform.moving_grid)
    tables = {}
    if isinstance(item, Volume):
        writer_for(output)
        grid = arrival_grid(item, transform.fixed_grid, transform.moving_grid, wanted)
        check_resampling(item, grid, output, labels)
        if grid is not None and item.frame_count > 1:
            tables = gradients.carried_tables(item_path, output, transform, item, grid)
            check_outputs(tables, [*inputs, *gradients.tables_beside(item_path)])
    elif transform.moving_grid is not None:
        warn_if_far(item, transform.moving_grid, f"the {'fixed' if inverse else 'moving'} image")
    with thread_limit(threads):
        carried = transform.apply(
            item,
            labels=labels,
            modulate=modulate,
            reference=wanted,
            interpolation=interpolation,
            backend=backend,
            device=device,
            fill=fill,
            antialias=antialias,
            holds=holds,
        )
    if not tables:
        items.write(carried, output, space=space)
        return
    with staging(output.parent) as scratch:
        items.write(carried, scratch / output.name)
        for path, table in tables.items():
            gradients.write_gradient_table(table, scratch / path.name)


@commands.command()
def export(
    transform_path: TransformPath,
    output: options.OutputFile,
    format: Annotated[
        str | None,
        typer.Option(
            help="itk-field, itk-affine, elastix, niftyreg, fsl, jacobian or gpureg. "
            "By default the ending of FILE decides."
        ),
    ] = None,
    inverse: Annotated[bool, typer.Option("--inverse", help="Export the inverse.")] = False,
    fixed: FixedImage = None,
    moving: MovingImage = None,
    tool: Tool = None,
) -> None:
    """Write a transform for another tool."""
    from gpureg.io.files import check_outputs
    from gpureg.io.transforms.transform_files import export_transform, load_transform, split_paths

    check_outputs([output], [*split_paths(transform_path), fixed, moving])
    transform = load_transform(transform_path, fixed=_grid(fixed), moving=_grid(moving), tool=tool)
    export_transform(transform, output, format, inverse=inverse)


def _grid(image: Path | None) -> "Grid | None":
    from gpureg.io.images.volumes import read_volume

    return None if image is None else read_volume(image).grid
