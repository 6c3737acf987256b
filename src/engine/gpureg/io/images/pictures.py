"""PNG, JPEG and JPEG 2000 pictures. They state no place or size: a pixel is 1 mm, as in ITK."""

from pathlib import Path
from typing import Any

import numpy as np
from PIL import ExifTags, Image, Jpeg2KImagePlugin, JpegImagePlugin, PngImagePlugin

from gpureg.errors import InputError
from gpureg.geometry import Volume
from gpureg.geometry.intensities import is_grey
from gpureg.geometry.units import PIXEL
from gpureg.io.arrays import header_for, with_alpha
from gpureg.io.images import palettes
from gpureg.io.limits import DEFLATE_RATIO, check_array, check_voxels
from gpureg.io.lps import picture_affine

_GREY_MODES = "L", "I", "I;16", "I;16B"
_WORKING_BYTES_PER_PIXEL = 16
_PNG_DEPTH_AT = 24
_MIRRORED = 2, 4, 5, 7
_QUARTER_TURNS = {3: 2, 4: 2, 5: 1, 6: -1, 7: -1, 8: 1}
"""By EXIF's orientation: after any mirroring, what turns the picture upright."""


def read(path: Path) -> Volume:
    with path.open("rb") as stream:
        start = stream.read(32)
    # `Image.open` has a limit of its own on pixels, which whole-slide pictures pass.
    with _opener(start)(path) as picture:
        check_voxels(picture.size)
        if picture.format != "JPEG2000":
            check_array(picture.size, 1, path.stat().st_size * DEFLATE_RATIO * 8)
        check_array(picture.size, _WORKING_BYTES_PER_PIXEL)
        palette = _palette(picture)
        data = _samples(picture, path, start)
        orientation = picture.getexif().get(ExifTags.Base.Orientation)
    data = np.fliplr(data) if orientation in _MIRRORED else data
    data = np.rot90(data, _QUARTER_TURNS.get(orientation, 0)).swapaxes(0, 1)
    if palette is not None and not palettes.is_only_storage(data, palette, path.name):
        header = palettes.header_of(data, palette)
    else:
        data = _without_idle_channels(data if palette is None else palette[data])
        header = header_for(data.dtype)
    return Volume(
        data, picture_affine(), name=path.name, rgb=data.ndim == 3, unit=PIXEL, header=header
    )


def write(volume: Volume, path: Path) -> None:
    """Values are rounded to 8 bits where they fit and were not stored in more, or else to 16."""
    import imagecodecs

    if volume.grid.ndim == 3 or (volume.frame_count > 1 and not volume.rgb):
        raise InputError("a PNG file holds one 2D picture: use .tif or .nii.gz", "output")
    axis = 2 if volume.grid.shape[2] == 1 else volume.grid.shape.index(1)
    data, header = volume.data.squeeze(axis).swapaxes(0, 1), volume.header
    whole = data.round() if data.dtype.kind == "f" else data
    is_fractions = header.limits is None and whole.max() <= 1 and not np.array_equal(whole, data)
    if is_fractions or not 0 <= whole.min() <= whole.max() <= 65535:
        raise InputError(
            f"a PNG file cannot hold values from {data.min():g} to {data.max():g}: "
            "use .tif or .nii.gz",
            "output",
        )
    is_deep = whole.max() > 255 or header.stored_type == np.uint16
    whole = np.ascontiguousarray(whole, np.uint16 if is_deep else np.uint8)
    if (palette := palettes.fitting(volume, 256)) is not None:
        picture = Image.fromarray(whole.astype(np.uint8))
        picture.putpalette(palette.tobytes(), "RGBA")
        picture.save(path, "PNG")
    else:
        path.write_bytes(imagecodecs.png_encode(whole))


def _opener(start: bytes) -> Any:
    if start.startswith(b"\x89PNG"):
        return PngImagePlugin.PngImageFile
    if start.startswith((b"\xff\x4f", b"\0\0\0\x0cjP")):
        return Jpeg2KImagePlugin.Jpeg2KImageFile
    return JpegImagePlugin.JpegImageFile


def _palette(picture: Image.Image) -> np.ndarray | None:
    """256 rows of RGBA."""
    if picture.mode != "P" or picture.format != "PNG":
        return None
    picture.apply_transparency()
    return palettes.padded(np.reshape(picture.getpalette("RGBA") or [], (-1, 4)), 256)


def _samples(picture: Image.Image, path: Path, start: bytes) -> np.ndarray:
    """Rows of indices, or of grey values or colours with any alpha last."""
    is_deep = picture.format == "PNG" and start[_PNG_DEPTH_AT] == 16
    if is_deep or picture.format == "JPEG2000":
        # Pillow cuts colours to 8 bits, and stretches the values of JPEG 2000 to 16.
        import imagecodecs

        if is_deep:
            picture.load()  # which words a damaged file's error, where libpng would print it
        decode = imagecodecs.png_decode if is_deep else imagecodecs.jpeg2k_decode
        return decode(path.read_bytes())
    if picture.mode == "P" or (picture.mode in _GREY_MODES and not picture.has_transparency_data):
        return np.array(picture)
    return np.array(picture.convert("RGBA" if picture.has_transparency_data else "RGB"))


def _without_idle_channels(data: np.ndarray) -> np.ndarray:
    """Grey, RGB if it has colour, or RGBA if anything is transparent."""
    if data.ndim == 2:
        return data
    if data.shape[2] > 4:
        raise InputError(f"it has {data.shape[2]} values a pixel: save it as TIFF")
    values = data[..., : 1 if data.shape[2] < 3 else 3]
    if data.shape[2] in (2, 4) and not data[..., -1].all():
        return with_alpha(values, data[..., -1])
    return values[..., 0] if values.shape[2] == 1 or is_grey(values) else values
