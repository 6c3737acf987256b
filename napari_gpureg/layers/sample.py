"""The sample data, and the hints by which the Register dock finds its parts."""

from gpureg.quality.simulated import Subject, simulated_pair
from napari_gpureg.layers.layer_data import LayerData, layer_data

ROLE = "gpureg_role"
"""A metadata key: the job's field and side that a layer is meant for, or `None` for no place."""
PROBES = "gpureg_probes"
"""A metadata key: points that truly match those of the other simulated image."""


def brain_pair(voxel_size: float = 1.0, surfaces: bool = False) -> list[LayerData]:
    pair = simulated_pair(voxel_size=voxel_size)
    fixed = _layers(pair.fixed, "fixed", "MNI152", surfaces)
    moving = _layers(pair.moving, "moving", "simulated", surfaces)
    return [layer for both in zip(fixed, moving, strict=True) for layer in both]


def brain_pair_with_surfaces() -> list[LayerData]:
    return brain_pair(surfaces=True)


def _layers(subject: Subject, side: str, name: str, surfaces: bool) -> list[LayerData]:
    layers = {
        "main": layer_data(subject.image, name=f"{name} brain"),
        "labels": layer_data(subject.labels, name=f"{name} tissues", labels=True),
    }
    if surfaces:
        layers["shapes"] = layer_data(subject.surface, name=f"{name} surface")
    for field, (_, options, _) in layers.items():
        options["metadata"][ROLE] = field, side
        options["visible"] = (field, side) == ("main", "fixed")
    layers["main"][1]["metadata"][PROBES] = subject.probes
    return list(layers.values())
