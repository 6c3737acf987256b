"""Checking a mesh file before VTK reads it: VTK trusts counts, and pads a file that ends early."""

import re
from collections.abc import Callable

from gpureg.errors import InputError
from gpureg.io.limits import DEFLATE_RATIO
from gpureg.io.shapes.shape_rules import check_count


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


CHECKS: dict[str, Callable[[bytes], None]] = {
    ".vtp": _check_vtp,
    ".stl": _check_stl,
    ".obj": _check_obj,
}
