"""What a finished run can make: each moving thing, carried into fixed space."""

from dataclasses import dataclass, replace
from typing import Any

from gpureg.geometry import Curves, Mesh, Shape, Volume
from gpureg.run.job import Job
from gpureg.transforms.transform import Transform
from napari_gpureg.layers.items import renamed


@dataclass(frozen=True)
class Product:
    """`stem` is a safe file name without its ending."""

    stem: str
    item: Volume | Shape
    labels: bool = False

    @property
    def name(self) -> str:
        return f"{self.item.name or self.stem}, warped"

    @property
    def suffix(self) -> str:
        return {Volume: ".nii.gz", Mesh: ".gii", Curves: ".tck"}.get(type(self.item), ".csv")

    def made(self, transform: Transform, modulate: bool = False) -> Volume | Shape:
        carried = transform.apply(
            self.item, labels=self.labels, modulate=modulate and not self.labels
        )
        if isinstance(carried, Volume):
            return renamed(carried, self.name)
        return replace(carried, name=self.name)


def products_of(job: Job[Any]) -> list[Product]:
    things = {
        "warped": job.main.moving,
        "warped_labels": job.labels.moving,
        "warped_landmarks": job.landmarks.moving,
        **{f"warped_channel_{n}": pair.moving for n, pair in enumerate(job.channels, 1)},
        **{f"warped_shape_{n}": pair.moving for n, pair in enumerate(job.shapes, 1)},
    }
    return [
        Product(stem, item, labels=item is job.labels.moving)
        for stem, item in things.items()
        if isinstance(item, Volume) or (item is not None and len(item.vertices))
    ]
