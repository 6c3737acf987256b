"""The names of labels: from a lookup table's file, or FreeSurfer's own."""

import csv
import re
from collections.abc import Collection
from pathlib import Path

from gpureg.errors import InputError
from gpureg.io.files import PathLike, reading

SUFFIXES = (".tsv", ".csv", ".txt", ".ctbl", ".label")

_PAIRED = {
    "cerebral white matter": (2, 41), "cerebral cortex": (3, 42), "lateral ventricle": (4, 43),
    "inferior lateral ventricle": (5, 44), "cerebellum exterior": (6, 45),
    "cerebellar white matter": (7, 46), "cerebellar cortex": (8, 47), "thalamus": (10, 49),
    "caudate": (11, 50), "putamen": (12, 51), "pallidum": (13, 52), "hippocampus": (17, 53),
    "amygdala": (18, 54), "lesion": (25, 57), "accumbens": (26, 58),
    "ventral diencephalon": (28, 60), "vessel": (30, 62), "choroid plexus": (31, 63),
}  # fmt: skip
_MIDLINE = {
    14: "third ventricle", 15: "fourth ventricle", 16: "brain stem", 24: "CSF",
    72: "fifth ventricle", 77: "white matter hypointensities", 85: "optic chiasm",
}  # fmt: skip
# Counted from 1001 on the left, and from 2001 on the right.
_CORTEX = (
    "banks of the superior temporal sulcus", "caudal anterior cingulate", "caudal middle frontal",
    "corpus callosum", "cuneus", "entorhinal", "fusiform", "inferior parietal",
    "inferior temporal", "isthmus cingulate", "lateral occipital", "lateral orbitofrontal",
    "lingual", "medial orbitofrontal", "middle temporal", "parahippocampal", "paracentral",
    "pars opercularis", "pars orbitalis", "pars triangularis", "pericalcarine", "postcentral",
    "posterior cingulate", "precentral", "precuneus", "rostral anterior cingulate",
    "rostral middle frontal", "superior frontal", "superior parietal", "superior temporal",
    "supramarginal", "frontal pole", "temporal pole", "transverse temporal", "insula",
)  # fmt: skip
_FEWEST_TO_TELL, _LEAST_SHARE = 20, 0.8


def read_label_names(path: PathLike) -> dict[int, str]:
    """From a table of ids and names, or the lookup table of FreeSurfer, Slicer or ITK-SNAP."""
    with reading(path) as file:
        lines = Path(file).read_text("utf-8-sig", "replace").splitlines()
        names = dict(entry for line in lines if (entry := _entry(line.strip())))
        if not names:
            raise InputError("no line of it gives a label's id and then its name")
    return names


def names_beside(image: PathLike) -> dict[int, str]:
    """From a table that is named as the label map is, as in BIDS; empty if there is none."""
    path = Path(image)
    stem = Path(path.name.removesuffix(".gz")).stem
    for table in (path.parent / (stem + suffix) for suffix in SUFFIXES):
        if table.is_file():
            try:
                return read_label_names(table)
            except InputError:
                continue
    return {}


def freesurfer_names(ids: Collection[int]) -> dict[int, str]:
    """Empty unless the ids are plainly FreeSurfer's, and not a count from 1."""
    known = dict(_MIDLINE)
    cortex = {name: (1000 + n, 2000 + n) for n, name in enumerate(_CORTEX, 1)}
    for name, (left, right) in (_PAIRED | cortex).items():
        known |= {left: f"L {name}", right: f"R {name}"}
    names = {label: known[label] for label in ids if label in known}
    is_plain = len(names) >= max(_FEWEST_TO_TELL, _LEAST_SHARE * len(ids))
    return names if is_plain else {}


def _entry(line: str) -> tuple[int, str] | None:
    if not re.match(r"\d+[\s,]", line):
        return None
    if "\t" in line or re.match(r"\d+\s*,", line):
        cells = next(csv.reader([line], delimiter="\t" if "\t" in line else ","))
    else:
        cells = [quoted or word for quoted, word in re.findall(r'"([^"]*)"|(\S+)', line)]
    words = [cell.strip() for cell in cells if re.search(r"[^\W\d]", cell)]
    return (int(re.split(r"\D", line)[0]), words[0]) if words else None
