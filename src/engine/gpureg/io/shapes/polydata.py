"""VTK, VTP, PLY, STL and OBJ files. They state their space as Slicer does."""

import errno
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from gpureg.errors import InputError, require, warn
from gpureg.geometry import Curves, Grid, Mesh, Points, Shape
from gpureg.geometry.headers import ShapeHeader
from gpureg.io.arrays import CUT_SHORT
from gpureg.io.files import suffix_of
from gpureg.io.limits import DEFLATE_RATIO
from gpureg.io.shapes import ply, vtk_legacy
from gpureg.io.shapes.polygons import CellList, assemble, header_of
from gpureg.io.shapes.shape_rules import between_ras_and, check_count, fitting_values

_CLASSES = {
    ".vtk": ("vtkIOLegacy", "vtkPolyData"),
    ".vtp": ("vtkIOXML", "vtkXMLPolyData"),
    ".stl": ("vtkIOGeometry", "vtkSTL"),
    ".obj": ("vtkIOGeometry", "vtkOBJ"),
}
_SUFFIXES = *_CLASSES, ".ply"
_PARSERS = {".vtk": vtk_legacy.parse, ".ply": ply.parse}
_HEADER_BYTES = 1024
# VTK reports to one window for the whole process.
_one_at_a_time = threading.Lock()


def read(path: Path, space: str | None, grid: Grid | None) -> Shape:
    suffix, content = suffix_of(path, _SUFFIXES) or "", path.read_bytes()
    header = content[:_HEADER_BYTES]
    if suffix in _PARSERS:
        with np.errstate(invalid="ignore"):
            shape = _PARSERS[suffix](content)
    else:
        _CHECKS[suffix](content)
        if suffix == ".obj" and not content[-1:].isspace():
            warn(f"{path.name} ends in the middle of a line: it may be truncated")
        shape, field = _read_with_vtk(suffix, path)
        header += field
    if space is None and b"fslvtkio" in header:
        return _from_fsl(shape, grid)
    if space is None and (stated := re.search(rb"SPACE=(RAS|LPS)", header)):
        space = stated[1].decode()
    if space is None and isinstance(shape, Curves):
        warn(f"{path.name} states no space: reading its curves as RAS; if not, give --space lps")
        space = "RAS"
    return shape.moved_to(between_ras_and(space or "LPS", shape.vertices))


def write(shape: Shape, path: Path, space: str | None) -> list[str]:
    suffix, space = suffix_of(path, _SUFFIXES) or "", space or "LPS"
    shape, note = shape.moved_to(between_ras_and(space, shape.vertices)), f"gpureg SPACE={space}"
    if suffix == ".obj":
        _write_obj(shape, path, note)
        return []
    if suffix == ".ply":
        return ply.write(shape, path, note)
    data, writer = _to_polydata(shape), _make(suffix, "Writer", path)
    held = [] if suffix == ".stl" else _add_values(data, shape)
    if suffix == ".vtp":
        stated = _vtk("vtkCommonCore").vtkStringArray()
        stated.SetName("SPACE")
        stated.InsertNextValue(space)
        data.GetFieldData().AddArray(stated)
    else:
        writer.SetFileTypeToBinary()
        writer.SetHeader(note)
    if suffix == ".vtk":
        writer.SetFileVersion(42)  # ITK and FSL cannot read 5.1
    writer.SetInputData(data)
    with _complaints() as complaints:
        written = writer.Write()
    if complaints or not written or writer.GetErrorCode():
        raise OSError(errno.EIO, complaints[0] if complaints else "the file was not written")
    if not _is_whole(path, suffix, data):
        raise OSError(errno.EIO, CUT_SHORT)
    return held


def _is_whole(path: Path, suffix: str, data: Any) -> bool:
    """VTK does not look whether its last bytes reached the disk."""
    content = path.read_bytes()
    try:
        if suffix != ".vtk":
            _CHECKS[suffix](content)
            return True
        header = vtk_legacy.parse(content).header
    except (EOFError, InputError):
        return False
    count = data.GetPointData().GetNumberOfArrays() + data.GetCellData().GetNumberOfArrays()
    return content.endswith(b"\n") and len(header.vertex_values) + len(header.cell_values) == count


def _add_values(data: Any, shape: Shape) -> list[str]:
    to_vtk, names = _vtk("util.numpy_support").numpy_to_vtk, []
    holders = data.GetPointData(), data.GetCellData()
    for holder, arrays in zip(holders, fitting_values(shape), strict=True):
        for name, values in arrays.items():
            array = to_vtk(values.reshape(len(values), -1).astype(values.dtype.name), deep=True)
            array.SetName(name)
            holder.AddArray(array)
            names.append(name)
    return names


def _values_of(data: Any) -> ShapeHeader:
    to_numpy, directed = _vtk("util.numpy_support").vtk_to_numpy, []
    found: list[dict[str, np.ndarray]] = []
    for holder in data.GetPointData(), data.GetCellData():
        arrays = filter(None, map(holder.GetArray, range(holder.GetNumberOfArrays())))
        turning = [array for array in (holder.GetVectors(), holder.GetTensors()) if array]
        directed += [str(array.GetName()) for array in turning]
        left_out = [array.GetName() for array in (*turning, holder.GetNormals()) if array]
        named = {array.GetName(): array for array in arrays if array.GetName() not in left_out}
        found.append({str(name): to_numpy(array).copy() for name, array in named.items()})
    return header_of(found[0], found[1], directed)


def _vtk(module: str) -> Any:
    return require(f"vtkmodules.{module}", "mesh", "A VTK, VTP, PLY, STL or OBJ file")


def _make(suffix: str, role: str, path: Path) -> Any:
    module, name = _CLASSES[suffix]
    tool = getattr(_vtk(module), name + role)()
    tool.SetFileName(str(path))
    return tool


def _read_with_vtk(suffix: str, path: Path) -> tuple[Shape, bytes]:
    """The shape, and the space in its field data, spelled as in a header."""
    reader, to_numpy = _make(suffix, "Reader", path), _vtk("util.numpy_support").vtk_to_numpy
    with _complaints() as complaints:
        reader.Update()
    if complaints:
        raise InputError("it is truncated or damaged")
    if not (data := reader.GetOutput()).GetNumberOfPoints():
        return Points(np.empty((0, 3))), b""

    def unpack(cells: Any) -> CellList:
        indices = to_numpy(cells.GetConnectivityArray()).astype(np.int64)
        return CellList(indices, np.diff(to_numpy(cells.GetOffsetsArray())))

    kinds = {"polygons": data.GetPolys(), "strips": data.GetStrips(), "lines": data.GetLines()}
    vertices = to_numpy(data.GetPoints().GetData()).astype(float)
    field = data.GetFieldData().GetAbstractArray("SPACE")
    stated = field.GetValue(0) if field is not None and field.GetNumberOfValues() else ""
    shape = assemble(
        vertices,
        _values_of(data) if suffix == ".vtp" else ShapeHeader(),
        **{kind: unpack(cells) for kind, cells in kinds.items()},
    )
    return shape, f"SPACE={stated}".encode()


@contextmanager
def _complaints() -> Iterator[list[str]]:
    """VTK prints its errors and carries on. Gather them instead."""
    core = _vtk("vtkCommonCore")
    found: list[str] = []
    with _one_at_a_time:
        usual, window = core.vtkOutputWindow.GetInstance(), core.vtkStringOutputWindow()
        core.vtkOutputWindow.SetInstance(window)
        verbosity = core.vtkLogger.GetCurrentVerbosityCutoff()
        core.vtkLogger.SetStderrVerbosity(core.vtkLogger.VERBOSITY_OFF)
        try:
            yield found
        finally:
            core.vtkOutputWindow.SetInstance(usual)
            core.vtkLogger.SetStderrVerbosity(verbosity)
    output = window.GetOutput()
    text = output.decode("latin-1") if isinstance(output, bytes) else output
    for level, message in re.findall(r"(ERROR|Warning): In .*\n(?:vtk\w+ \(\w+\): )?(.*)", text):
        if level == "ERROR" or re.search("error|premature|EOF", message, re.IGNORECASE):
            found.append("".join(filter(str.isprintable, message.strip()[:80])))


def _from_fsl(shape: Shape, grid: Grid | None) -> Shape:
    """FSL counts millimetres along the voxel axes, and always from right to left."""
    if grid is None:
        raise InputError(
            "FSL wrote it in scaled voxels, and no image came with it to place them: give it with "
            "its image, or take its numbers as they are with --space ras"
        )
    indices = shape.vertices / grid.spacing
    if np.linalg.det(grid.affine) > 0:
        indices[:, 0] = grid.shape[0] - 1 - indices[:, 0]
    placed = shape.moved_to(grid.to_world(indices))
    return placed.flipped() if isinstance(placed, Mesh) else placed


def _cells(shape: Shape) -> CellList:
    if isinstance(shape, Mesh):
        return CellList(shape.faces.ravel(), np.full(len(shape.faces), 3))
    every = np.arange(len(shape.vertices))
    return CellList(every, shape.lengths if isinstance(shape, Curves) else np.ones_like(every))


def _to_polydata(shape: Shape) -> Any:
    support, model = _vtk("util.numpy_support"), _vtk("vtkCommonDataModel")
    data, cells, points = (
        model.vtkPolyData(),
        model.vtkCellArray(),
        _vtk("vtkCommonCore").vtkPoints(),
    )
    points.SetData(support.numpy_to_vtk(shape.vertices.astype(np.float32), deep=True))
    data.SetPoints(points)
    indices, sizes = _cells(shape)
    offsets = np.concatenate([[0], np.cumsum(sizes)])
    cells.SetData(*(support.numpy_to_vtkIdTypeArray(a, deep=True) for a in (offsets, indices)))
    {Mesh: data.SetPolys, Curves: data.SetLines}.get(type(shape), data.SetVerts)(cells)
    return data


def _write_obj(shape: Shape, path: Path, note: str) -> None:
    """VTK's own writer has no place for the note, and keeps too few digits."""
    with path.open("w", encoding="ascii", newline="\n") as stream:
        np.savetxt(stream, shape.vertices, "v %.9g %.9g %.9g", header=note)
        if isinstance(shape, Mesh):
            np.savetxt(stream, shape.faces + 1, "f %d %d %d")
        elif isinstance(shape, Curves):
            for end, length in zip(np.cumsum(shape.lengths), shape.lengths, strict=True):
                print("l", *range(end - length + 1, end + 1), file=stream)


def _check_vtp(content: bytes) -> None:
    if b"<VTKFile" not in content[:2048]:
        raise InputError("it is not a VTK XML file")
    if b"</VTKFile>" not in content[-2048:]:
        raise EOFError
    for noun, count in re.findall(rb"""NumberOf(\w+)\s*=\s*["']\s*(-?\d+)""", content):
        check_count(int(count), noun.decode().lower(), len(content) * DEFLATE_RATIO)


def _check_stl(content: bytes) -> None:
    # A binary file may begin with "solid" too, but its count of faces has a zero byte.
    if content.lstrip()[:5].lower() == b"solid" and b"\0" not in content[:512]:
        if b"endsolid" not in content[-1024:].lower():
            raise EOFError
    elif len(content) < 84:
        raise EOFError
    else:
        check_count(int.from_bytes(content[80:84], "little"), "faces", (len(content) - 84) // 50)


def _check_obj(content: bytes) -> None:
    if b"\0" in content[:2048]:
        raise InputError("it is not a Wavefront OBJ file")
    check_count(content.count(b"\nf "), "faces")


# VTK trusts counts and pads a file that ends early, so these look at it first.
_CHECKS: dict[str, Callable[[bytes], None]] = {
    ".vtp": _check_vtp,
    ".stl": _check_stl,
    ".obj": _check_obj,
}
