"""The meshes of a morphometric study, and its templates, checked before any work starts."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gpureg.cohort.tables import is_file_name
from gpureg.errors import InputError
from gpureg.geometry import Points, Shape
from gpureg.geometry.nearest import Projector
from gpureg.geometry.pairing import paired
from gpureg.io.files import PathLike, suffix_of
from gpureg.io.items import read
from gpureg.io.shapes.shape_files import SUFFIXES
from gpureg.problem.shape_checks import check_pair

_FURTHEST = 0.05  # of a template's size, for the median landmark


@dataclass(frozen=True)
class Template:
    """`files` are those of its mesh and its `landmarks`, which are in the first one's order."""

    files: tuple[Path, Path]
    landmarks: Points


def specimens_in(places: PathLike | Iterable[PathLike]) -> dict[str, Path]:
    """The files by id. Of a folder, those count that have a mesh's ending and are not hidden."""
    files: list[Path] = []
    for place in map(Path, [places] if isinstance(places, str | os.PathLike) else places):
        if not place.exists():
            raise InputError(f"there is no file or folder {place}", "specimens")
        listed = sorted(place.glob("[!.]*")) if place.is_dir() else [place]
        files += [file for file in listed if file == place or suffix_of(file, SUFFIXES)]
    found: dict[str, Path] = {}
    for file in dict.fromkeys(file.absolute() for file in files):
        name = file.name[: len(file.name) - len(suffix_of(file, (".surf.gii", *SUFFIXES)) or "")]
        if not is_file_name(name):
            raise InputError(f"the name of {file} cannot be an id: rename it", "specimens")
        # Ids name files, and many file systems ignore case.
        for other in (found[known] for known in found if known.casefold() == name.casefold()):
            raise InputError(f"{other} and {file} would have the same id: rename one", "specimens")
        found[name] = file
    if not found:
        raise InputError("there are no meshes among the specimens", "specimens")
    return found


def read_surface(file: Path, space: str | None) -> Shape:
    if not isinstance(shape := read(file, space=space), Shape):
        raise InputError(f"{file} is an image, not a mesh")
    check_pair(1, shape, shape)
    return shape


def read_templates(given: Iterable[Sequence[PathLike]], space: str | None) -> list[Template]:
    templates: list[Template] = []
    for entry in given:
        if isinstance(entry, str | os.PathLike) or len(entry) != 2:
            raise InputError("give each template as a mesh and its landmarks", "templates")
        mesh, marks = (Path(path).absolute() for path in entry)
        if not isinstance(points := read(marks, space=space), Points) or not len(points.vertices):
            raise InputError(f"{marks} holds no landmarks", "templates")
        _check_on_surface(points, read_surface(mesh, space))
        if templates:
            points = _in_order_of(templates[0].landmarks, points)
        names = points.labels or [""] * len(points.vertices)
        labels = tuple(name or str(number) for number, name in enumerate(names, 1))
        templates.append(Template((mesh, marks), replace(points, labels=labels)))
    if not templates:
        raise InputError("give at least one template: a mesh and its landmarks", "templates")
    return templates


def _in_order_of(first: Points, points: Points) -> Points:
    count = len(first.vertices)
    if len(points.vertices) == count and len((found := paired(first, points)[1]).vertices) == count:
        return found
    raise InputError(f"{points.name} does not have the landmarks of {first.name}", "templates")


def _check_on_surface(points: Points, surface: Shape) -> None:
    projector, limit = Projector(surface), _FURTHEST * np.ptp(surface.vertices, axis=0).max()
    if (gap := np.median(projector.distances(points.vertices))) > limit:
        is_turned = np.median(projector.distances(points.vertices * (-1, -1, 1))) <= limit
        advice = "they would fit with RAS and LPS swapped" if is_turned else "check their units"
        raise InputError(
            f"the landmarks {points.name} lie {gap:.3g} mm off {surface.name}: {advice}",
            "templates",
        )
