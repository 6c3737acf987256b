"""The direction in which each voxel should move."""

from dataclasses import replace

import numpy as np

from gpureg.backends import Array
from gpureg.methods.deformation import Deformation
from gpureg.methods.flow.settings import FlowSettings
from gpureg.methods.levels import Level
from gpureg.methods.problem import Problem
from gpureg.metrics.choice import make_metric
from gpureg.metrics.correlation import LocalCorrelation

# The running mean of each voxel's squared force forgets at this rate.
_DECAY = 0.9
# A landmark pushes on one voxel; after smoothing, this outweighs the images round it.
_LANDMARK_FORCE = 400.0


class Force:
    """The images' and landmarks' pull on one level, and its memory of earlier iterations."""

    def __init__(self, problem: Problem, level: Level, settings: FlowSettings) -> None:
        self._backend = backend = problem.backend
        self._level = level = _sharpened(level, settings)
        self.metric = make_metric(
            settings.metric, backend, level.fixed.values, bins=settings.bins, radius=settings.radius
        )
        self._warped, self._slope = backend.empty(level.grid.shape), backend.empty(level.grid.shape)
        self._power = backend.zeros(level.grid.shape)
        self._velocity = backend.zeros((3, *level.grid.shape))
        self._calibrated = False
        self._landmarks = None if problem.inputs.landmarks is None else _Landmarks(problem, level)

    def compute(self, deformation: Deformation, settings: FlowSettings) -> float:
        """Write the force to the deformation's `update`, and return the similarity."""
        level, field = self._level, deformation.field
        warped, weight = level.warp(field, self._warped), level.weight(field)
        if isinstance(self.metric, LocalCorrelation):
            self.metric.brightness_weight = settings.brightness_weight
            if not self._calibrated:
                self.metric.calibrate(warped, weight)
                self._calibrated = True
        similarity = self.metric.evaluate(warped, weight, self._slope)
        scales = np.maximum(level.side_lengths, 1) ** -2
        self._backend.fields.image_force(warped, self._slope, scales, deformation.update)
        if self._landmarks is not None:
            self._landmarks.pull(deformation, settings.landmark_weight)
        return similarity

    def limit(self, force: Array, momentum: float, step: float) -> None:
        """Let weak edges move as fast as strong ones, and none by more than `step`."""
        kernels, lengths = self._backend.fields, np.maximum(self._level.side_lengths, 1)
        kernels.accelerate(force, self._velocity, momentum)
        kernels.normalise(force, self._power, lengths, _DECAY, self.metric.faint_force, step)


def _sharpened(level: Level, settings: FlowSettings) -> Level:
    if settings.metric != "local-correlation":
        return level
    missing = len(settings.iterations) - len(settings.sharpen)
    amount = settings.sharpen[max(level.index - missing, 0)]
    return replace(
        level, fixed=level.fixed.sharpened(amount), moving=level.moving.sharpened(amount)
    )


class _Landmarks:
    """Springs from where each fixed landmark has got to, to where its partner is."""

    def __init__(self, problem: Problem, level: Level) -> None:
        pair, grid = problem.inputs.landmarks, level.grid
        assert pair is not None
        self._backend, self._weight = problem.backend, pair.weight
        self._points = pair.fixed.vertices
        self._targets = grid.to_voxels(problem.start.inverse().map_points(pair.moving.vertices))
        nearest = np.clip(grid.to_voxels(self._points).round(), 0, np.array(grid.shape) - 1)
        flat = np.ravel_multi_index(tuple(nearest.astype(int).T), grid.shape)
        voxels, self._voxel_of_point = np.unique(flat, return_inverse=True)
        self._voxels = self._backend.asarray(voxels, np.int64)

    def pull(self, deformation: Deformation, weight: float) -> None:
        backend, grid = self._backend, deformation.grid
        points = backend.asarray(self._points.T)
        deformation.map.move(points, backend)
        stretch = (self._targets - grid.to_voxels(backend.to_host(points).T)) * grid.extended
        forces = np.zeros((self._voxels.size, 3))
        np.add.at(forces, self._voxel_of_point, _LANDMARK_FORCE * weight * self._weight * stretch)
        deformation.update.reshape(3, -1)[:, self._voxels] += backend.asarray(forces.T)
