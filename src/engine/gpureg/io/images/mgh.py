"""FreeSurfer's MGH and MGZ volumes."""

from pathlib import Path

import numpy as np

from gpureg.errors import InputError, warn
from gpureg.geometry import Volume
from gpureg.io.arrays import open_to_read, open_to_write, read_raw, storable
from gpureg.io.quick_nibabel import nib

_HEADER_BYTES = 90
_DATA_OFFSET = 284
_TYPES = np.uint8, np.int16, np.int32, np.float32


def read(path: Path) -> Volume:
    with open_to_read(path) as stream:
        block = stream.read(_HEADER_BYTES)
    if len(block) < _HEADER_BYTES or block[:4] != b"\0\0\0\1":
        raise InputError("it does not begin with a whole MGH header")
    if block[28:30] == b"\0\0":
        warn(f"{path.name} states no orientation: using FreeSurfer's default")
    header = nib.freesurfer.mghformat.MGHHeader(block, check=False)
    data = read_raw(path, _DATA_OFFSET, header["dims"].tolist(), header.get_data_dtype())
    return Volume(data, header.get_affine(), name=path.name)


def write(volume: Volume, path: Path) -> None:
    image = nib.MGHImage(storable(volume.data, _TYPES), volume.grid.affine)
    with open_to_write(path) as stream:
        image.to_stream(stream)
