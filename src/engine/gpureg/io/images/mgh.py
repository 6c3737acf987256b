"""FreeSurfer's MGH and MGZ volumes."""

import struct
from pathlib import Path

import numpy as np

from gpureg.errors import InputError, warn
from gpureg.geometry import Volume
from gpureg.geometry.units import in_seconds
from gpureg.io.arrays import header_for, open_to_read, open_to_write, read_raw_and_rest, storable
from gpureg.io.quick_nibabel import nib

FORMAT = "mgh"

_HEADER_BYTES = 90
_DATA_OFFSET = 284
_LONGEST_FOOTER = 1 << 22
_TYPES = np.uint8, np.int16, np.int32, np.float32
_LABEL_INTENT = 1
_SCAN_PARAMETERS = "tr", "flip_angle", "te", "ti"
_FOOTER = struct.Struct(">5f")


def read(path: Path) -> Volume:
    with open_to_read(path) as stream:
        block = stream.read(_HEADER_BYTES)
    # The version is the last byte of four. FreeSurfer 7.4 and later keep an intent before it.
    if len(block) < _HEADER_BYTES or block[0] not in (0, 255) or block[3] != 1:
        raise InputError("it does not begin with a whole MGH header")
    if block[28:30] == b"\0\0":
        warn(f"{path.name} states no orientation: using FreeSurfer's default")
    header = nib.freesurfer.mghformat.MGHHeader(block, check=False)
    shape, dtype = header["dims"].tolist(), header.get_data_dtype()
    data, footer = read_raw_and_rest(path, _DATA_OFFSET, shape, dtype, _LONGEST_FOOTER)
    scan = _FOOTER.unpack_from(footer.ljust(_FOOTER.size, b"\0"))
    is_labels = int.from_bytes(block[1:3], "big") == _LABEL_INTENT
    interval = in_seconds(scan[0], "ms")
    return Volume(
        data,
        header.get_affine(),
        name=path.name,
        axes="xyzt" if interval else None,
        interval=interval,
        header=header_for(
            data.dtype,
            is_labels=is_labels,
            format=FORMAT,
            fields={"scan": scan, "tags": footer[_FOOTER.size :]},
        ),
    )


def write(volume: Volume, path: Path) -> None:
    """The version stays 1, since nibabel and older FreeSurfer refuse one with an intent."""
    image = nib.MGHImage(storable(volume.data, _TYPES), volume.grid.affine)
    fields = volume.header.fields_of(FORMAT)
    for name, value in zip(_SCAN_PARAMETERS, fields.get("scan", ()), strict=False):
        image.header[name] = value
    if volume.interval:
        image.header["tr"] = volume.interval * 1000
    with open_to_write(path) as stream:
        image.to_stream(stream)
        stream.write(fields.get("tags", b""))  # a label map's names and colours among them
