"""The two anatomies: which maps and shapes they hold, and how far apart those are."""

from dataclasses import replace
from functools import partial

from gpureg.backends import Array
from gpureg.errors import InputError, warn
from gpureg.geometry import Grid, Shape
from gpureg.geometry.partners import find_partners
from gpureg.methods.currents.settings import CurrentsSettings
from gpureg.methods.deformation import Deformation
from gpureg.methods.linear.shapes import report_overlap
from gpureg.methods.method import Controls
from gpureg.methods.starts.masses import coarse_start
from gpureg.problem.inputs import Pair
from gpureg.problem.problem import Problem
from gpureg.terms.currents.norm import Kernel
from gpureg.terms.currents.orientation import oriented
from gpureg.terms.currents.term import ShapeTerm
from gpureg.terms.images import DenseImageTerm
from gpureg.terms.landmarks import LandmarkTerm
from gpureg.terms.metrics.choice import make_metric
from gpureg.terms.metrics.second_order import SquaredDifference
from gpureg.terms.models import FieldModel
from gpureg.terms.term import Objective

# After the fluid has spread it, a landmark's force outweighs that of the edges round it.
_LANDMARK_FORCE = 400.0


def anatomies_of(
    problem: Problem, controls: Controls[CurrentsSettings]
) -> tuple[Problem, list[Pair[Shape]]]:
    """The problem after a coarse start, and its shapes made ready.

    Beside channels or shapes, the images only give the voxels to work on.
    """
    inputs, settings = problem.inputs, controls.current()
    if inputs.fixed is not None and (inputs.channels or inputs.shapes):
        problem = replace(problem, image_pairs=problem.image_pairs[1:])
    shapes = []
    if problem.image_pairs or problem.shape_pairs:
        if problem.is_first and settings.start == "search":
            problem = coarse_start(problem)
        shapes = [pair for pair in problem.shapes if _reaches(problem.grid, pair)]
    if not problem.image_pairs and not shapes:
        message = "nothing is left to match: each channel and shape is empty, apart or weightless"
        raise InputError(message, "shapes" if inputs.shapes else "channels")
    if settings.overlap == "find":
        shapes = [_common_part(pair, problem.seed, controls) for pair in shapes]
    return problem, [oriented(pair) if settings.orient else pair for pair in shapes]


def _common_part(pair: Pair[Shape], seed: int, controls: Controls[CurrentsSettings]) -> Pair[Shape]:
    fixed, moving = partners = find_partners(*pair.sides, seed)
    report_overlap(pair, partners, controls)
    return Pair(fixed.matched_part(pair.fixed), moving.matched_part(pair.moving), pair.weight)


def _reaches(grid: Grid, pair: Pair[Shape]) -> bool:
    for shape in pair.sides:
        indices, lengths = grid.to_voxels(shape.vertices).T, grid.shape
        for along, length in zip(indices, lengths, strict=True):
            if length > 1 and (along.max() < 0 or along.min() > length):
                warn(f"{shape.name or shape.noun} lies outside the images: leaving its pair out")
                return False
    return True


class Mismatch:
    """The terms of all maps, shapes and landmarks on one level. The heaviest pair counts 1."""

    def __init__(
        self,
        problem: Problem,
        shapes: list[Pair[Shape]],
        deformation: Deformation,
        controls: Controls[CurrentsSettings],
    ) -> None:
        level, self._controls = deformation.level, controls
        self._objective = objective = Objective[FieldModel](deformation)
        self._heaviest = [
            max((pair.weight for pair in pairs), default=0) for pairs in (problem.images, shapes)
        ]
        self._kinds = ["maps"] * len(level.pairs) + ["shapes"] * len(shapes)
        for pair, given in zip(level.pairs, problem.images, strict=True):
            name = pair.metric or "squared-difference"
            metric = make_metric(name, level.backend, pair.fixed.values, line=pair.line)
            weight = given.weight * SquaredDifference.faint_force / metric.faint_force
            objective.add(DenseImageTerm(pair, metric), partial(self._weight, 0, weight))
        for shape in shapes:
            ways = controls.current().summation, controls.current().splat
            term = ShapeTerm(level, shape, lambda: self._kernel(level.unit), *ways)
            objective.add(term, partial(self._weight, 1, shape.weight))
        if problem.landmarks is not None:
            springs = LandmarkTerm(level.backend, problem.landmarks, level.grid, level.unit)
            objective.add(springs, lambda: _LANDMARK_FORCE * controls.current().landmark_weight)

    def force(self) -> Array:
        self._objective.measure()
        return self._objective.gradient()

    def parts(self) -> dict[str, float]:
        """What the maps and the shapes cost for one voxel, when the force was last found."""
        parts: dict[str, float] = {}
        for kind, value in zip(self._kinds, self._objective.parts(), strict=False):
            if value is not None:
                parts[kind] = parts.get(kind, 0) - value / self._objective.model.grid.size
        return parts

    def _kernel(self, unit: float) -> Kernel:
        settings = self._controls.current()
        return Kernel(settings.kernel, settings.kernel_width * unit)

    def _weight(self, kind: int, own: float) -> float:
        settings = self._controls.current()
        weights = settings.channel_weight, settings.shape_weight
        heaviest = max(weight * most for weight, most in zip(weights, self._heaviest, strict=True))
        return own * weights[kind] / (heaviest or 1)
