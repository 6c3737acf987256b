"""PNG and JPEG pictures. They state no place or size, so each pixel is 1 mm, as in ITK."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageOps, JpegImagePlugin, PngImagePlugin

from gpureg.errors import InputError
from gpureg.geometry import Volume
from gpureg.io.limits import DEFLATE_RATIO, check_array, check_voxels
from gpureg.io.lps import picture_affine

_GREY_MODES = "L", "I", "I;16", "I;16B"
_WORKING_BYTES_PER_PIXEL = 12


def read(path: Path) -> Volume:
    with path.open("rb") as stream:
        is_png = stream.read(4) == b"\x89PNG"
    # `Image.open` has a limit of its own on pixels, which whole-slide pictures pass.
    with (PngImagePlugin.PngImageFile if is_png else JpegImagePlugin.JpegImageFile)(path) as file:
        check_voxels(file.size)
        check_array(file.size, 1, path.stat().st_size * DEFLATE_RATIO * 8)
        check_array(file.size, _WORKING_BYTES_PER_PIXEL)
        picture = ImageOps.exif_transpose(file)
    if picture.mode not in _GREY_MODES:
        picture = picture.convert("L" if picture.mode in ("1", "LA") else "RGBA")
    data = np.array(picture).swapaxes(0, 1)
    if data.ndim == 3:
        is_grey = all(np.array_equal(data[..., 0], data[..., colour]) for colour in (1, 2))
        data = data[..., 0] if is_grey else data[..., :3]
    return Volume(data, picture_affine(), name=path.name, rgb=data.ndim == 3)


def write(volume: Volume, path: Path) -> None:
    """Values are rounded to 8 bits where they fit, and otherwise to 16."""
    if volume.grid.ndim == 3 or (volume.frame_count > 1 and not volume.rgb):
        raise InputError("a PNG file holds one 2D picture: use .tif or .nii.gz", "output")
    axis = 2 if volume.grid.shape[2] == 1 else volume.grid.shape.index(1)
    data = volume.data.squeeze(axis).swapaxes(0, 1)
    whole = data.round() if data.dtype.kind == "f" else data
    fits = whole.min() >= 0 and whole.max() <= (255 if volume.rgb else 65535)
    if not fits or (whole.max() <= 1 and not np.array_equal(whole, data)):
        raise InputError(
            f"a PNG file cannot hold values from {data.min():g} to {data.max():g}: "
            "use .tif or .nii.gz",
            "output",
        )
    Image.fromarray(whole.astype(np.uint8 if whole.max() <= 255 else np.uint16)).save(path, "PNG")
