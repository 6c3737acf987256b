"""Reading and writing whatever a transform can carry: a volume, a mesh, curves or points."""

import os

from gpureg.errors import InputError
from gpureg.geometry import Grid, Points, Shape, Volume
from gpureg.geometry.channels import with_axes
from gpureg.geometry.foreign import from_foreign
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
    axes: str | None = None,
) -> Volume | Shape:
    """Read a file, or a folder of slices, as what it holds.

    Parameters
    ----------
    path : str or path-like
        The file or folder. Its ending tells the format.
    space : {"RAS", "LPS", "voxel"}, optional
        Overrides what a file of points or a mesh states. Only points may be in "voxel" space.
    series : str or int, optional
        The number, description or UID of a series, in a DICOM folder that has several; or
        1 or 2, for a .tag file with the points of two images.
    grid : Grid, optional
        That of the image to which points or a shape belong. Voxel indices need it.
    axes : str, optional
        What an image's axes are, the slowest first, such as "tyx", where its file does not say.

    Returns
    -------
    Volume, Mesh, Curves or Points
        In RAS millimetres, whatever the file's own space and unit.
    """
    space = points.checked_space(space)
    if is_image(path):
        volume = volumes.read_volume(path, series=series)
        return with_axes(volume, axes) if axes else volume
    path, series = volumes.split_series(path, series)
    if suffix_of(path, points.SUFFIXES):
        return points.read_points(path, space, grid, series)
    if space == "VOXEL":
        raise InputError(f"{path} cannot be in voxel space: choose RAS or LPS", "space")
    return shape_files.read_shape(path, space, grid)


def write(item: Volume | Shape, path: PathLike, *, space: str | None = None) -> None:
    """Write an image, a mesh, curves or points.

    Parameters
    ----------
    item : Volume, Mesh, Curves or Points
        What to write. An image of nibabel, SimpleITK or ANTsPy will do too.
    path : str or path-like
        The file. Its ending names the format.
    space : {"RAS", "LPS"}, optional
        For the formats of points and meshes that can be in either.
    """
    item, space = from_foreign(item), points.checked_space(space)
    if isinstance(item, Volume):
        volumes.write_volume(item, path)
    elif isinstance(item, Points) and not suffix_of(path, shape_files.SUFFIXES):
        points.write_points(item, path, space)
    else:
        shape_files.write_shape(item, path, None if space == "VOXEL" else space)


def is_image(path: PathLike) -> bool:
    """Whatever is not points or a shape, since DICOM files often have no ending."""
    path, _ = volumes.split_series(path)
    if os.path.isdir(path) or suffix_of(path, volumes.READERS):  # noqa: PTH112
        return True
    return not (suffix_of(path, points.SUFFIXES) or shape_files.is_shape_file(path))
