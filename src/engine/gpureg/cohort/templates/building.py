"""`template`: a mean image that favours no subject, and each subject's map into it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpureg.cohort.images import StudyImage
from gpureg.cohort.records import copy_file
from gpureg.cohort.store import Store
from gpureg.cohort.study import Study, admit, register_pairs
from gpureg.cohort.tables import SUBJECTS, Entry, read_entries
from gpureg.cohort.templates.averaging import mean_image, mean_poses, template_grid
from gpureg.cohort.templates.template_space import (
    IMAGE,
    METHODS,
    RECORD,
    Member,
    TemplateSpace,
    all_pairs,
    map_between,
    map_by_pairs,
    posed_mean,
    transform_file,
)
from gpureg.errors import InputError
from gpureg.geometry import Grid, Volume
from gpureg.io.files import PathLike
from gpureg.io.images.volumes import read_volume, write_volume
from gpureg.io.transforms.native import read_native
from gpureg.transforms.chain import chain
from gpureg.transforms.field import DenseField
from gpureg.transforms.measures import displacement
from gpureg.transforms.transform import Transform

DEFAULT_ROUNDS = 3


@dataclass(frozen=True)
class Template:
    """`members` built the template; `subjects` are all those that were mapped into it."""

    folder: Path
    members: list[str]
    subjects: list[str]
    failures: dict[str, str]

    @property
    def image(self) -> Volume:
        return read_volume(self.folder / IMAGE)

    def transform(self, subject: str) -> Transform:
        """The template is its fixed image, so `apply` carries the subject's data into it."""
        return read_native(transform_file(self.folder, subject))

    def __str__(self) -> str:
        return f"Mapped {len(self.subjects)} subjects into a template of {len(self.members)}"


def template(
    subjects: PathLike,
    output: PathLike,
    *,
    method: str = "iterative",
    rounds: int = DEFAULT_ROUNDS,
    template: PathLike | None = None,
    **options: Any,
) -> Template:
    """Build a template from a table's training subjects, and map every subject into it.

    Parameters
    ----------
    subjects : path
        A CSV table with the columns id and image.
    output : path
        The folder for the results. Earlier ones are replaced only when these are whole.
    method : {"iterative", "pairwise"}
        How a template is built: "iterative" costs `rounds` + 1 deformable registrations a subject,
        and "pairwise" registers all pairs.
    rounds : int
        Rounds of the iterative template.
    template : path, optional
        The folder of an earlier template to map the subjects into; none is then built.
    **options
        How to register, and where: see `help(gpureg.cohort)`.

    Returns
    -------
    Template
        Its `folder` holds the mean image and each subject's transform.
    """
    recipe, study = Recipe(method, rounds), Study(output, **options)
    entries = read_entries(subjects, SUBJECTS)
    space = None if template is None else TemplateSpace.open(template, study)
    if template is not None and Path(template).resolve() == study.output.resolve():
        raise InputError(f"{output} holds the template: choose another output", "output")
    study.protect((IMAGE, RECORD), entries, subjects)
    with study:
        images = admit(study, entries)
        space = space or recipe.build(study, training(entries, images), study.results)
        files = space.map_subjects(study, images, study.results)
        if not files:
            study.give_up("no subject could be mapped", "subjects")
        for name, file in files.items():
            copy_file(file, transform_file(study.results, name))
        space.save(study.results, study.store, {name: images[name] for name in files})
    return Template(study.output, sorted(m.id for m in space.members), list(files), study.failures)


def training(entries: Sequence[Entry], images: Mapping[str, StudyImage]) -> dict[str, StudyImage]:
    return {e.id: images[e.id] for e in entries if e.id in images and e.set != "test"}


@dataclass(frozen=True)
class Recipe:
    method: str
    rounds: int

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            message = f"unknown method {self.method!r}: choose {' or '.join(METHODS)}"
            raise InputError(message, "method")
        if self.rounds < 1:
            raise InputError(f"rounds must be 1 or more, not {self.rounds}", "rounds")

    def build(self, study: Study, images: Mapping[str, StudyImage], folder: Path) -> TemplateSpace:
        cohort = _Cohort(study, images)
        if self.method == "pairwise":
            return _pairwise(study, cohort, folder)
        return _iterative(study, cohort, self.rounds, folder)


class _Cohort:
    """The members that are still in, in the order of their content and not of the table."""

    def __init__(self, study: Study, images: Mapping[str, StudyImage]) -> None:
        self._study = study
        self.images = dict(sorted(images.items(), key=lambda item: item[1].identity))
        self.poses: dict[str, np.ndarray] = {}
        self.drop({})

    def drop(self, reasons: Mapping[str, str]) -> None:
        for name, reason in reasons.items():
            self._study.leave_out(name, reason)
            del self.images[name]
            self.poses.pop(name, None)
        if len(self.images) < 2:
            self._study.give_up("a template needs two training subjects or more", "subjects")

    def anchor(self) -> StudyImage:
        """The subject of middling size. It is only a start, and leaves no bias."""
        by_size = sorted(self.images.values(), key=lambda image: image.region.extent.prod())
        return by_size[len(by_size) // 2]

    def register_to(self, reference: StudyImage, doing: str, store: Store) -> None:
        failed = register_pairs(self._study, doing, all_pairs({"": reference}, self.images), store)
        self.drop({name: reason for (_, name), reason in failed.items()})

    def settle(self, anchor: StudyImage, store: Store) -> Grid:
        """Find the poses and the template's grid from the anchor's registrations."""
        images = list(self.images.values())
        matches = [
            np.eye(4) if image.digest == anchor.digest else store.linear_part(anchor, image)
            for image in images
        ]
        poses = mean_poses(images, matches)
        self.poses = dict(zip(self.images, poses, strict=True))
        return template_grid(images, matches, poses)

    def members(self) -> list[Member]:
        return [Member(n, i.source, i.identity, self.poses[n]) for n, i in self.images.items()]


def _pairwise(study: Study, cohort: _Cohort, folder: Path) -> TemplateSpace:
    failed = register_pairs(study, "Registering all pairs", all_pairs(cohort.images, cohort.images))
    while failed:
        worst = Counter(name for pair in failed for name in pair).most_common(1)[0][0]
        cohort.drop({worst: next(reason for pair, reason in failed.items() if worst in pair)})
        failed = {pair: reason for pair, reason in failed.items() if worst not in pair}
    grid, images = cohort.settle(cohort.anchor(), study.store), cohort.images
    files = map_by_pairs(study, images, images, list(cohort.poses.values()), grid, folder)
    mapped = {images[name]: file for name, file in files.items()}
    if not mapped:
        study.give_up("no subject could be mapped", "subjects")
    image = study.one("Averaging the images", _mean_through_files, mapped, grid, folder / IMAGE)
    known = {subject.identity: file for subject, file in mapped.items()}
    return TemplateSpace("pairwise", image, cohort.members(), known)


def _iterative(study: Study, cohort: _Cohort, rounds: int, folder: Path) -> TemplateSpace:
    """Register all to the mean so far, and move that to their mean shape. Round 0 is linear."""
    reference, store = cohort.anchor(), study.store.linear_only()
    cohort.register_to(reference, "Aligning the subjects", store)
    grid = cohort.settle(reference, store)
    for number in range(rounds + 1):
        if number:
            store = study.store
            cohort.register_to(reference, f"Template round {number} of {rounds}", store)
        file = folder / IMAGE if number == rounds else study.scratch / f"round{number}.nii"
        members, poses = list(cohort.images.values()), list(cohort.poses.values())
        reference = study.one(
            "Averaging the images", _next_mean, store, reference, members, poses, grid, file
        )
    return TemplateSpace("iterative", reference, cohort.members())


def _next_mean(
    store: Store,
    reference: StudyImage,
    members: list[StudyImage],
    poses: list[np.ndarray],
    grid: Grid,
    file: Path,
) -> StudyImage:
    back = posed_mean(store, reference, members, poses).inverse()
    back = DenseField.from_world(grid, displacement(back, grid))
    maps = (chain(back, map_between(store, reference, member)) for member in members)
    write_volume(mean_image(members, maps, grid), file)
    return StudyImage.at(file)


def _mean_through_files(mapped: dict[StudyImage, Path], grid: Grid, file: Path) -> StudyImage:
    maps = (read_native(transform).map for transform in mapped.values())
    write_volume(mean_image(list(mapped), maps, grid), file)
    return StudyImage.at(file)
