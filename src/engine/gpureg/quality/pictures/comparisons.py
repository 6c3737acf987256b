"""Two slices as one colour picture, and the colour scales of a deformation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from gpureg.backends import CPU
from gpureg.geometry import Volume
from gpureg.geometry.intensities import background_value, thinned
from gpureg.transforms.resample import WORLD_ORIGIN, Sampler, linear_sampler

FOLD_COLOUR = (255, 235, 0)
_EDGE_COLOUR = (255, 150, 30)
_BRIGHTER, _DARKER = (1.0, 0.6, 0.1), (0.2, 0.6, 1.0)
_MAP_OPACITY = 0.65

Limits = tuple[float, float] | None


class Greyscale:
    """Reads an image anywhere as 0 to 1, in a window that padding and hot voxels do not move."""

    def __init__(self, volume: Volume) -> None:
        self._volume, self.is_colour = volume, volume.rgb
        volume = volume.grey().frame(0)
        values = _sample_of(volume.data).astype(np.float32)
        (low, high), content = display_window(volume.data), _content_of(values)
        self.low, self.span = low, high - low
        self.limits = low, high
        self.middle = (float(np.median(content)) - low) / self.span if content.size else 0.5
        # Beyond its edges the image is black, in whichever window it is shown.
        darkest = float(np.min(values, initial=low, where=np.isfinite(values)))
        self._sample = linear_sampler(volume, darkest, CPU)

    def at(
        self, positions: np.ndarray, origin: ArrayLike = WORLD_ORIGIN, limits: Limits = None
    ) -> np.ndarray:
        """The values at (3, ...) points, counted from `origin`. `limits` is another window."""
        values = self._sample(positions.reshape(3, -1), origin).reshape(positions.shape[1:])
        return windowed(values, limits or self.limits)

    def colours_at(self, positions: np.ndarray, origin: ArrayLike, limits: Limits) -> np.ndarray:
        """As `at`, with a first axis for a colour picture's red, green and blue."""
        values = np.stack([sample(positions.reshape(3, -1), origin) for sample in self._channels])
        return windowed(values.reshape(positions.shape), limits or (0.0, self.limits[1]))

    @cached_property
    def _channels(self) -> list[Sampler]:
        data, grid = self._volume.data, self._volume.grid
        return [linear_sampler(Volume(data[..., i], grid), 0.0, CPU) for i in range(3)]

    def like(self, other: "Greyscale", values: np.ndarray) -> np.ndarray:
        """This image's values, bent so that their median is the other's, if the two differ much.

        Without that, a mere change of contrast would tint a whole blend.
        """
        own, wanted = np.log(np.clip((self.middle, other.middle), 0.05, 0.95))
        power = float(np.clip(wanted / own, 0.5, 2))
        return values if 0.85 < power < 1.18 else values**power


def display_window(data: np.ndarray) -> tuple[float, float]:
    """The values to show as black and white. Padding and hot voxels do not move them."""
    values = _sample_of(data)
    background, content = background_value(values), _content_of(values)
    low, high = np.percentile(content, (0.5, 99.5)).tolist() if content.size else (0.0, 1.0)
    if background is not None and (high == low or 0 < low - background < high - low):
        low, high = min(low, background), max(high, background)
    return low, high if high > low else low + 1


def windowed(values: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    low, high = limits
    return _clipped((values - low) / (high - low or 1.0))


def grey(values: np.ndarray) -> np.ndarray:
    """Values from 0 to 1 as a (3, rows, columns) picture, as all of these functions give.

    What is a picture already stays as it is.
    """
    return values if values.ndim == 3 else np.stack([values] * 3)


def blend(fixed: np.ndarray, warped: np.ndarray) -> np.ndarray:
    """Fixed in green and warped in magenta: grey where they agree."""
    return np.stack([warped, fixed, warped])


def checkerboard(fixed: np.ndarray, warped: np.ndarray, squares: int) -> np.ndarray:
    shape = fixed.shape[-2:]
    rows, columns = (np.arange(n) * squares // max(shape) for n in shape)
    return grey(np.where((rows[:, np.newaxis] + columns) % 2, warped, fixed))


def swipe(fixed: np.ndarray, warped: np.ndarray, share: float) -> np.ndarray:
    """Fixed on the left `share` of the picture."""
    return grey(np.where(np.arange(fixed.shape[-1]) < share * fixed.shape[-1], fixed, warped))


def difference(fixed: np.ndarray, warped: np.ndarray) -> np.ndarray:
    """Orange where warped is brighter, blue where it is darker, and doubled."""
    gap = np.clip(2 * (warped - fixed), -1, 1)
    pairs = zip(_BRIGHTER, _DARKER, strict=True)
    return np.stack([np.maximum(gap * brighter, -gap * darker) for brighter, darker in pairs])


def edges(fixed: np.ndarray, warped: np.ndarray) -> np.ndarray:
    """The edges of warped, over fixed."""
    from skimage.feature import canny

    return tinted(grey(fixed), _EDGE_COLOUR, canny(warped, 1.2, 0.1, 0.25))


def tinted(picture: np.ndarray, colour: tuple[int, int, int], where: np.ndarray) -> np.ndarray:
    return np.where(where, np.array(colour, np.float32).reshape(3, 1, 1) / 255, picture)


def faded_outside(coloured: np.ndarray, plain: np.ndarray) -> np.ndarray:
    """`coloured`, giving way to the grey `plain` where that is black: the background."""
    return plain + (coloured - plain) * np.clip(0.25 + 15 * plain[0], 0, 1)


@dataclass(frozen=True)
class ColourScale:
    """`colours` are spread evenly along the scale, and so are the words of `ticks`."""

    title: str
    colours: tuple[tuple[int, int, int], ...]
    ticks: tuple[str, ...]
    marks_folds: bool = False

    def over(self, picture: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Lay the colours for `shares`, from 0 to 1, over a picture."""
        stops, levels = np.linspace(0, 1, len(self.colours)), np.linspace(0, 1, 256)
        table = np.array([np.interp(levels, stops, part) for part in np.transpose(self.colours)])
        colours = table.astype(np.float32)[:, (255 * _clipped(shares)).astype(int)]
        return picture * (1 - _MAP_OPACITY) + colours * (_MAP_OPACITY / 255)


JACOBIAN_SCALE = ColourScale(
    "Jacobian: red where moving is larger",
    ((20, 70, 190), (110, 170, 235), (240, 240, 240), (240, 140, 105), (190, 20, 35)),
    ("0.25", "0.5", "1", "2", "4"),
    marks_folds=True,
)


def with_jacobian(picture: np.ndarray, determinants: np.ndarray) -> np.ndarray:
    shares = 0.5 + np.log2(np.maximum(determinants, 1e-6)) / 4
    return tinted(JACOBIAN_SCALE.over(picture, shares), FOLD_COLOUR, determinants <= 0)


def length_scale(title: str, longest: float) -> ColourScale:
    colours = (10, 5, 30), (90, 20, 110), (190, 55, 85), (248, 140, 15), (250, 250, 165)
    return ColourScale(title, colours, ("0", f"{longest / 2:g}", f"{longest:g}"))


def offset_scale(title: str, longest: float) -> ColourScale:
    colours = (255, 235, 90), (255, 140, 0), (235, 20, 30)
    return ColourScale(title, colours, ("0", f"{longest / 2:g}", f"{longest:g}"))


def round_length(at_least: float) -> float:
    """The next of 1, 2, 5, 10, 20 and so on, or of their fractions."""
    power = 10.0 ** np.floor(np.log10(max(at_least, 1e-9)))
    return float(next(step * power for step in (1, 2, 5, 10) if step * power >= at_least * 0.999))


def _sample_of(data: np.ndarray) -> np.ndarray:
    return data[thinned(tuple(slice(0, length) for length in data.shape[:3]))]


def _content_of(values: np.ndarray) -> np.ndarray:
    return values[np.isfinite(values) & (values != background_value(values))].astype(np.float32)


def _clipped(values: np.ndarray) -> np.ndarray:
    """From 0 to 1, with NaN as 0."""
    return np.fmin(np.fmax(values, 0), 1)
