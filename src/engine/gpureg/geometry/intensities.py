"""What an image's values say about where its content is."""

import numpy as np

from gpureg.geometry.grid import Box

_BACKGROUND_SHARE = 0.2
_AIR, _AIR_SPREAD, _AIR_SHARE = -1000.0, 150.0, 0.02  # in Hounsfield units, and of the voxels
_SAMPLE_SIZE = 200_000


def background_value(data: np.ndarray) -> float | None:
    """The value that pads an image, if one value fills much of its border."""
    border = _border(data)
    values, counts = np.unique(border[np.isfinite(border)], return_counts=True)
    if not counts.size or counts.max() < _BACKGROUND_SHARE * border.size:
        return None
    return float(values[counts.argmax()])


def fill_value(data: np.ndarray) -> float:
    """What to put where an image has no data: what surrounds its subject, or else 0.

    That is the value that pads it; air, for CT; or the level of a border that is evenly bright, as
    in bright-field microscopy, or evenly below 0, as in an image of standard scores.
    """
    if (background := background_value(data)) is not None:
        return background
    values, border = data[thinned(tuple(slice(0, n) for n in data.shape[:3]))], _border(data)
    values = values[np.isfinite(values)].astype(float)
    if not values.size:
        return 0.0
    least, low, high = np.quantile(values, (0, 0.01, 0.99))
    # Values that merely swing about 0 are as often near +1000.
    air, opposite = (np.abs(values - level) < _AIR_SPREAD for level in (_AIR, -_AIR))
    if air.mean() > max(_AIR_SHARE, 2 * opposite.mean()):
        return float(values[air].min())
    is_level = np.zeros(border.shape, bool)
    if low < 0:
        is_level = np.abs(border - low) < 0.1 * (high - low)
    elif least < 0.7 * high:
        is_level = border > 0.8 * high
    if is_level.mean() > 0.5:
        return float(np.median(border[is_level]))
    return float(least) if high < 0 else 0.0


def _border(data: np.ndarray) -> np.ndarray:
    faces = [np.moveaxis(data, axis, 0)[[0, -1]] for axis in range(3) if data.shape[axis] > 1]
    return np.concatenate([face.ravel() for face in faces or [data]])


def is_grey(colours: np.ndarray) -> bool:
    """Whether red, green and blue, which lead the last axis, agree everywhere."""
    return all(np.array_equal(colours[..., 0], colours[..., other]) for other in (1, 2))


def bounding_box(mask: np.ndarray) -> Box | None:
    """The smallest box round the true voxels."""
    slowest = int(np.argmax(np.abs(mask.strides) * (np.array(mask.shape) > 1)))
    others = tuple(axis for axis in range(3) if axis != slowest)
    # Two passes in memory order; the other axes are read from the flattened copy.
    shadow = np.asarray(mask.any(axis=slowest, keepdims=True))
    box = []
    for axis in range(3):
        rest = tuple(a for a in range(3) if a != axis)
        hits = np.flatnonzero(mask.any(axis=others) if axis == slowest else shadow.any(axis=rest))
        if not hits.size:
            return None
        box.append(slice(int(hits[0]), int(hits[-1]) + 1))
    return tuple(box)


def grow_box(box: Box, margin: int, shape: tuple[int, ...]) -> Box:
    return tuple(
        slice(max(part.start - margin, 0), min(part.stop + margin, length))
        for part, length in zip(box, shape, strict=True)
    )


def thinned(box: Box, count: int = _SAMPLE_SIZE) -> Box:
    """The box with a step that leaves about `count` voxels, or somewhat more."""
    lengths = np.array([part.stop - part.start for part in box])
    step = max(int((lengths.prod() / count) ** (1 / max((lengths > 1).sum(), 1))), 1)
    return tuple(
        slice(part.start, part.stop, step if length >= 8 * step else 1)
        for part, length in zip(box, lengths, strict=True)
    )
