"""Making the probability maps and surfaces that `currents` matches."""

from gpureg.anatomy.classifier import Tissues, classify_tissues
from gpureg.anatomy.maps import maps_from_labels, merge_maps, most_probable_label
from gpureg.anatomy.surfaces import surface_of

__all__ = [
    "Tissues",
    "classify_tissues",
    "maps_from_labels",
    "merge_maps",
    "most_probable_label",
    "surface_of",
]
