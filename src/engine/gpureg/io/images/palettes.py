"""Pictures whose pixels are indices into a table of colours."""

import numpy as np

from gpureg.errors import warn
from gpureg.geometry import Volume
from gpureg.geometry.headers import ImageHeader
from gpureg.io.arrays import header_for

FORMAT = "palette"

_FEWEST_IN_A_PHOTOGRAPH = 16
_MOST_COMPARED = 1_000_000
_EVEN_SHARE = 0.75
"""In a label map, at least this share of neighbouring pixels are equal."""


def is_only_storage(indices: np.ndarray, palette: np.ndarray, name: str) -> bool:
    """Whether the colours are the picture. Otherwise the indices are, as ids or as intensities.

    Programs that shrink files put a picture's greys or colours into a palette in any order. Then
    neighbours have like colours, though their indices are far apart.
    """
    used = palette[np.bincount(indices.ravel(order="K"), minlength=len(palette)) > 0]
    if (used[:, :3] == used[:, :1]).all():
        return True
    here, beside = _neighbours(indices)
    if len(used) < _FEWEST_IN_A_PHOTOGRAPH or not (differ := here != beside).any():
        return False
    pairs = here[differ], beside[differ]
    in_colour, in_index = (
        _roughness(table, *pairs) for table in (palette[:, :3], np.arange(len(palette))[:, None])
    )
    if is_photograph := in_colour < min(0.5, in_index / 1.2):
        warn(f"{name} looks like a photograph with a palette: reading its colours, not its indices")
    return bool(is_photograph)


def header_of(indices: np.ndarray, palette: np.ndarray) -> ImageHeader:
    here, beside = _neighbours(indices)
    is_labels = bool(np.count_nonzero(here == beside) >= _EVEN_SHARE * len(here))
    fields = {"colours": palette}
    return header_for(indices.dtype, is_labels=is_labels, format=FORMAT, fields=fields)


def fitting(volume: Volume, length: int) -> np.ndarray | None:
    """The palette that a volume came with, if its values are still indices into `length` rows."""
    palette = volume.header.fields_of(FORMAT).get("colours")
    if palette is None or volume.frame_count > 1 or volume.dtype.kind not in "iu":
        return None
    return padded(palette, length) if 0 <= volume.data.min() <= volume.data.max() < length else None


def padded(palette: np.ndarray, length: int) -> np.ndarray:
    """`length` rows of 8-bit RGBA; missing colours are black."""
    rows = np.tile(np.array([0, 0, 0, 255], np.uint8), (length, 1))
    rows[: len(palette), : palette.shape[1]] = palette[:length]
    return rows


def _neighbours(indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    step = 1 + indices.size // _MOST_COMPARED
    return indices[:-1, ::step].ravel(), indices[1:, ::step].ravel()


def _roughness(table: np.ndarray, here: np.ndarray, beside: np.ndarray) -> float:
    """How far neighbours are apart, as a share of how far any two pixels are."""
    first, second = table[here].astype(np.float32), table[beside].astype(np.float32)
    anywhere = np.random.default_rng(0).permutation(len(second))
    return float(np.abs(first - second).sum() / max(np.abs(first - second[anywhere]).sum(), 1))
