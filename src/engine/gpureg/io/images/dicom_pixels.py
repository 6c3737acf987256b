"""The values in a DICOM file: unpacked, and put through any table that gives them their meaning."""

from typing import Any

import numpy as np

from gpureg.errors import InputError


def values_of(dataset: Any) -> np.ndarray:
    """Before slope and intercept. Windows and MONOCHROME1 only say how to show them."""
    from pydicom import pixels

    try:
        values = dataset.pixel_array
    except RuntimeError:
        values = _unpacked(dataset)
    if has_palette(dataset):
        colours = pixels.apply_color_lut(values, dataset)[..., :3]
        # Tables of 16 bits mostly hold 8, in either byte.
        return colours if colours.max() < 256 else colours >> 8
    return pixels.apply_modality_lut(values, dataset) if has_table(dataset) else values


def has_palette(header: Any) -> bool:
    return header.get("PhotometricInterpretation") == "PALETTE COLOR"


def has_table(header: Any) -> bool:
    return bool(header.get("ModalityLUTSequence"))


def _unpacked(dataset: Any) -> np.ndarray:
    """pydicom has no decoder of its own for lossless or 12-bit JPEG, JPEG-LS and their kin."""
    import imagecodecs
    from pydicom import encaps, pixels, uid

    syntax = dataset.file_meta.TransferSyntaxUID
    if syntax in uid.JPEGLSTransferSyntaxes:
        decode: Any = imagecodecs.jpegls_decode
    elif syntax in uid.JPEG2000TransferSyntaxes:
        decode = imagecodecs.jpeg2k_decode
    elif syntax in uid.JPEGTransferSyntaxes:
        decode = _jpeg_as_stored
    else:
        raise InputError(f"it is damaged, or its compression is not supported ({syntax.name})")
    count = int(dataset.get("NumberOfFrames") or 1)
    frames = encaps.generate_frames(dataset.PixelData, number_of_frames=count)
    values = np.stack([decode(frame) for frame in frames])
    if dataset.PixelRepresentation:
        spare = 8 * values.itemsize - dataset.BitsStored
        values = (values << spare).view(f"i{values.itemsize}") >> spare
    if dataset.PhotometricInterpretation in ("YBR_FULL", "YBR_FULL_422"):
        values = pixels.convert_color_space(values, "YBR_FULL", "RGB")
    return values


def _jpeg_as_stored(frame: bytes) -> np.ndarray:
    """The DICOM header says what the colours are, so the decoder must not convert them."""
    import imagecodecs

    if not frame.rstrip(b"\0").rstrip(b"\xff").endswith(b"\xff\xd9"):
        raise EOFError  # the decoder would make up the rest
    values = imagecodecs.jpeg_decode(frame)
    if values.ndim == 3:
        return imagecodecs.jpeg_decode(frame, colorspace="RGB", outcolorspace="RGB")
    return values
