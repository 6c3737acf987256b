"""NRRD volumes, Slicer's segmentations among them. pynrrd parses them."""

import math
import re
from pathlib import Path
from typing import Any, BinaryIO

import nrrd
import numpy as np
from isal import igzip

from gpureg.errors import InputError, warn
from gpureg.geometry import Grid, Volume
from gpureg.geometry.headers import UPPER_TRIANGLE, VECTOR, WHOLE_MATRIX, Components
from gpureg.geometry.units import UNITS, in_seconds, unit_named
from gpureg.io.arrays import header_for, storable
from gpureg.io.images.components import restated
from gpureg.io.limits import DEFLATE_RATIO, check_array, check_voxels
from gpureg.io.lps import Geometry, embedded, is_flat

FORMAT = "nrrd"

_HEADER_LIMIT = 1 << 24
_TYPES = {
    "u1": "uint8", "i1": "int8", "u2": "uint16", "i2": "int16", "u4": "uint32", "i4": "int32",
    "u8": "uint64", "i8": "int64", "f4": "float", "f8": "double",
}  # fmt: skip
_EXPANSION = {"gz": DEFLATE_RATIO, "gzip": DEFLATE_RATIO, "bz2": math.inf, "bzip2": math.inf}
_LPS = -1, -1, 1
_SIGNS = {
    **dict.fromkeys(("ras", "rast", "right-anterior-superior"), (1, 1, 1)),
    **dict.fromkeys(("las", "last", "left-anterior-superior"), (-1, 1, 1)),
}
_IN_SPACE = "domain", "space", "???", "none"
_COLOURS = "rgb-color", "rgba-color", "3-color", "4-color"
_VECTORS = "vector", "3-vector", "covariant-vector", "3-gradient", "3-normal"
_TENSORS = {
    "3D-symmetric-matrix": UPPER_TRIANGLE,
    "3D-masked-symmetric-matrix": ((), *UPPER_TRIANGLE),
    "3D-matrix": WHOLE_MATRIX,
}
_SEGMENT = re.compile(r"Segment\d+_")
_REFERENCE_GEOMETRY = re.compile(r"(?<=Reference image geometry\|)[^|]*")


def read(path: Path) -> Volume:
    with path.open("rb") as stream:
        lines = _header_lines(stream)
        header = nrrd.read_header(lines)
        space = _axes_in_space(header)
        check_voxels(header["sizes"][space])
        data = _values(header, stream, path)
    others = [axis for axis in range(data.ndim) if axis not in space and data.shape[axis] > 1]
    if len(others) > 1:
        raise InputError(f"it has shape {data.shape}; it must be 2D, 3D or a series")
    shape = (*(data.shape[axis] for axis in space), 1)[:3]
    data = np.moveaxis(data, space, range(len(space))).reshape(*shape, -1)
    kind = _per_axis(header, "kinds", "list")[others[0]].lower() if others else "list"
    units = _per_axis(header, "units", "")
    unit = unit_named((header.get("space units") or [units[space[0]]])[0]) or "mm"
    notes = {key: value for key, mark, value in (line.partition(":=") for line in lines) if mark}
    notes = {key: value for key, value in notes.items() if ": " not in key and key[:1] != "#"}
    is_segmentation = any(map(_SEGMENT.match, notes))
    rgb = data.shape[3] in (3, 4) and (
        kind in _COLOURS or (kind == "vector" and data.dtype == np.uint8 and not is_segmentation)
    )
    step = _per_axis(header, "spacings", None)[others[0]] if others else None
    return Volume(
        data,
        np.diag([*[UNITS[unit]] * 3, 1]) @ _affine(header, space),
        name=path.name,
        rgb=rgb,
        axes="xyz" + ("t" if kind == "time" else "f" if kind in ("list", *_IN_SPACE) else "c"),
        unit=unit,
        interval=in_seconds(step, units[others[0]] or "s") if others else None,
        header=header_for(
            data.dtype,
            is_labels=is_segmentation,
            components=_components(header, kind, data),
            format=FORMAT,
            fields=notes,
        ),
    )


def write(volume: Volume, path: Path) -> None:
    kind, data = _kind_and_values(volume)
    is_plain = kind != "list" and not volume.header.components
    dimension = 2 if is_plain and is_flat(volume.grid) else 3
    write_as(Volume(data, volume.grid, header=volume.header), path, kind, dimension)


def write_as(volume: Volume, path: Path, kind: str, n: int) -> None:
    """With `n` axes in space, and frames of this `kind`.

    pynrrd's writer takes no text but ASCII, and segments have names in any language.
    """
    data = storable(volume.data, list(_TYPES))
    place = Geometry.of(volume.grid, n)
    sizes, kinds = [*place.size], ["domain"] * n
    directions = [nrrd.format_vector(axis) for axis in (place.direction * place.spacing).T]
    if kind:
        # ITK and Slicer take the first axis as a voxel's values.
        data = np.moveaxis(data, 3, 0)
        sizes, kinds, directions = [len(data), *sizes], [kind, *kinds], ["none", *directions]
    fields = {
        "type": _TYPES[data.dtype.str[1:]],
        "dimension": len(sizes),
        **({"space": "left-posterior-superior"} if n == 3 else {"space dimension": n}),
        "sizes": " ".join(map(str, sizes)),
        "space directions": " ".join(directions),
        "kinds": " ".join(kinds),
        "endian": "little",
        "encoding": "gzip",
        "space origin": nrrd.format_vector(place.origin),
    }
    if volume.header.components:
        fields["measurement frame"] = nrrd.format_matrix(np.eye(3))
    lines = ["NRRD0005", *(f"{key}: {value}" for key, value in fields.items())]
    lines += [f"{key}:={value}" for key, value in _notes(volume, path).items()]
    with path.open("wb") as stream:
        stream.write("\n".join([*lines, "", ""]).encode())
        with igzip.IGzipFile("", "wb", 1, stream, mtime=0) as packed:
            for plane in data.T:
                packed.write(np.ascontiguousarray(plane, data.dtype.newbyteorder("<")).tobytes())


def _header_lines(stream: BinaryIO) -> list[str]:
    """As text, because pynrrd would drop every letter that is not ASCII."""
    lines: list[str] = []
    while stream.tell() < _HEADER_LIMIT and (raw := stream.readline(_HEADER_LIMIT)).strip():
        lines.append(raw.decode("utf-8", "replace").rstrip("\r\n"))
        if not lines[0].startswith("NRRD") or re.match("data ?file: *LIST", lines[-1]):
            break
    if not lines or not lines[0].startswith("NRRD"):
        raise InputError("it does not begin with an NRRD header")
    return lines


def _per_axis(header: dict[str, Any], key: str, default: Any) -> list[Any]:
    values = list(header.get(key, [default] * len(header["sizes"])))
    if len(values) != len(header["sizes"]):
        raise InputError(f"its header is damaged: {key} does not fit the number of dimensions")
    return values


def _axes_in_space(header: dict[str, Any]) -> list[int]:
    if missing := {"type", "dimension", "sizes", "encoding"} - header.keys():
        raise InputError(f"it is truncated or damaged: its header states no {min(missing)}")
    kinds = _per_axis(header, "kinds", "domain")
    directions = _per_axis(header, "space directions", 0.0)
    space = [
        axis
        for axis, (kind, direction) in enumerate(zip(kinds, directions, strict=True))
        if kind.lower() in _IN_SPACE and direction is not None and np.isfinite(direction).all()
    ]
    if len(space) < 2:
        raise InputError("it has fewer than two axes in space")
    return space[:3]


def _values(header: dict[str, Any], stream: BinaryIO, path: Path) -> np.ndarray:
    """In the file's order of axes."""
    sizes, encoding = header["sizes"].tolist(), header["encoding"].lower()
    name = header.get("data file", header.get("datafile", ""))
    item_bytes = nrrd.reader._determine_datatype(header).itemsize
    if name.startswith("LIST") or re.search(r"%\d*d", name):
        from gpureg.io.images import itk_images

        check_array(sizes, 2 * item_bytes)
        return itk_images.values_of_nrrd(path).reshape(sizes, order="F")
    if name and not (path.parent / name).is_file():
        raise InputError(f"it needs {name[:200]} beside it")
    held = (path.parent / name if name else path).stat().st_size
    held *= 1 if encoding == "raw" else _EXPANSION.get(encoding, item_bytes)
    if int(header.get("line skip", header.get("lineskip", 0))) > held:
        raise InputError("it is truncated: it is too short for the lines that it skips")
    # What is unpacked and our array exist at once.
    check_array(sizes, 2 * item_bytes, 2 * held)
    try:
        data = nrrd.read_data(header | {"encoding": encoding}, stream, str(path))
    except (nrrd.NRRDError, ValueError) as error:
        raise InputError(f"it is truncated or damaged: {str(error)[:200]}") from error
    return data.astype(data.dtype.newbyteorder("="), copy=not data.flags.writeable)


def _to_ras(header: dict[str, Any]) -> np.ndarray:
    """A space that names no sides of the body is LPS, as in ITK."""
    return np.diag(_SIGNS.get(header.get("space", "").lower().removesuffix("-time"), _LPS))


def _affine(header: dict[str, Any], space: list[int]) -> np.ndarray:
    if "space directions" in header:
        axes = np.array([header["space directions"][axis][:3] for axis in space]).T
        origin = header.get("space origin", np.zeros(len(axes)))[:3]
    else:
        spacing = np.nan_to_num(np.array(_per_axis(header, "spacings", 1.0))[space], nan=1.0)
        centres = np.array(_per_axis(header, "centerings", "cell"))[space]
        starts = np.array(_per_axis(header, "axis mins", np.nan))[space]
        axes, origin = np.diag(spacing), np.nan_to_num(starts + (centres != "node") * spacing / 2)
    if axes.shape == (3, 2):
        normal = np.cross(*axes.T)
        axes = np.column_stack([axes, normal / (np.linalg.norm(normal) or 1)])
    return embedded(_to_ras(header), 0.0) @ embedded(axes, origin)


def _components(header: dict[str, Any], kind: str, data: np.ndarray) -> Components | None:
    frame = np.array(header.get("measurement frame", np.eye(3)), float)
    if frame.shape != (3, 3) or not np.isfinite(frame).all() or data.dtype.kind != "f":
        return None
    # Without a measurement frame the format leaves the axes open, and ITK takes them as LPS.
    axes = _to_ras(header) @ frame.T if "measurement frame" in header else np.diag(_LPS)
    if kind in _VECTORS and data.shape[3] == 3:
        return Components("vector", VECTOR, axes)
    entries = {name.lower(): entries for name, entries in _TENSORS.items()}.get(kind, ())
    return Components("tensor", entries, axes) if len(entries) == data.shape[3] else None


def _kind_and_values(volume: Volume) -> tuple[str, np.ndarray]:
    """The kind of the axis outside space, if there is one. ITK refuses a time axis there."""
    if given := volume.header.components:
        kind, entries = next(
            (item for item in _TENSORS.items() if len(item[1]) == len(given.entries)),
            ("vector", VECTOR),
        )
        return kind, restated(volume, Components(given.kind, entries, np.diag(_LPS)))
    if volume.rgb:
        return "RGBA"[: volume.frame_count] + "-color", volume.data
    return "list" if volume.frame_count > 1 else "", volume.data


def _notes(volume: Volume, path: Path) -> dict[str, str]:
    """The keys and values that the file had, with those that name its old grid brought along."""
    notes = dict(volume.header.fields_of(FORMAT))
    if any(key.startswith("DWMRI") for key in notes):
        warn(f"{path.name} is written without its diffusion gradients, which would have to turn")
        notes = {k: v for k, v in notes.items() if not k.startswith(("DWMRI", "modality"))}
    for key, value in notes.items():
        if _SEGMENT.match(key) and key.endswith("_Extent"):
            notes[key] = _extent(volume.grid, " ")
        elif key == "Segmentation_ReferenceImageExtentOffset":
            notes[key] = "0 0 0"
        elif key == "Segmentation_ConversionParameters":
            matrix = "".join(f"{number!r};" for number in volume.grid.affine.ravel().tolist())
            notes[key] = _REFERENCE_GEOMETRY.sub(f"{matrix}{_extent(volume.grid, ';')};", value)
    return notes


def _extent(grid: Grid, mark: str) -> str:
    return mark.join(f"0{mark}{length - 1}" for length in grid.shape)
