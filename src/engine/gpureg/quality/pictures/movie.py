"""Frames as a GIF or an MP4."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

from gpureg.errors import GpuregError, InputError, require
from gpureg.io.files import PathLike, suffix_of, writing

SUFFIXES = (".gif", ".mp4")
_FASTEST = 50  # Browsers slow down a GIF that asks for more.


def save_movie(frames: Iterable[np.ndarray], path: PathLike, fps: float = 15) -> None:
    """Write frames, which are taken one at a time and fitted to the size of the first.

    Each is (rows, columns), or RGB or RGBA in a last axis, as uint8 or as floats from 0 to 1.
    """
    if (suffix := suffix_of(path, SUFFIXES)) is None:
        raise InputError(f"cannot write {path}: a movie is {' or '.join(SUFFIXES)}", "output")
    if not 0.1 <= fps <= _FASTEST:
        raise InputError(f"a movie has 0.1 to {_FASTEST} frames a second, not {fps:g}", "fps")
    pictures = map(_picture, frames)
    if (first := next(pictures, None)) is None:
        raise InputError("there are no frames to make a movie of")
    rest = (ImageOps.pad(picture, first.size) for picture in pictures)
    with writing(path) as file:
        if suffix == ".gif":
            first.save(file, "GIF", save_all=True, append_images=rest, duration=1000 / fps, loop=0)
        else:
            _write_mp4(chain([first], rest), first.size, file, fps)


def _picture(frame: np.ndarray) -> Image.Image:
    frame = np.asarray(frame)
    if frame.ndim < 2 or frame.shape[2:] not in ((), (3,), (4,)) or not frame.size:
        raise InputError(f"a frame must be a grey, RGB or RGBA picture, not shaped {frame.shape}")
    if frame.dtype != np.uint8:
        frame = (255 * np.nan_to_num(frame).clip(0, 1)).round().astype(np.uint8)
    return Image.fromarray(frame).convert("RGB")


def _write_mp4(
    pictures: Iterator[Image.Image], size: tuple[int, int], file: Path, fps: float
) -> None:
    ffmpeg = require("imageio_ffmpeg", "viewer", "an MP4")
    # The encoding that every player knows needs even sides.
    width, height = (side + side % 2 for side in size)
    writer = ffmpeg.write_frames(
        str(file.absolute()), (width, height), fps=fps, quality=7, macro_block_size=2,
        ffmpeg_log_level="quiet", output_params=["-movflags", "+faststart"],
    )  # fmt: skip
    count = 0
    try:
        writer.send(None)
        for picture in pictures:
            writer.send(picture.crop((0, 0, width, height)).tobytes())
            count += 1
    finally:
        writer.close()
    # The writer does not say when ffmpeg fails at the very end, as it does on a full disk.
    try:
        is_whole = ffmpeg.count_frames_and_secs(str(file.absolute()))[0] == count
    except RuntimeError:
        is_whole = False
    if not is_whole:
        raise GpuregError(f"ffmpeg could not finish {file.name}: check the free space")
