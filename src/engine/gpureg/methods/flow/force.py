"""The direction in which each voxel should move."""

from dataclasses import replace

import numpy as np

from gpureg.backends import Array
from gpureg.geometry.affines import compose_affine
from gpureg.methods.deformation import Deformation
from gpureg.methods.flow.settings import FlowSettings
from gpureg.problem.levels import Level
from gpureg.problem.problem import Problem
from gpureg.terms.metrics.choice import make_metric
from gpureg.terms.metrics.correlation import LocalCorrelation

# A landmark pushes on one voxel; after smoothing, this outweighs the images round it.
_LANDMARK_FORCE = 400.0


class Force:
    """The images' and landmarks' pull on one level."""

    def __init__(self, problem: Problem, level: Level, settings: FlowSettings) -> None:
        self._backend = backend = problem.backend
        self._plain, self._level = level, _sharpened(level, settings)
        self.metric = make_metric(
            settings.metric,
            backend,
            self._level.fixed.values,
            bins=settings.bins,
            radius=settings.radius,
        )
        self._calibrated = False
        self._landmarks = None if problem.inputs.landmarks is None else _Landmarks(problem, level)

    def compute(self, deformation: Deformation, settings: FlowSettings) -> float:
        """Write the force to the deformation's `update`, and return the similarity."""
        level, field = self._level, deformation.field
        warped, slope = level.warp(field, deformation.spare[0]), deformation.spare[1]
        weight = self._plain.weight(field)
        if isinstance(self.metric, LocalCorrelation):
            self.metric.brightness_weight = settings.brightness_weight
            if not self._calibrated:
                self.metric.calibrate(warped, weight)
                self._calibrated = True
        similarity = self.metric.evaluate(warped, weight, slope)
        scales = np.maximum(level.side_lengths, 1) ** -2
        self._backend.fields.image_force(warped, slope, scales, deformation.update)
        for axis in level.thick_axes:
            self._gradient_across_thick_slices(field, axis, warped, deformation.update[axis])
            deformation.update[axis] *= slope
        if self._landmarks is not None:
            self._landmarks.pull(deformation, settings.landmark_weight)
        return similarity

    def _gradient_across_thick_slices(
        self, field: Array, axis: int, spare: Array, out: Array
    ) -> None:
        """The next slice is too far off to give a gradient, so look just beside this one."""
        level, length = self._level, float(self._level.side_lengths[axis])
        for side, values in (0.5, out), (-0.5, spare):
            beside = level.to_moving @ compose_affine(offset=np.eye(3)[axis] * side / length)
            self._backend.sampling.warp(level.moving.values, beside, field, values)
        out -= spare
        out /= length


def _sharpened(level: Level, settings: FlowSettings) -> Level:
    if not settings.sharpen or settings.metric != "local-correlation":
        return level
    images = level.fixed, level.moving
    fixed, moving = (image.sharpened(settings.sharpen, level.unit) for image in images)
    return replace(level, fixed=fixed, moving=moving)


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
