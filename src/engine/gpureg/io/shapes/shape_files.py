"""Reading and writing surfaces and curves. A format's library is imported on use."""

from dataclasses import replace
from importlib import import_module
from pathlib import Path
from types import ModuleType

from gpureg.errors import InputError, warn
from gpureg.geometry import Curves, Grid, Mesh, Points, Shape
from gpureg.io.files import PathLike, reading, suffix_of, writing
from gpureg.io.limits import check_file_size
from gpureg.io.shapes.shape_rules import FREESURFER_MAGIC, MAX_FACES, MAX_SHAPE_BYTES, check_count
from gpureg.io.text import shown

__all__ = ["MAX_FACES", "SUFFIXES", "is_shape_file", "read_shape", "write_shape", "writer_for"]

_FREESURFER = ".white", ".pial", ".inflated", ".sphere", ".orig", ".smoothwm", ".surf"
_FAMILIES = {
    ".gii": "gifti",
    **dict.fromkeys((".vtk", ".vtp", ".ply", ".stl", ".obj"), "polydata"),
    **dict.fromkeys((".trk", ".trk.gz", ".tck"), "tracts"),
    **dict.fromkeys(_FREESURFER, "freesurfer"),
}
SUFFIXES = tuple(_FAMILIES)

_WRITABLE: dict[type[Shape], tuple[str, ...]] = {
    Mesh: (".gii", ".vtk", ".vtp", ".ply", ".stl", ".obj", *_FREESURFER),
    Curves: (".trk", ".trk.gz", ".tck", ".vtk", ".vtp", ".obj"),
    Points: (".vtk", ".vtp", ".ply", ".obj", ".gii"),
}


def is_shape_file(path: PathLike) -> bool:
    """Whether the ending names a shape format, or the file begins as a FreeSurfer surface."""
    if suffix_of(path, SUFFIXES):
        return True
    try:
        if not Path(path).is_file():
            return False
        with Path(path).open("rb") as stream:
            return stream.read(len(FREESURFER_MAGIC)) == FREESURFER_MAGIC
    except OSError:
        return False


def read_shape(path: PathLike, space: str | None = None, grid: Grid | None = None) -> Shape:
    """Read a `Mesh`, `Curves` or `Points`. `space`, "ras" or "lps", overrides the file's own.

    Only FSL's meshes need the `grid` of their image.
    """
    space = _checked_space(space)
    with reading(path) as file:
        check_file_size(file, MAX_SHAPE_BYTES)
        family = _FAMILIES.get(suffix_of(file, SUFFIXES) or "", "freesurfer")
        shape = import_module(f"gpureg.io.shapes.{family}").read(file, space, grid)
        if not len(shape.vertices):
            raise InputError("it is empty: it holds no vertices")
        if isinstance(shape, Mesh):
            check_count(len(shape.faces), "faces")
            shape = shape.without_empty_faces()
        return replace(shape, name=file.name)


def write_shape(shape: Shape, path: PathLike, space: str | None = None) -> None:
    """VTK, VTP, PLY, STL and OBJ are LPS unless `space` is "ras". The others are always RAS."""
    module, space = writer_for(shape, path), _checked_space(space)
    with writing(path) as file:
        held = module.write(shape, file, space) or ()
    names = [*shape.header.vertex_values, *shape.header.cell_values]
    if lost := [name for name in names if name not in held]:
        warn(f"{Path(path).name} is written without the values {', '.join(map(shown, lost[:8]))}")


def writer_for(shape: Shape, path: PathLike) -> ModuleType:
    """The module that writes this path. Asking early refuses a wrong ending before any work.

    Its `write` returns the names of the values at vertices and cells that the file holds, if any.
    """
    suffix, allowed = suffix_of(path, SUFFIXES), _WRITABLE[type(shape)]
    if suffix is None and Path(path).name.startswith(("lh.", "rh.")):
        suffix = ".surf"
    if suffix is None or suffix not in allowed:
        message = f"cannot write {shape.noun} to {path}: end it in one of {', '.join(allowed)}"
        raise InputError(message, "output")
    return import_module(f"gpureg.io.shapes.{_FAMILIES[suffix]}")


def _checked_space(space: str | None) -> str | None:
    if space is not None and space.upper() not in ("RAS", "LPS"):
        raise InputError(f"a mesh or curves cannot be in {space!r}: choose RAS or LPS", "space")
    return space and space.upper()
