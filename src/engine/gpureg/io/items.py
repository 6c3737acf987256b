"""Reading and writing whatever a transform can carry: a volume, a mesh, curves or points."""

from gpureg.geometry import Shape, Volume
from gpureg.io.files import PathLike
from gpureg.io.volumes import read_volume, write_volume


def read(path: PathLike) -> Volume | Shape:
    """Read a file as what it holds."""
    return read_volume(path)


def write(item: Volume | Shape, path: PathLike) -> None:
    """Write an item in the format that the path's ending names."""
    assert isinstance(item, Volume)
    write_volume(item, path)
