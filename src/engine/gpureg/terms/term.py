"""The contract of a term, and the weighted sum of terms that a stage maximises."""

from collections.abc import Callable
from typing import Generic, Protocol, TypeVar

from gpureg.backends import Array, Later, Scalar
from gpureg.terms.models import Model

M = TypeVar("M", bound=Model)
M_contra = TypeVar("M_contra", bound=Model, contravariant=True)


class Term(Protocol[M_contra]):
    """One thing that a registration should do well: match two images, join landmarks, not bend.

    - Higher is better, so a penalty is negative.
    - `value` measures the model as its parameters stand, and changes neither it nor its gradient.
      It does not wait for the device: the caller reads all terms' values together.
    - `add_gradient` adds `weight` times the derivative of the last `value` to `model.gradient`.
      The parameters have not changed in between, so a term may keep what it has worked out.
    - Masks and fields of view are held still in the derivative, or a term would gain by pushing
      what does not fit out of view.

    A term that acts on points needs only `model.map` and `model.add_forces`, and then serves a
    matrix, a B-spline and a dense field alike. One that is tuned for a single model says so in its
    type, as `Term[FieldModel]`.
    """

    def value(self, model: M_contra) -> Scalar: ...

    def add_gradient(self, model: M_contra, weight: float) -> None: ...


class Objective(Generic[M]):
    """A model, and the weighted terms that judge it."""

    def __init__(self, model: M) -> None:
        self.model = model
        self._terms: list[tuple[Term[M], Callable[[], float]]] = []
        self._values: list[Scalar] = []

    def add(self, term: Term[M], weight: float | Callable[[], float] = 1.0) -> None:
        """A weight that users may turn during a run is a function, which is asked each time."""
        self._terms.append((term, weight if callable(weight) else lambda: weight))

    def measure(self) -> Scalar:
        """The value of the model as its parameters stand."""
        self._values = [term.value(self.model) for term, _ in self._terms]
        return self.value

    @property
    def value(self) -> Scalar:
        """That of the last `measure`, under the weights as they are now."""
        values, weights = self._values, [weight() for _, weight in self._terms]
        return Later(lambda: sum(w * float(v) for w, v in zip(weights, values, strict=True) if w))

    def parts(self) -> list[float | None]:
        """Each term's share of `value`; `None` for a term with no weight."""
        pairs = zip((weight() for _, weight in self._terms), self._values, strict=True)
        return [weight * float(value) if weight else None for weight, value in pairs]

    def gradient(self) -> Array:
        """That of the last `measure`. It is the model's own buffer, and may be changed."""
        self.model.clear_gradient()
        for term, weight in self._terms:
            if factor := weight():
                term.add_gradient(self.model, factor)
        return self.model.gradient
