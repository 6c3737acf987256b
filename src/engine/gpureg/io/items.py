"""Reading and writing whatever a transform can carry: a volume, a mesh, curves or points."""

from pathlib import Path

from gpureg.errors import InputError
from gpureg.geometry import Grid, Points, Shape, Volume
from gpureg.io.files import PathLike, suffix_of
from gpureg.io.images import volumes
from gpureg.io.shapes import shape_files
from gpureg.io.tables import points

READABLE_SUFFIXES = (*volumes.READERS, *points.SUFFIXES, *shape_files.SUFFIXES)


def read(
    path: PathLike,
    *,
    space: str | None = None,
    series: str | int | None = None,
    grid: Grid | None = None,
) -> Volume | Shape:
    """Read a file, or a DICOM folder, as what it holds.

    `space` ("RAS" or "LPS") overrides what a file of points or a mesh states. Points may also be
    in "voxel" space, which needs the `grid` of their image. `series` picks one in a DICOM folder.
    """
    space = points.checked_space(space)
    if is_image(path):
        return volumes.read_volume(path, series=series)
    if suffix_of(path, points.SUFFIXES):
        return points.read_points(path, space, grid)
    if space == "VOXEL":
        raise InputError(f"{path} cannot be in voxel space: choose RAS or LPS", "space")
    return shape_files.read_shape(path, space, grid)


def write(item: Volume | Shape, path: PathLike, *, space: str | None = None) -> None:
    """Write an item in the format that the path's ending names.

    `space` ("RAS" or "LPS") is for the formats of points and meshes that can be in either.
    """
    space = points.checked_space(space)
    if isinstance(item, Volume):
        volumes.write_volume(item, path)
    elif isinstance(item, Points) and not suffix_of(path, shape_files.SUFFIXES):
        points.write_points(item, path, space)
    else:
        shape_files.write_shape(item, path, None if space == "VOXEL" else space)


def is_image(path: PathLike) -> bool:
    """Whatever is not points or a shape, since DICOM files often have no ending."""
    if Path(path).is_dir() or suffix_of(path, volumes.READERS):
        return True
    return not (suffix_of(path, points.SUFFIXES) or shape_files.is_shape_file(path))
