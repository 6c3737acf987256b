"""PNG and JPEG pictures. They state no place or size, so each pixel is 1 mm, as in ITK."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageOps, JpegImagePlugin, PngImagePlugin

from gpureg.errors import InputError
from gpureg.geometry import Volume
from gpureg.geometry.intensities import is_grey
from gpureg.geometry.units import PIXEL
from gpureg.io.arrays import with_alpha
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
    alpha = _alpha(picture)
    if picture.mode not in _GREY_MODES:
        picture = picture.convert("L" if picture.mode in ("1", "LA") else "RGBA")
    data = np.array(picture)
    if data.ndim == 3:
        data = data[..., 0] if is_grey(data) else data[..., :3]
    if alpha is not None and not alpha.all():
        data = with_alpha(data if data.ndim == 3 else data[..., np.newaxis], alpha)
    data = data.swapaxes(0, 1)
    return Volume(data, picture_affine(), name=path.name, rgb=data.ndim == 3, unit=PIXEL)


def write(volume: Volume, path: Path) -> None:
    """Values are rounded to 8 bits where they fit, and otherwise to 16."""
    if volume.grid.ndim == 3 or (volume.frame_count > 1 and not volume.rgb):
        raise InputError("a PNG file holds one 2D picture: use .tif or .nii.gz", "output")
    axis = 2 if volume.grid.shape[2] == 1 else volume.grid.shape.index(1)
    data = volume.data.squeeze(axis).swapaxes(0, 1)
    whole = data.round() if data.dtype.kind == "f" else data
    if (opaque := volume.opaque()) is not None and _is_deep_grey(whole):
        _write_keyed(whole[..., 0], opaque.squeeze(axis).T, path)
        return
    fits = whole.min() >= 0 and whole.max() <= (255 if volume.rgb else 65535)
    if not fits or (whole.max() <= 1 and not np.array_equal(whole, data)):
        raise InputError(
            f"a PNG file cannot hold values from {data.min():g} to {data.max():g}: "
            "use .tif or .nii.gz",
            "output",
        )
    Image.fromarray(whole.astype(np.uint8 if whole.max() <= 255 else np.uint16)).save(path, "PNG")


def _is_deep_grey(rgba: np.ndarray) -> bool:
    return rgba.dtype == np.uint16 and rgba.max() > 255 and is_grey(rgba)


def _write_keyed(values: np.ndarray, opaque: np.ndarray, path: Path) -> None:
    """Pillow writes no 16-bit alpha, so a value that is not in use stands for transparent."""
    unused = np.setdiff1d(np.arange(2**16), values[opaque])
    if not unused.size:
        raise InputError("a PNG file cannot hold its values and its alpha: use .tif", "output")
    key = int(unused[0])
    Image.fromarray(np.where(opaque, values, key)).save(path, "PNG", transparency=key)


def _alpha(picture: Image.Image) -> np.ndarray | None:
    """From an alpha channel, a palette, or the one value that the file calls transparent."""
    if not picture.has_transparency_data:
        return None
    if picture.mode.startswith("I"):
        # Pillow would clip the values to 8 bits before it compared them.
        return np.where(np.array(picture) == picture.info["transparency"], 0, 2**16 - 1)
    return np.array(picture.convert("RGBA").getchannel("A"))
