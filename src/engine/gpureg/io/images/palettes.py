"""Pictures whose pixels are indices into a table of colours."""

import numpy as np

from gpureg.errors import warn
from gpureg.geometry import Volume
from gpureg.geometry.headers import ImageHeader
from gpureg.io.arrays import header_for

FORMAT = "palette"

_FEWEST_IN_A_PHOTOGRAPH = 16
_MOST_COMPARED = 1_000_000
_ROUGHEST_PHOTOGRAPH = 0.7
_SMALL_STEP = 16
_EVEN_SHARE = 0.8
"""In a label map, at least this share of neighbouring pixels are equal."""


def is_only_storage(indices: np.ndarray, palette: np.ndarray, name: str) -> bool:
    """Whether the colours are the picture. Otherwise the indices are, as ids or as intensities.

    Programs that shrink files put a picture's greys or colours into a palette. Then neighbours
    have like colours, which labels do not; and the palette is no ramp, as one for intensities is.
    """
    used = palette[np.bincount(indices.ravel(order="K"), minlength=len(palette)) > 0, :3]
    if (used == used[:, :1]).all():
        return True
    here, beside = _neighbours(indices)
    differ = here != beside
    if len(used) < _FEWEST_IN_A_PHOTOGRAPH or _is_ramp(used) or not differ.any():
        return False
    if _roughness(palette[here[differ], :3], palette[beside[differ], :3]) > _ROUGHEST_PHOTOGRAPH:
        return False
    is_photograph = bool(1 - differ.mean() < _EVEN_SHARE)
    reading = "colours" if is_photograph else "indices, as labels; for its colours, save it as RGB"
    warn(f"{name} has a palette, and may be a photograph: reading its {reading}")
    return is_photograph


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


def _is_ramp(colours: np.ndarray) -> bool:
    """Whether each step is small, or much like the one before."""
    steps = np.diff(colours.astype(float), axis=0)
    is_steady = np.linalg.norm(np.diff(steps, axis=0)) < np.linalg.norm(steps)
    return bool(is_steady or np.abs(steps).max() <= _SMALL_STEP)


def _roughness(here: np.ndarray, beside: np.ndarray) -> float:
    """How far neighbours' colours are apart, as a share of how far those of any two pixels are."""
    here, anywhere = here.astype(np.float32), np.random.default_rng(0).permutation(beside)
    return float(np.linalg.norm(here - beside) / max(float(np.linalg.norm(here - anywhere)), 1))
