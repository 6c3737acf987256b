"""`gpureg anatomy`: making the maps and surfaces that `currents` matches."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gpureg.cli import options

if TYPE_CHECKING:
    from gpureg.geometry import Volume

commands = typer.Typer()
_anatomy = typer.Typer(no_args_is_help=True, rich_markup_mode=None)
commands.add_typer(
    _anatomy, name="anatomy", help="Make probability maps and surfaces for currents."
)

_Maps = Annotated[
    list[Path], typer.Argument(metavar="MAP...", help="Probability maps, up to 1, 100 or 255.")
]
_Sigma = Annotated[float, typer.Option(metavar="VOXELS", help="Gaussian smoothing.")]


@_anatomy.command()
def classify(
    scan: Annotated[Path, typer.Argument(help="A skull-stripped scan.")],
    output: options.OutputFolder,
    classes: Annotated[
        int, typer.Option(metavar="N", help="How many, if there are no priors.")
    ] = 3,
    mask: Annotated[Path | None, typer.Option(help="The brain; else all but background.")] = None,
    prior: Annotated[
        list[Path] | None, typer.Option(help="An atlas map that lies on the scan; one a class.")
    ] = None,
    bias_degree: Annotated[int, typer.Option(help="Of the bias field; 0 turns it off.")] = 3,
) -> None:
    """Find tissue classes in a scan, from dark to bright."""
    from gpureg.anatomy import classify_tissues

    tissues = classify_tissues(
        _read(scan),
        classes,
        mask=None if mask is None else _read(mask),
        priors=[_read(path) for path in prior or ()],
        bias_degree=bias_degree,
    )
    volumes = {one.name: one for one in [*tissues.maps, tissues.labels, tissues.corrected]}
    _write_all(volumes, output, [scan, mask, *(prior or ())])


@_anatomy.command()
def maps(
    labels: Annotated[Path, typer.Argument(help="A label map.")],
    output: options.OutputFolder,
    classes: Annotated[
        list[str] | None,
        typer.Option("--class", metavar="NAME=IDS", help="As in white=3,8-9; may be repeated."),
    ] = None,
    sigma: _Sigma = 0.5,
) -> None:
    """Make a probability map for each label, or each class of labels."""
    from gpureg.anatomy.maps import maps_from_labels, parse_classes

    _write_all(
        maps_from_labels(_read(labels), parse_classes(classes or ()), sigma), output, [labels]
    )


@_anatomy.command()
def merge(maps: _Maps, output: options.OutputFile) -> None:
    """Add classes into one, such as a newborn's two kinds of white matter."""
    from gpureg.anatomy import merge_maps

    _write(merge_maps([_read(path) for path in maps]), output, maps)


@_anatomy.command()
def labels(maps: _Maps, output: options.OutputFile) -> None:
    """Label each voxel with its most probable map, from 1."""
    from gpureg.anatomy import most_probable_label

    _write(most_probable_label([_read(path) for path in maps]), output, maps)


@_anatomy.command()
def surface(
    image: Annotated[Path, typer.Argument(help="A probability map, a mask or a label map.")],
    output: options.OutputFile,
    ids: Annotated[
        str | None, typer.Option("--labels", metavar="IDS", help="Of a label map, as in 3,8-9.")
    ] = None,
    level: Annotated[float, typer.Option(help="The probability on the surface.")] = 0.5,
    sigma: _Sigma = 0.5,
    space: Annotated[
        str | None, typer.Option(metavar="ras|lps", help="For VTK, VTP, PLY, STL and OBJ.")
    ] = None,
) -> None:
    """Make a closed surface with outward normals, or the outlines of a 2D map."""
    from gpureg.anatomy.maps import maps_from_labels, parse_classes
    from gpureg.anatomy.surfaces import surface_of
    from gpureg.io.files import check_outputs
    from gpureg.io.shapes.shape_files import write_shape

    check_outputs([output], [image])
    volume = _read(image)
    if ids is not None:
        (volume,) = maps_from_labels(volume, parse_classes([ids]), sigma=0).values()
    write_shape(surface_of(volume, level, sigma), output, space)
    print(f"Wrote {output}")


def _read(path: Path) -> "Volume":
    from gpureg.io.images.volumes import read_volume

    return read_volume(path)


def _write(volume: "Volume", path: Path, inputs: list[Path]) -> None:
    from gpureg.io.files import check_outputs
    from gpureg.io.images.volumes import write_volume

    check_outputs([path], inputs)
    write_volume(volume, path)
    print(f"Wrote {path}")


def _write_all(volumes: Mapping[str, "Volume"], folder: Path, inputs: list[Path | None]) -> None:
    """The last volume names the kind of result, so other classes of maps can share a folder."""
    from gpureg.io.files import check_outputs
    from gpureg.io.folders import replacing
    from gpureg.io.images.volumes import write_volume

    files = {f"{name}.nii.gz": volume for name, volume in volumes.items()}
    check_outputs([folder / name for name in files], inputs)
    with replacing(folder, [*files][-1], inputs) as scratch:
        for name, volume in files.items():
            write_volume(volume, scratch / name)
    print(f"Wrote {', '.join(files)} to {folder}")
