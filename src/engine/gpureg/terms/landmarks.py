"""Paired landmarks as a term, for any model."""

from gpureg.backends import Array, Backend, Later, Scalar
from gpureg.geometry import Grid, Points
from gpureg.problem.inputs import Pair
from gpureg.terms.models import Model


class LandmarkTerm:
    """Springs from where each fixed landmark has got to, to its partner, both in fixed space.

    A spring's energy is `sqrt(1 + (length / slack)^2) - 1`. Beyond `slack` it pulls no harder, so
    one misplaced pair cannot outweigh the others. `stiffness` bounds its curvature.
    """

    def __init__(self, backend: Backend, pair: Pair[Points], grid: Grid, slack: float) -> None:
        points, gaps = pair.fixed.vertices, pair.moving.vertices - pair.fixed.vertices
        if grid.ndim == 2:
            gaps -= (gaps @ grid.normal)[:, None] * grid.normal
        self.points, self._targets = backend.asarray(points.T), backend.asarray((points + gaps).T)
        self.count, self._slack, self._weight = len(points), float(slack), float(pair.weight)
        self.stiffness = self._weight / self._slack**2
        self._stretch: Array = backend.empty(self.points.shape)

    def value(self, model: Model) -> Scalar:
        backend, stretch = model.backend, self._stretch
        stretch[...] = self.points
        model.map.move(stretch, backend)
        backend.vectors.combine(1, self._targets, -1, stretch, stretch)
        self._tension = backend.xp.sqrt(1 + (stretch * stretch).sum(axis=0) / self._slack**2)
        energy = backend.vectors.inner(self._tension - 1)
        return Later(lambda: -self._weight * float(energy))

    def add_gradient(self, model: Model, weight: float) -> None:
        model.add_forces(self.points, self._stretch, float(weight) * self.stiffness / self._tension)
