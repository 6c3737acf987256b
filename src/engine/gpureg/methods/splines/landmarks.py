"""Paired landmarks as a term of the objective."""

from gpureg.backends import Array
from gpureg.problem.problem import Problem
from gpureg.transforms.base import SpatialMap


class Springs:
    """From where each fixed landmark has got to, to its partner, both in fixed space.

    A spring's energy is `sqrt(1 + (length / slack)^2) - 1`. Beyond `slack` it pulls no harder, so
    one misplaced pair cannot outweigh the others. `stiffness` bounds its curvature.
    """

    def __init__(self, problem: Problem, slack: float) -> None:
        pair, grid = problem.inputs.landmarks, problem.fixed.grid
        assert pair is not None
        self._backend = backend = problem.backend
        points = pair.fixed.vertices
        gaps = problem.start.inverse().map_points(pair.moving.vertices) - points
        if grid.ndim == 2:
            gaps -= (gaps @ grid.normal)[:, None] * grid.normal
        self.points, self._targets = backend.asarray(points.T), backend.asarray((points + gaps).T)
        self.count, self._slack, self._weight = len(points), slack, float(pair.weight)
        self.stiffness = self._weight / slack**2

    def pull(self, correction: SpatialMap) -> tuple[float, Array, Array]:
        """The energy, and the force on each point as a vector and a factor."""
        moved = self.points.copy()
        correction.move(moved, self._backend)
        stretch = self._targets - moved
        tension = self._backend.xp.sqrt(1 + (stretch * stretch).sum(axis=0) / self._slack**2)
        energy = self._weight * float((tension - 1).sum(dtype="float64"))
        return energy, stretch, self.stiffness / tension
