"""Siemens' mosaics and UIH's grids, which tile a volume's slices into one picture.

Where the tiles lie is in each vendor's private fields, which dcm2niix knows.
"""

import shutil
import subprocess
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from gpureg.errors import InputError
from gpureg.geometry import Volume

_TILE_COUNTS = {"SIEMENS MR HEADER": (0x0019, 0x100A), "Image Private Header": (0x0065, 0x1050)}
"""By the name of Siemens' and UIH's private block. Anonymisers may change the image type."""
_LONGEST_SECONDS = 1800


def is_tiled(header: Any) -> bool:
    if {"MOSAIC", "VFRAME"} & set(header.get("ImageType") or ()):
        return True
    for creator, (group, element) in _TILE_COUNTS.items():
        block, count = header.get((group, 0x0010)), header.get((group, element))
        is_theirs = (block and block.value == creator) or header.get("Manufacturer") == "UIH"
        if is_theirs and count and count.value not in (None, "", 0, 1, b"\1\0", b"1 "):
            return True
    return False


def read(files: Iterable[Path], size: tuple[int, int], name: str) -> Volume:
    """`size` is that of the picture in each file."""
    import dcm2niix

    from gpureg.io.images import nifti

    with tempfile.TemporaryDirectory() as scratch:
        given, made = Path(scratch, "dicom"), Path(scratch, "nifti")
        given.mkdir()
        made.mkdir()
        for number, file in enumerate(files):
            shutil.copyfile(file, given / f"{number}.dcm")
        # Without the user's own defaults or a sidecar, and with the values as they are stored.
        options = "-g", "i", "-b", "n", "-l", "n", "-z", "n", "-f", "volume", "-o", made, given
        command = [dcm2niix.bin, *map(str, options)]
        done = subprocess.run(command, capture_output=True, timeout=_LONGEST_SECONDS, check=False)
        found = sorted(made.glob("*.nii"))
        if done.returncode or not found:
            raise InputError("its slices are tiled into a mosaic, which dcm2niix cannot unpack")
        if len(found) > 1:
            raise InputError(
                f"its mosaics make {len(found)} volumes, such as one for each echo: convert them "
                "with dcm2niix and choose one"
            )
        volume = nifti.read(found[0])
    if volume.grid.shape[2] == 1 or sorted(volume.grid.shape[:2]) == sorted(size):
        raise InputError("it is a mosaic that no longer says how its slices are tiled")
    volume.name = name
    return volume
