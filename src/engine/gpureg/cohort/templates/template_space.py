"""A finished template, its folder, and the mapping of subjects into it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gpureg.cohort.images import StudyImage
from gpureg.cohort.records import copy_file, record_at, write_record
from gpureg.cohort.store import Store
from gpureg.cohort.study import Study, register_pairs
from gpureg.cohort.tables import is_file_name
from gpureg.cohort.templates.averaging import mean_map
from gpureg.cohort.verdicts import badness, judge, verdict_from
from gpureg.errors import InputError
from gpureg.geometry import Grid
from gpureg.io.files import PathLike
from gpureg.io.transforms.native import read_native, save_transform
from gpureg.quality.measures.verdict import Verdict
from gpureg.run.preset_files import preset_from_table, preset_to_table
from gpureg.transforms.affine import Affine
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.chain import chain
from gpureg.transforms.transform import Transform

METHODS = ("iterative", "pairwise")
IMAGE, RECORD, TRANSFORMS = "template.nii.gz", "template.json", "transforms"


@dataclass(frozen=True, eq=False)
class Member:
    """A subject that the template was built from. `pose` turns it to the mean orientation.

    `verdict` is against the mean of the other members: in the template, even noise finds itself.
    """

    id: str
    source: Path
    identity: str
    pose: np.ndarray
    verdict: Verdict | None = None

    @classmethod
    def from_record(cls, kept: Mapping[str, Any]) -> Member:
        verdict = verdict_from(kept["verdict"]) if kept.get("verdict") else None
        pose = Affine(kept["pose"]).matrix
        return cls(str(kept["id"]), Path(kept["image"]), str(kept["identity"]), pose, verdict)

    def record(self) -> dict[str, Any]:
        return {
            "id": self.id,
            "image": str(self.source),
            "identity": self.identity,
            "pose": self.pose.tolist(),
            "verdict": self.verdict and self.verdict.report(),
        }


@dataclass(frozen=True, eq=False)
class TemplateSpace:
    """`mapped` has the transform files that exist already, by their subjects' identities."""

    method: str
    image: StudyImage
    members: Sequence[Member]
    mapped: Mapping[str, Path] = field(default_factory=dict)

    @classmethod
    def open(cls, folder: PathLike, study: Study) -> TemplateSpace:
        """From here on the study registers as the template's did."""
        folder = Path(folder).absolute()
        with record_at(folder / RECORD, "template") as record:
            method, preset, n4 = record["method"], preset_from_table(record["preset"]), record["n4"]
            members = [Member.from_record(kept) for kept in record["members"]]
            names, was_automatic = record["mapped"], record.get("automatic") is True
            if method not in METHODS or not members or not all(map(is_file_name, names.values())):
                raise InputError("it is damaged")
        if study.is_method_chosen and (study.store.preset.stages, study.store.n4) != (
            preset.stages,
            n4,
        ):
            raise InputError(
                f"the template in {folder} was built with other stages, settings or bias "
                "correction: leave those options out, and its own are used",
                "template",
            )
        is_automatic = was_automatic and study.store.is_automatic
        study.store = replace(study.store, preset=preset, n4=bool(n4), is_automatic=is_automatic)
        files = {identity: transform_file(folder, name) for identity, name in names.items()}
        mapped = {identity: file for identity, file in files.items() if file.exists()}
        return cls(method, StudyImage.at(folder / IMAGE), members, mapped)

    def save(self, folder: Path, store: Store, subjects: Mapping[str, StudyImage]) -> None:
        """`subjects` are those whose transforms are in the folder."""
        copy_file(self.image.path, folder / IMAGE)
        write_record(
            folder / RECORD, method=self.method, preset=preset_to_table(store.preset), n4=store.n4,
            automatic=store.is_automatic, members=[member.record() for member in self.members],
            mapped={image.identity: name for name, image in subjects.items()},
        )  # fmt: skip

    def map_subjects(
        self, study: Study, subjects: Mapping[str, StudyImage], folder: Path
    ) -> dict[str, Path]:
        """Each subject's transform file, with the template as the fixed image. Each is judged."""
        new = {name: image for name, image in subjects.items() if image.identity not in self.mapped}
        found = {name: self.mapped[subjects[name].identity] for name in subjects if name not in new}
        if new and self.method == "pairwise":
            members, poses = self._member_images(study), [member.pose for member in self.members]
            found |= map_by_pairs(study, new, members, poses, self.image.grid, folder)
        # These come from no registration to the template, or from none in this study.
        jobs = {
            name: partial(_judge_file, study.store, self.image, subjects[name], file)
            for name, file in found.items()
        }
        verdicts = study.each("Judging the transforms", jobs)
        for name, verdict in verdicts.items():
            self._note(study, name, subjects[name], verdict)
        found = {name: found[name] for name in verdicts}
        if new and self.method != "pairwise":
            found |= self._map_directly(study, new, folder)
        return {name: found[name] for name in subjects if name in found}

    def _note(self, study: Study, name: str, subject: StudyImage, verdict: Verdict) -> None:
        own = [m.verdict for m in self.members if m.verdict and m.identity == subject.identity]
        study.note(name, max([verdict, *own], key=badness))

    def _map_directly(
        self, study: Study, new: dict[str, StudyImage], folder: Path
    ) -> dict[str, Path]:
        pairs = {("", name): (self.image, image) for name, image in new.items()}
        verdicts, failures = register_pairs(study, "Mapping the subjects", pairs)
        for (_, name), verdict in verdicts.items():
            self._note(study, name, new[name], verdict)
        for (_, name), reason in failures.items():
            study.leave_out(name, reason)
            del new[name]
        jobs = {
            name: partial(
                _save_direct, study.store, self.image, image, transform_file(folder, name)
            )
            for name, image in new.items()
        }
        return study.each("Writing the transforms", jobs)

    def _member_images(self, study: Study) -> dict[str, StudyImage]:
        jobs = {member: partial(study.store.admit, member.source) for member in self.members}
        outcomes = study.run("Reading the template's subjects", jobs)
        for member, outcome in outcomes.items():
            if outcome.failure or outcome.value.identity != member.identity:
                reason = outcome.failure or f"{member.source} has changed"
                message = f"a pairwise template needs the images that it was built from: {reason}"
                raise InputError(message, "template")
        return {member.id: outcome.value for member, outcome in outcomes.items()}


def map_by_pairs(
    study: Study,
    subjects: Mapping[str, StudyImage],
    members: Mapping[str, StudyImage],
    poses: Sequence[np.ndarray],
    grid: Grid,
    folder: Path,
) -> dict[str, Path]:
    """Register each subject to every member, average the transforms, and invert the mean."""
    verdicts, failed = register_pairs(study, "Registering all pairs", all_pairs(subjects, members))
    for (fixed, moving), verdict in verdicts.items():
        study.note(f"{moving} to {fixed}", verdict)
    reasons = {name: reason for (name, _), reason in failed.items()}
    for name, reason in reasons.items():
        study.leave_out(name, reason)
    write = partial(_save_inverse_mean, study.store, list(members.values()), poses, grid)
    jobs = {
        name: partial(write, image, transform_file(folder, name))
        for name, image in subjects.items()
        if name not in reasons
    }
    return study.each("Averaging the transforms", jobs)


def all_pairs(
    fixed: Mapping[str, StudyImage], moving: Mapping[str, StudyImage]
) -> dict[tuple[str, str], tuple[StudyImage, StudyImage]]:
    return {
        (a, b): (fixed[a], moving[b])
        for a in fixed
        for b in moving
        if fixed[a].digest != moving[b].digest
    }


def map_between(store: Store, fixed: StudyImage, moving: StudyImage) -> SpatialMap:
    return Affine() if fixed.digest == moving.digest else store.transform(fixed, moving).map


def posed_mean(
    fixed: StudyImage, maps: Iterable[SpatialMap], poses: Sequence[np.ndarray]
) -> SpatialMap:
    """The map from `fixed` to the members' mean shape, by its `maps` (Shamonin's equation 5)."""
    posed = (chain(each, Affine(pose)) for each, pose in zip(maps, poses, strict=True))
    return mean_map(posed, fixed.region)


def transform_file(folder: Path, name: str) -> Path:
    return folder / TRANSFORMS / f"{name}.gpureg"


def _save_inverse_mean(
    store: Store,
    members: Sequence[StudyImage],
    poses: Sequence[np.ndarray],
    grid: Grid,
    subject: StudyImage,
    file: Path,
) -> Path:
    maps = (map_between(store, subject, member) for member in members)
    to_template = posed_mean(subject, maps, poses)
    save_transform(Transform(to_template.inverse(), grid, subject.grid), file)
    return file


def _judge_file(store: Store, template: StudyImage, subject: StudyImage, file: Path) -> Verdict:
    return judge(read_native(file), store.preset, template.read(), subject.read())


def _save_direct(store: Store, template: StudyImage, subject: StudyImage, file: Path) -> Path:
    save_transform(store.transform(template, subject), file)
    return file
