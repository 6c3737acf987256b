"""`features`: grey matter by voxel and by region (Shamonin 2014)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from gpureg.cohort.classification import feature_files as files
from gpureg.cohort.classification.feature_files import KINDS, FeatureFolder, grey_file
from gpureg.cohort.classification.tissue import Tissue, measure_tissue, write_modulated
from gpureg.cohort.images import StudyImage, read_labels, read_single
from gpureg.cohort.records import copy_file
from gpureg.cohort.segmentation.atlases import Atlas, admit_atlases, check_fusion, register_atlases
from gpureg.cohort.study import Study, admit
from gpureg.cohort.tables import ATLASES, SUBJECTS, Entry, read_entries
from gpureg.cohort.templates.building import DEFAULT_ROUNDS, Recipe, training
from gpureg.cohort.templates.template_space import IMAGE, TemplateSpace
from gpureg.cohort.verdicts import Judged
from gpureg.errors import InputError
from gpureg.geometry import Volume
from gpureg.io.files import PathLike
from gpureg.io.images.volumes import write_volume
from gpureg.io.tables.csv_files import write_table

DEFAULT_SMOOTHING = 4.0
_MOST_SMOOTHING = 100


@dataclass(frozen=True)
class Features(Judged):
    """`regions[id][label]` is grey matter volume over intracranial volume."""

    folder: Path
    kinds: list[str]
    subjects: list[str]
    regions: dict[str, dict[int, float]]
    failures: dict[str, str]

    def grey(self, subject: str) -> Volume:
        """A subject's modulated grey matter in template space."""
        return read_single(grey_file(self.folder, subject))

    def __str__(self) -> str:
        return f"Measured {len(self.subjects)} subjects by {' and '.join(self.kinds)}"


def features(
    subjects: PathLike,
    output: PathLike,
    *,
    kind: str | None = None,
    template: PathLike | None = None,
    atlases: PathLike | None = None,
    method: str = "iterative",
    rounds: int = DEFAULT_ROUNDS,
    fusion: str = "weighted",
    smoothing: float = DEFAULT_SMOOTHING,
    **options: Any,
) -> Features:
    """Measure each subject's grey matter, by voxel in a template's space and by region.

    Parameters
    ----------
    subjects : path
        A CSV table with the columns id and image.
    output : path
        The folder for the results. Earlier ones are replaced only when these are whole.
    kind : {"voxel", "region"}, optional
        By default both, or "voxel" where there are no regions.
    template : path, optional
        The folder of an earlier template to map the subjects into; none is then built.
    atlases : path, optional
        A table of atlases, which give regions to subjects that have no labels of their own.
    method : {"iterative", "pairwise"}
        How a template is built: "iterative" costs `rounds` + 1 deformable registrations a subject,
        and "pairwise" registers all pairs.
    rounds : int
        Rounds of the iterative template.
    fusion : {"weighted", "staple", "vote", "best"}
        How the atlases' labels are fused.
    smoothing : float
        The FWHM in millimetres by which voxel-wise features are smoothed.
    **options
        How to register, and where: see `help(gpureg.cohort)`.

    Returns
    -------
    Features
        What was measured, in its `folder`, which `classify` takes.
    """
    study, entries = Study(output, **options), read_entries(subjects, SUBJECTS)
    has_regions = atlases is not None or all("labels" in entry.files for entry in entries)
    kinds = [kind] if kind else list(KINDS[: 1 + has_regions])
    recipe = Recipe(method, rounds)
    work = Morphometry(study, entries, kinds, template, atlases, recipe, fusion, smoothing)
    names = files.RECORD, files.REGIONS, files.REGION_LABELS, files.REGION_IMAGE, IMAGE
    study.protect([*names, *(str(grey_file(Path(), e.id)) for e in entries)], entries, subjects)
    with study:
        work.measure()
        written = work.write(study.results, training(entries, work.images))
    regions = {name: work.tissues[name].regions for name in written.subjects if "region" in kinds}
    return Features(
        study.output,
        kinds,
        list(written.subjects),
        regions,
        study.failures,
        verdicts=study.verdicts,
    )


class Morphometry:
    """`measure` does what is each subject's own; `write` what depends on the training set."""

    def __init__(
        self,
        study: Study,
        entries: Sequence[Entry],
        kinds: Sequence[str],
        template: PathLike | None,
        atlases: PathLike | None,
        recipe: Recipe,
        fusion: str,
        smoothing: float,
    ) -> None:
        check_fusion(fusion)
        if unknown := set(kinds) - set(KINDS):
            raise InputError(f"unknown kind {unknown.pop()!r}: choose {' or '.join(KINDS)}", "kind")
        if not 0 <= smoothing <= _MOST_SMOOTHING:
            raise InputError(f"smoothing must be from 0 to {_MOST_SMOOTHING} mm", "smoothing")
        self._study, self._entries = study, {entry.id: entry for entry in entries}
        self._kinds, self._recipe, self._smoothing = kinds, recipe, smoothing
        self._fusion = fusion if "region" in kinds else None
        self._atlas_entries = [] if atlases is None else read_entries(atlases, ATLASES)
        if self._fusion and atlases is None and any("labels" not in e.files for e in entries):
            raise InputError("regions need atlases, or labels for every subject", "atlases")
        study.protect((), self._atlas_entries, atlases)
        self.template = None if template is None else TemplateSpace.open(template, study)
        self._atlases: list[Atlas] = []
        self.images: dict[str, StudyImage] = {}
        self.tissues: dict[str, Tissue] = {}

    @property
    def depends_on_training(self) -> bool:
        return "voxel" in self._kinds and self.template is None

    def measure(self) -> None:
        study, images = self._study, admit(self._study, self._entries.values())
        needy = {name: image for name, image in images.items() if self._needs_atlases(name)}
        self._atlases = admit_atlases(study, self._atlas_entries) if needy else []
        reached = register_atlases(study, needy, self._atlases)
        jobs = {
            name: partial(
                measure_tissue, study.store, self._entries[name], image, reached.get(name, ()),
                self._fusion, grey_file(study.scratch, name),
            )
            for name, image in images.items()
            if name in reached or name not in needy
        }  # fmt: skip
        self.tissues = study.each("Measuring grey matter", jobs)
        self.images = {name: images[name] for name in self.tissues}
        if not self.images:
            study.give_up("no subject could be measured", "subjects")

    def write(self, folder: Path, train: Mapping[str, StudyImage]) -> FeatureFolder:
        names, members = list(self.images), []
        if "voxel" in self._kinds:
            workshop = self._study.scratch / "template"
            space = self.template or self._recipe.build(self._study, train, workshop)
            names = self._write_voxels(space, workshop, folder)
            members = [member.identity for member in space.members]
        if "region" in self._kinds:
            self._write_regions(names, folder)
        identities = {name: self.images[name].identity for name in names}
        written = FeatureFolder(folder, self._kinds, identities, members)
        written.save()
        return written

    def _needs_atlases(self, name: str) -> bool:
        given = self._entries[name].files
        has_masks = any("mask" in atlas.files for atlas in self._atlas_entries)
        needs_brain = "mask" not in given and (self._fusion is not None or "grey" not in given)
        return (has_masks and needs_brain) or (self._fusion is not None and "labels" not in given)

    def _write_voxels(self, space: TemplateSpace, workshop: Path, folder: Path) -> list[str]:
        copy_file(space.image.path, folder / IMAGE)
        jobs = {
            name: partial(
                write_modulated, self.tissues[name].grey, transform, self._smoothing,
                grey_file(folder, name),
            )
            for name, transform in space.map_subjects(self._study, self.images, workshop).items()
        }  # fmt: skip
        if not (names := list(self._study.each("Modulating grey matter", jobs))):
            self._study.give_up("no subject could be mapped into the template", "subjects")
        return names

    def _write_regions(self, names: Sequence[str], folder: Path) -> None:
        tissues = {name: self.tissues[name] for name in names}
        labels = sorted({label for tissue in tissues.values() for label in tissue.regions})
        rows = [
            (name, round(tissue.icv, 3), *(f"{tissue.regions.get(i, 0):.7g}" for i in labels))
            for name, tissue in tissues.items()
        ]
        write_table(folder / files.REGIONS, ("id", "icv", *map(str, labels)), rows)
        # One labelled scan, to show the regions' weights on.
        image, shown = self.images[names[0]], self._entries[names[0]].files.get("labels")
        if shown is None:
            image, shown = self._atlases[0].image, self._atlases[0].labels
        write_volume(read_labels(shown), folder / files.REGION_LABELS)
        write_volume(image.read(), folder / files.REGION_IMAGE)
