"""A job made ready for drawing. Its parts are made on first use, on the drawing thread."""

from dataclasses import replace
from functools import cached_property
from typing import Any

from gpureg.backends import CPU
from gpureg.geometry import Mesh, Shape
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


class Scene:
    def __init__(self, job: Job[Any]) -> None:
        inputs = inputs_of(replace(job, landmark_term=False))
        self.job, self.extent = job, Extent.of(inputs.grids.fixed, job.is_oriented)
        self.alignment = inputs.header_alignment
        images = inputs.images
        self.volumes = (images.fixed, images.moving) if images else None
        self._carried: tuple[tuple[SpatialMap, bool], list[Shape]] | None = None
        self._morph: tuple[SpatialMap, Morph] | None = None

    def shows(self, job: Job[Any]) -> bool:
        """Whether the job has the same things; how it starts does not matter."""
        return list(self.job.things()) == list(job.things())

    @cached_property
    def images(self) -> tuple[Greyscale, Greyscale] | None:
        return self.volumes and (Greyscale(self.volumes[0]), Greyscale(self.volumes[1]))

    @cached_property
    def labels(self) -> Sampler | None:
        labels = self.job.labels.moving
        return None if labels is None else nearest_sampler(labels.frame(0), 0, CPU)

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
