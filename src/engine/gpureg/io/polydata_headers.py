"""Checking a mesh file before VTK reads it: VTK trusts counts, and pads a file that ends early."""

import re
from collections.abc import Callable

from gpureg.errors import InputError
from gpureg.io.limits import DEFLATE_RATIO
from gpureg.io.shape_rules import check_count

_PLY_BYTES = {
    **dict.fromkeys((b"short", b"ushort", b"int16", b"uint16"), 2),
    **dict.fromkeys((b"int", b"uint", b"float", b"int32", b"uint32", b"float32"), 4),
    **dict.fromkeys((b"double", b"float64"), 8),
}
_NOUNS = {b"POINTS": "vertices", b"vertex": "vertices", b"POLYGONS": "faces", b"face": "faces"}
_VTK_SECTION = re.compile(
    rb"\n(POINTS|VERTICES|LINES|POLYGONS|TRIANGLE_STRIPS) +(-?\d+) +(\d+)?", re.IGNORECASE
)


def _check_vtk(content: bytes) -> None:
    if not (kind := re.search(rb"\nDATASET +(\w+)", content[:2048], re.IGNORECASE)):
        raise InputError("it is truncated, or not a VTK file")
    if kind[1].upper() != b"POLYDATA":
        raise InputError(f"it holds {kind[1].decode()}, and only POLYDATA is a surface or curves")
    sections = list(_VTK_SECTION.finditer(content, kind.start()))
    for section in sections:
        check_count(int(section[2]), _NOUNS.get(section[1].upper(), "cells"), len(content) / 2)
        if int(section[3] or 0) > len(content):
            raise EOFError
    if len(sections) == 1 and re.search(rb"\nASCII", content[: kind.end()], re.IGNORECASE):
        words = content[sections[0].end() :].split()
        check_count(int(sections[0][2]), "vertices", (len(words) - 1) // 3)


def _check_vtp(content: bytes) -> None:
    if b"<VTKFile" not in content[:2048]:
        raise InputError("it is not a VTK XML file")
    if b"</VTKFile>" not in content[-2048:]:
        raise EOFError
    for noun, count in re.findall(rb"""NumberOf(\w+)\s*=\s*["']\s*(-?\d+)""", content):
        check_count(int(count), noun.decode().lower(), len(content) * DEFLATE_RATIO)


def _check_ply(content: bytes) -> None:
    if not (parts := re.match(rb"ply\s(.*?)end_header\r?\n", content[:65536], re.DOTALL)):
        raise InputError("it is truncated, or not a PLY file")
    is_text = b"format ascii" in parts[1]
    room = len(content) - parts.end()
    if is_text:
        room = content.rstrip().count(b"\n", parts.end() - 1)
    for element in re.split(rb"\nelement +", parts[1])[1:]:
        name, count = element.split()[:2]
        size = 1 if is_text else max(_least_ply_bytes(element), 1)
        check_count(int(count), _NOUNS.get(name, "elements"), room // size)
        room -= int(count) * size
        if is_text and not room and name == b"face" and int(count):
            corner_count, *corners = content.rstrip().rpartition(b"\n")[2].split()
            if len(corners) < int(corner_count):
                raise EOFError


def _least_ply_bytes(element: bytes) -> int:
    """One binary record, whose list of vertices, if it has one, holds three."""
    scalars = re.findall(rb"\nproperty +(?:list +)?(\w+)", element)
    corners = re.findall(rb"\nproperty +list +\w+ +(\w+) +vertex_ind", element)
    return sum(_PLY_BYTES.get(kind, 1) for kind in scalars + 3 * corners)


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


CHECKS: dict[str, Callable[[bytes], None]] = {
    ".vtk": _check_vtk,
    ".vtp": _check_vtp,
    ".ply": _check_ply,
    ".stl": _check_stl,
    ".obj": _check_obj,
}
