"""A job made ready for drawing. Its parts are made on first use, on the drawing thread."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from gpureg.backends import CPU
from gpureg.geometry import Mesh, Shape, Volume
from gpureg.geometry.affines import apply_affine
from gpureg.geometry.intensities import thinned
from gpureg.problem.inputs import Pair
from gpureg.quality.pictures.comparisons import Greyscale
from gpureg.quality.pictures.sections import reduced
from gpureg.run.job import SIDES, Job, inputs_of
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.morph import Morph
from gpureg.transforms.resample import Sampler, nearest_sampler
from gpureg.transforms.transform import Transform
from napari_gpureg.layers.planes import Extent

_PREVIEW_FACES = 12_000
_FOREGROUND_SAMPLES, _FOREGROUND_CONTRAST, _MARGIN = 40_000, 0.1, 0.02


class Scene:
    """What the scene `before` has made of the same images is kept, so that an edit is cheap."""

    def __init__(self, job: Job[Any], before: "Scene | None" = None) -> None:
        inputs = inputs_of(replace(job, landmark_term=False))
        images, self.job, self.alignment = inputs.images, job, inputs.header_alignment
        self.volumes = (images.fixed, images.moving) if images else None
        unit = images.fixed.unit if images else "mm"
        self.extent = Extent.of(inputs.grids.fixed, job.is_oriented, unit)
        self._made: dict[tuple[str, Volume], Any] = {}
        if before is not None:
            kept = [*(self.volumes or ()), job.labels.fixed, job.labels.moving]
            self._made = {key: made for key, made in list(before._made.items()) if key[1] in kept}
            if _frame_of(before.extent) == _frame_of(self.extent):
                self.extent = before.extent
        self._carried: tuple[tuple[SpatialMap, bool], list[Shape]] | None = None
        self._morph: tuple[SpatialMap, Morph] | None = None
        self._arrived: tuple[SpatialMap, np.ndarray] | None = None

    def shows(self, job: Job[Any]) -> bool:
        """Whether the job has the same things; how it starts does not matter."""
        own = self.job
        return (list(own.things()), own.landmarks_off) == (list(job.things()), job.landmarks_off)

    @property
    def images(self) -> tuple[Greyscale, Greyscale] | None:
        if self.volumes is None:
            return None
        fixed, moving = (self._once("image", volume, Greyscale) for volume in self.volumes)
        return fixed, moving

    def labels(self, side: str) -> Sampler | None:
        labels = getattr(self.job.labels, side)
        if labels is None:
            return None
        return self._once("labels", labels, lambda made: nearest_sampler(made.frame(0), 0, CPU))

    def foreground(self) -> tuple[np.ndarray, np.ndarray]:
        """The corners, in napari's world, of the part that is worth framing."""
        extent = self.extent
        low, high = extent.corner, extent.corner + extent.grid.extent
        if self.volumes is None or not len(points := _foreground_points(self.volumes[0])):
            return low, high
        world = apply_affine(extent.space.from_ras, points)
        first, last = np.percentile(world, (0.1, 99.9), axis=0)
        margin = _MARGIN * (last - first) + 2 * extent.grid.spacing
        return np.maximum(first - margin, low), np.minimum(last + margin, high)

    def arrived_landmarks(self, spatial_map: SpatialMap) -> np.ndarray:
        """The moving landmarks in fixed space."""
        moving = self.job.landmarks.moving
        if moving is None or not len(moving.vertices):
            return np.empty((0, 3))
        if self._arrived is None or self._arrived[0] is not spatial_map:
            self._arrived = spatial_map, spatial_map.inverse().map_points(moving.vertices)
        return self._arrived[1]

    def shapes(self, side: str, rough: bool) -> list[Shape]:
        """`rough` gives large meshes with fewer faces, for use while a run is going."""
        return (self._rough_shapes if rough else self._shapes)[side]

    def carried_shapes(self, spatial_map: SpatialMap, rough: bool) -> list[Shape]:
        if self._carried is None or self._carried[0] != (spatial_map, rough):
            carry = Transform(spatial_map, None, None).apply
            self._carried = (spatial_map, rough), [carry(s) for s in self.shapes("moving", rough)]
        return self._carried[1]

    def morph(self, spatial_map: SpatialMap) -> Morph:
        assert self.volumes is not None
        if self._morph is None or self._morph[0] is not spatial_map:
            self._morph = spatial_map, Morph(Transform(spatial_map, None, None), *self.volumes)
        return self._morph[1]

    def _once(self, kind: str, volume: Volume, make: Callable[[Volume], Any]) -> Any:
        if (kind, volume) not in self._made:
            self._made[kind, volume] = make(volume)
        return self._made[kind, volume]

    @cached_property
    def _shapes(self) -> dict[str, list[Shape]]:
        pairs: tuple[Pair[Any], ...] = self.job.main, *self.job.shapes
        return {
            side: [shape for pair in pairs if isinstance(shape := getattr(pair, side), Shape)]
            for side in SIDES
        }

    @cached_property
    def _rough_shapes(self) -> dict[str, list[Shape]]:
        return {
            side: [reduced(s, _PREVIEW_FACES) if isinstance(s, Mesh) else s for s in shapes]
            for side, shapes in self._shapes.items()
        }


def _frame_of(extent: Extent) -> tuple[Any, ...]:
    return extent.grid, extent.is_oriented, extent.unit


def _foreground_points(volume: Volume) -> np.ndarray:
    """Sampled voxels that differ from the image's border, be that dark or bright."""
    whole = tuple(slice(0, length) for length in volume.grid.shape)
    sample = volume.crop(thinned(whole, _FOREGROUND_SAMPLES)).grey().frame(0)
    values = np.nan_to_num(sample.data.astype(np.float32), posinf=0, neginf=0)
    faces = [np.moveaxis(values, axis, 0)[[0, -1]] for axis in range(3) if values.shape[axis] > 1]
    gaps = np.abs(values - np.median(np.concatenate([face.ravel() for face in faces or [values]])))
    voxels = np.argwhere(gaps > _FOREGROUND_CONTRAST * np.percentile(gaps, 99.5))
    return apply_affine(sample.grid.affine, voxels)
