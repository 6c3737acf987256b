"""The pull of all maps and shapes on one level."""

from gpureg.methods.currents.anatomies import Anatomies
from gpureg.methods.currents.settings import CurrentsSettings
from gpureg.methods.deformation import Deformation
from gpureg.problem.levels import Level
from gpureg.terms.currents.term import ShapeTerm


class Force:
    def __init__(self, anatomies: Anatomies, level: Level, channels: list[Level]) -> None:
        self._anatomies, self._level, self._channels = anatomies, level, channels
        self._backend = backend = anatomies.problem.backend
        shape = level.grid.shape
        self._warped = backend.empty(shape) if channels else None
        self._lattice = backend.zeros([*(n + 3 for n in shape), 4]) if anatomies.shapes else None
        self._terms: dict[tuple[str, float], list[ShapeTerm]] = {}

    def compute(self, deformation: Deformation, settings: CurrentsSettings) -> dict[str, float]:
        """Write the force to the deformation's `update`; return each kind's cost for one voxel."""
        deformation.update.fill(0)
        costs, (of_maps, of_shapes) = {}, self._weights(settings)
        if self._channels and of_maps:
            costs["maps"] = self._add_maps(deformation, of_maps)
        if self._anatomies.shapes and of_shapes:
            # The inverse of the images' map, as in `Transform.apply`: the two cannot drift apart.
            forward, terms = deformation.map.inverse(), self._shape_terms(settings)
            costs["shapes"] = sum(term.pull(forward, of_shapes, self._lattice) for term in terms)
            self._backend.fluid.add_lattice(self._lattice, deformation.update)
        return {kind: cost / deformation.grid.size for kind, cost in costs.items()}

    def _weights(self, settings: CurrentsSettings) -> tuple[float, float]:
        """Of the maps and of the shapes, such that the heaviest pair counts 1."""
        heaviest = max(
            settings.channel_weight * max(self._anatomies.channel_weights, default=0),
            settings.shape_weight * max((p.weight for p in self._anatomies.shapes), default=0),
        )
        return settings.channel_weight / (heaviest or 1), settings.shape_weight / (heaviest or 1)

    def _add_maps(self, deformation: Deformation, weight: float) -> float:
        field, cost = deformation.field, 0.0
        for level, own_weight in zip(self._channels, self._anatomies.channel_weights, strict=True):
            given = level.fixed.values, level.warp(field, self._warped), level.weight(field)
            cost += self._backend.fluid.add_channel_force(
                *given, weight * own_weight, deformation.update
            )
        return cost

    def _shape_terms(self, settings: CurrentsSettings) -> list[ShapeTerm]:
        """Made again when the kernel is changed during a run."""
        if (key := (settings.kernel, settings.kernel_width)) not in self._terms:
            grid, pairs = self._level.grid, self._anatomies.shapes
            unit = float((grid.spacing / self._level.side_lengths)[grid.extended][0])
            self._terms = {key: [ShapeTerm(self._backend, p, grid, unit, settings) for p in pairs]}
        return self._terms[key]
