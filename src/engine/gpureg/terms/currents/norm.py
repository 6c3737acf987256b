"""The squared distance between two shapes as currents, and its gradient (Ha 2011, 7 and 11)."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

import numpy as np

from gpureg.backends import Array, Backend
from gpureg.backends.scalars import Scalar

KernelName = Literal["gaussian", "cauchy"]

# Each rate is 1/e of the one before, which follows Cauchy's kernel to 0.3% at every distance.
_RATES = 3.7 * np.exp(-np.arange(64))
_HARDLY_FALLING = 0.3


class Gaussian(NamedTuple):
    weight: float
    width: float


@dataclass(frozen=True)
class Kernel:
    """`exp(-r^2 / width^2)` or `1 / (1 + r^2 / width^2)`."""

    name: KernelName
    width: float

    def as_gaussians(self, reach: float) -> list[Gaussian]:
        """Terms that add up to the kernel out to the distance `reach`, the narrowest first.

        `1 / (1 + s)` is the integral of `exp(-t) exp(-t s)` over the rate `t`, here by the
        trapezoid rule in `log t`. The terms that hardly fall within reach are merged into one.
        """
        if self.name == "gaussian":
            return [Gaussian(1.0, self.width)]
        weights = _RATES * np.exp(-_RATES)
        flat = _RATES * (1 + (reach / self.width) ** 2) < _HARDLY_FALLING
        terms = [*zip(weights[~flat], _RATES[~flat], strict=True)]
        terms.append((weights[flat].sum(), np.average(_RATES[flat], weights=weights[flat])))
        return [Gaussian(float(weight), float(self.width / rate**0.5)) for weight, rate in terms]


class Current:
    """A shape on a backend as particles: a vector at the centre of each cell.

    `cells` has a row of one, two or three vertex indices for each point, segment or triangle.
    After `vertices`, (3, N), has changed, `measure` brings the particles up to date.
    """

    def __init__(
        self, backend: Backend, vertices: np.ndarray, cells: np.ndarray, weight: float = 1.0
    ) -> None:
        self.backend, self.weight = backend, weight
        self.vertices = backend.asarray(np.array(vertices.T, np.float32, order="C"))
        self.cells = backend.asarray(cells, np.int32)
        self.centres, self.vectors = (backend.empty((3, len(cells))) for _ in range(2))
        self.measure()

    def measure(self) -> None:
        given = self.vertices, self.cells, self.weight
        self.backend.currents.measure(*given, self.centres, self.vectors)


class Summation(Protocol):
    """A way to sum a kernel over a moving current less one fixed current."""

    def field_at(self, moving: Current, values: Array, slopes: Array) -> Scalar:
        """Write the sum and the gradient of its product with `moving`; return the squared norm."""


class ExactSum:
    """Every pair of particles, in double precision: the reference for the particle mesh."""

    def __init__(self, fixed: Current, kernel: Kernel) -> None:
        self._fixed, self._kernel = fixed, kernel
        self._fixed_norm = _product(fixed, self._sums(fixed, fixed)[0])

    def field_at(self, moving: Current, values: Array, slopes: Array) -> Scalar:
        own, other = self._sums(moving, moving), self._sums(self._fixed, moving)
        values[...], slopes[...] = own[0] - other[0], own[1] - other[1]
        return _product(moving, own[0]) - 2 * _product(moving, other[0]) + self._fixed_norm

    def _sums(self, source: Current, target: Current) -> Array:
        backend, kernel = source.backend, self._kernel
        sums = backend.empty((2, *target.centres.shape))
        given = (source.centres, source.vectors), kernel.name == "cauchy", kernel.width
        backend.currents.exact_sums(*given, (target.centres, target.vectors), sums)
        return sums


class CurrentsDistance:
    """How far `moving` is from the fixed current of `summation`."""

    def __init__(self, moving: Current, summation: Summation) -> None:
        self.moving, self._summation = moving, summation
        self._values, self._slopes = (moving.backend.empty(moving.centres.shape) for _ in range(2))

    def evaluate(self, gradient: Array) -> float:
        """The squared distance as the vertices now stand; its `gradient` by them is written."""
        return float(self.request(gradient))

    def request(self, gradient: Array) -> Scalar:
        """The same without waiting for the device, so that several can be read together."""
        moving = self.moving
        moving.measure()
        squared = self._summation.field_at(moving, self._values, self._slopes)
        given = moving.vertices, moving.cells, moving.weight, self._values, self._slopes
        moving.backend.currents.vertex_gradient(*given, gradient)
        return squared


def _product(current: Current, values: Array) -> Array:
    """A single number, which stays on the backend."""
    return (current.vectors.astype(np.float64) * values).sum()
