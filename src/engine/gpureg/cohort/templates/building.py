"""`template`: a mean image that favours no subject, and each subject's map into it."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from gpureg.cohort.images import StudyImage
from gpureg.cohort.records import copy_file
from gpureg.cohort.store import Store
from gpureg.cohort.study import Study, admit, register_pairs
from gpureg.cohort.tables import SUBJECTS, Entry, read_entries
from gpureg.cohort.templates.averaging import mean_image, mean_of_others, mean_poses, template_grid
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
from gpureg.cohort.verdicts import Judged, judge
from gpureg.errors import InputError
from gpureg.geometry import Grid, Volume
from gpureg.io.files import PathLike
from gpureg.io.images.volumes import read_volume, write_volume
from gpureg.io.transforms.native import read_native, save_transform
from gpureg.quality.measures.verdict import Verdict
from gpureg.run.preset import Preset
from gpureg.transforms.affine import Affine
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.chain import chain
from gpureg.transforms.field import DenseField
from gpureg.transforms.measures import displacement
from gpureg.transforms.transform import Transform

DEFAULT_ROUNDS = 3

_LazyMap: TypeAlias = Callable[[], SpatialMap]
"""A map that is read when it is needed, so that only one is in memory."""


@dataclass(frozen=True)
class Template(Judged):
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
        Its `folder` holds the mean image and each subject's transform. `verdicts` says whether each
        subject lies on the template, and `bad_pairs` has those that are not good.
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
    members = sorted(member.id for member in space.members)
    return Template(study.output, members, list(files), study.failures, verdicts=study.verdicts)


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

    def register_to(
        self, reference: StudyImage, doing: str, store: Store, only: Iterable[str] | None = None
    ) -> list[str]:
        """Returns those whose verdict is not good."""
        images = self.images if only is None else {name: self.images[name] for name in only}
        done = register_pairs(self._study, doing, all_pairs({"": reference}, images), store)
        self.drop({name: reason for (_, name), reason in done.failures.items()})
        return [name for (_, name), verdict in done.verdicts.items() if verdict.level != "good"]

    def matches(
        self, anchor: StudyImage, store: Store, searched: Sequence[str] = ()
    ) -> list[np.ndarray]:
        """The linear map from the anchor to each member. The study's store has the `searched`."""
        return [
            np.eye(4)
            if image.digest == anchor.digest
            else (self._study.store if name in searched else store).linear_part(anchor, image)
            for name, image in self.images.items()
        ]

    def settle(self, matches: list[np.ndarray]) -> Grid:
        """Find the poses and the template's grid."""
        images = list(self.images.values())
        poses = mean_poses(images, matches)
        self.poses = dict(zip(self.images, poses, strict=True))
        return template_grid(images, matches, poses)

    def maps_from(self, reference: StudyImage, store: Store) -> list[_LazyMap]:
        return [partial(map_between, store, reference, image) for image in self.images.values()]

    def members(self, mean: StudyImage, maps: Mapping[str, _LazyMap]) -> list[Member]:
        """`maps` are those through which they went into the mean."""
        within, preset = [self.images[name] for name in maps], self._study.store.preset
        jobs = {
            name: partial(_judge_by_others, preset, mean, within, self.images[name], read)
            for name, read in maps.items()
        }
        verdicts = self._study.each("Judging each subject by the others", jobs)
        return [
            Member(name, image.source, image.identity, self.poses[name], verdicts.get(name))
            for name, image in self.images.items()
        ]


def _pairwise(study: Study, cohort: _Cohort, folder: Path) -> TemplateSpace:
    pairs = all_pairs(cohort.images, cohort.images)
    failed = register_pairs(study, "Registering all pairs", pairs).failures
    while failed:
        worst = Counter(name for pair in failed for name in pair).most_common(1)[0][0]
        cohort.drop({worst: next(reason for pair, reason in failed.items() if worst in pair)})
        failed = {pair: reason for pair, reason in failed.items() if worst not in pair}
    grid, images = cohort.settle(cohort.matches(cohort.anchor(), study.store)), cohort.images
    files = map_by_pairs(study, images, images, list(cohort.poses.values()), grid, folder)
    mapped = {images[name]: file for name, file in files.items()}
    if not mapped:
        study.give_up("no subject could be mapped", "subjects")
    image = study.one("Averaging the images", _mean_through_files, mapped, grid, folder / IMAGE)
    known = {subject.identity: file for subject, file in mapped.items()}
    members = cohort.members(image, {name: partial(_map_in, file) for name, file in files.items()})
    return TemplateSpace("pairwise", image, members, known)


def _iterative(study: Study, cohort: _Cohort, rounds: int, folder: Path) -> TemplateSpace:
    """Register all to the mean so far, and move that to their mean shape. Round 0 is linear.

    Under `auto`, a subject that the linear stages do not place gets a whole search, of which round
    0 takes the linear part. Later rounds start from the headers again, so they may search too.
    """
    reference, linear = cohort.anchor(), study.store.linear_only()
    unplaced = cohort.register_to(reference, "Aligning the subjects", linear)
    searched = unplaced if study.store.is_automatic else []
    cohort.register_to(reference, "Searching for poses", study.store, searched)
    matches = cohort.matches(reference, linear, searched)
    grid, maps = cohort.settle(matches), cohort.maps_from(reference, linear)
    if searched:
        maps = [partial(Affine, matrix) for matrix in matches]
    back = study.scratch / "back.gpureg"
    for number in range(rounds + 1):
        if number:
            cohort.register_to(reference, f"Template round {number} of {rounds}", study.store)
            maps = cohort.maps_from(reference, study.store)
        file = folder / IMAGE if number == rounds else study.scratch / f"round{number}.nii"
        members, poses = list(cohort.images.values()), list(cohort.poses.values())
        reference = study.one(
            "Averaging the images", _next_mean, reference, members, maps, poses, grid, back, file
        )
    whole = {n: partial(_map_in, back, read) for n, read in zip(cohort.images, maps, strict=True)}
    return TemplateSpace("iterative", reference, cohort.members(reference, whole))


def _next_mean(
    reference: StudyImage,
    members: list[StudyImage],
    maps: list[_LazyMap],
    poses: list[np.ndarray],
    grid: Grid,
    back_file: Path,
    file: Path,
) -> StudyImage:
    """`back_file` gets the map from the new mean to `reference`."""
    back = posed_mean(reference, (read() for read in maps), poses).inverse()
    back = DenseField.from_world(grid, displacement(back, grid))
    save_transform(Transform(back, grid, reference.grid), back_file)
    write_volume(mean_image(members, (chain(back, read()) for read in maps), grid), file)
    return StudyImage.at(file)


def _map_in(file: Path, *further: _LazyMap) -> SpatialMap:
    return chain(read_native(file).map, *(read() for read in further))


def _judge_by_others(
    preset: Preset, mean: StudyImage, members: list[StudyImage], own: StudyImage, read: _LazyMap
) -> Verdict:
    transform = Transform(read(), mean.grid, own.grid)
    others = mean_of_others(mean.read(), members, own, transform.map)
    return judge(transform, preset, others, own.read())


def _mean_through_files(mapped: dict[StudyImage, Path], grid: Grid, file: Path) -> StudyImage:
    maps = (read_native(transform).map for transform in mapped.values())
    write_volume(mean_image(list(mapped), maps, grid), file)
    return StudyImage.at(file)
