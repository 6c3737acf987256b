"""`gpureg series`, and `gpureg apply` for a series of transforms."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gpureg.cli import options
from gpureg.cli.process import end_strictly
from gpureg.cli.progress_bar import progress_bar
from gpureg.errors import InputError

if TYPE_CHECKING:
    from gpureg.geometry import Grid

commands = typer.Typer()

SUFFIX = ".gpuregseries"

Axes = Annotated[
    str | None,
    typer.Option(metavar="LETTERS", help="A series' axes, the slowest first, as in tyx or tzcyx."),
]


@commands.command()
def series(
    movie: Annotated[
        list[Path],
        typer.Argument(metavar="MOVIE...", help="A film, a folder of frames, or their files."),
    ],
    output: options.OutputFolder,
    reference: Annotated[
        str | None,
        typer.Option(
            metavar="mean|first|middle|previous|N|FILE",
            help="What to align with; by default the mean. For --sections, a volume.",
        ),
    ] = None,
    stages: Annotated[
        str | None,
        typer.Option(
            metavar="A,B",
            help="translation, rigid (the default), affine, or any, as in rigid,flow.",
        ),
    ] = None,
    preset: options.PresetName = None,
    assignments: options.Assignments = None,
    sections: Annotated[
        bool, typer.Option("--sections", help="The slices are serial sections.")
    ] = False,
    axes: Axes = None,
    use_channel: Annotated[
        str | None,
        typer.Option(
            metavar="NAME[=WEIGHT],...", help="The channels to register on; by default all."
        ),
    ] = None,
    interpolation: Annotated[
        str, typer.Option(metavar="cubic|linear|nearest", help="How to read between voxels.")
    ] = "cubic",
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Start this many local Dask workers.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler.")
    ] = None,
    backend: options.BackendName = "auto",
    device: options.Device = None,
    threads: options.Threads = None,
    seed: options.Seed = None,
    strict: options.Strict = False,
    quiet: options.Quiet = False,
) -> None:
    """Correct the motion in a film, or align serial sections."""
    from gpureg.backends.threads import thread_limit
    from gpureg.io.files import check_outputs
    from gpureg.series.correction import register_series

    check_outputs([output / "motion.csv"], movie)
    with progress_bar(hidden=quiet) as show, thread_limit(threads):
        result = register_series(
            movie[0] if len(movie) == 1 else movie,
            reference=reference, stages=stages, preset=preset,
            settings=options.parse_assignments(assignments), use_channel=use_channel, axes=axes,
            sections=sections, interpolation=interpolation, seed=seed, backend=backend,
            device=device, threads=threads, workers=workers, scheduler=scheduler, on_progress=show,
        )  # fmt: skip
        show(1.0, "Writing")
        result.save(output)
    if not quiet:
        print(result, f"Wrote {output}", sep="\n")
    if strict and (count := len(result.flagged)):
        end_strictly(f"{count} {'verdict is' if count == 1 else 'verdicts are'} not good")


def apply_series(
    transform_path: Path,
    item_path: Path,
    output: Path,
    anatomy: "dict[str, Grid | str | None]",
    space: str | None,
    **how: Any,
) -> None:
    """The last of the transforms is the series. `anatomy` is for loading those before it."""
    from gpureg.io import items
    from gpureg.io.images.volumes import read_volume, write_volume, writer_for
    from gpureg.io.transforms.transform_files import load_transform
    from gpureg.series.tracks import carry_tracks
    from gpureg.series.transforms import SeriesTransform

    before, comma, last = str(transform_path).rpartition(",")
    is_list = comma and not transform_path.exists()
    transforms = SeriesTransform.load(last if is_list else transform_path)
    if is_list:
        given: Any = anatomy | {"moving": anatomy["moving"] or transforms.fixed_grid}
        transforms = transforms.followed_by(load_transform(before, **given))
    if item_path.suffix.lower() == ".csv":
        carry_tracks(transforms, item_path, output, space, how["inverse"])
    elif items.is_image(item_path):
        writer_for(output)
        is_lone = how["inverse"] and item_path.is_file()
        movie = read_volume(item_path, lazy=True) if is_lone else item_path
        write_volume(transforms.apply(movie, **how), output)
    else:
        raise InputError(
            "a series carries images, and points in a .csv with a column for the frame"
        )
