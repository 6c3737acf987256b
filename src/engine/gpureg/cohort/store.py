"""Finished registrations, kept under the content of their inputs and their parameters."""

import hashlib
import json
import zipfile
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

import gpureg
from gpureg.cohort.bias import without_bias
from gpureg.cohort.images import StudyImage
from gpureg.cohort.packing import pack, unpack
from gpureg.cohort.records import record_at, write_record
from gpureg.cohort.verdicts import judge, verdict_from
from gpureg.errors import InputError
from gpureg.execute.cards import card_turn
from gpureg.execute.jobs import pulse
from gpureg.io.images.volumes import write_volume
from gpureg.quality.measures.verdict import Verdict
from gpureg.run.api import Source, read_request
from gpureg.run.preset import Preset
from gpureg.run.preset_files import preset_to_table
from gpureg.run.registration import Registration
from gpureg.run.request import plan
from gpureg.run.result import Result
from gpureg.transforms.affine import Affine
from gpureg.transforms.transform import Transform

_KEY_VERSION = 1
"""The preset format that keys are made from. Another would lose every stored registration."""

_VERDICT = ".verdict.json"
"""It lies beside its entry, which therefore stays as any release that shares the store wrote it."""

_LATER_PARAMETERS = {
    ("currents", "landmark_weight"): 1.0,
    ("flow", "axis"): "all",
    ("flow", "symmetric"): False,
    ("currents", "overlap"): "find",
    **{(name, "shape_weight"): 1.0 for name in ("translation", "rigid", "similarity", "affine")},
}
"""Parameters that keys did not always have, each with the value at which it is left out of them."""


@dataclass(frozen=True)
class Store:
    """A folder, and the way that pairs are registered into it. Many processes may share it.

    Transforms are always read back from the folder, so a resumed study equals an unbroken one.

    With `is_automatic`, each pair's stages are chosen for it, and `preset` is the plain recipe. An
    entry of that recipe serves if it was judged good; no other does.
    """

    folder: Path
    preset: Preset
    n4: bool
    backend: str
    device: int | None = None
    is_automatic: bool = False

    @property
    def plain(self) -> "Store":
        """The same folder with `preset` as it stands, and no search."""
        return replace(self, is_automatic=False)

    def admit(self, path: Path) -> StudyImage:
        """Check an image. With `n4`, its corrected copy stands for it from here on."""
        image = StudyImage.at(path)
        if not self.n4:
            return image
        corrected = self.folder / "n4" / f"{_key(image.digest)}.nii.gz"
        if not corrected.exists():
            write_volume(without_bias(image.read()), corrected)
        return replace(
            StudyImage.at(corrected), grid=image.grid, source=path, identity=image.digest
        )

    def key(self, *contents: object) -> str:
        table = preset_to_table(replace(self.preset.without_decisions(), description=""))
        for stage in table["stages"]:
            for (method, name), value in _LATER_PARAMETERS.items():
                if stage["method"] == method and stage.get(name) == value:
                    del stage[name]
        return _key(table | {"version": _KEY_VERSION}, *["auto"] * self.is_automatic, *contents)

    def keeper_of(self, result: Result) -> "Store":
        """Whose key a result gets: the plain recipe's, if `auto` came to that and did well."""
        is_plain = replace(self, preset=result.preset).key() == self.key()
        return self.plain if is_plain and result.verdict.level == "good" else self

    def register(self, fixed: StudyImage, moving: StudyImage) -> None:
        """Unless it is done already. An entry that has no verdict yet is only judged."""
        if self.is_automatic and not self.has(fixed, moving) and self.plain.has(fixed, moving):
            self.plain.register(fixed, moving)
        if not self.has(fixed, moving):
            result = self.run(fixed.read(), moving.read())
            file = self.keeper_of(result)._own_file(fixed, moving)
            write_record(file.with_suffix(_VERDICT), **result.verdict.report())
            pack(result.transform.map, file)
        elif self.verdict(fixed, moving) is None:
            verdict = judge(self.transform(fixed, moving), self.preset, fixed.read(), moving.read())
            write_record(self._file(fixed, moving).with_suffix(_VERDICT), **verdict.report())

    def run(self, fixed: Source, moving: Source, **inputs: Any) -> Result:
        """Register a pair in this store's way, without keeping it. Only the run waits for a GPU."""
        preset = None if self.is_automatic else self.preset
        request = read_request(fixed, moving, **inputs)
        # The study warns of a bad verdict, by the pair's name.
        request = replace(request, preset=preset, seed=self.preset.seed, warns_of_verdict=False)
        with card_turn(self.backend, self.device) as device:
            request = replace(request, backend=self.backend, device=device)
            return Registration(plan(request), lambda now: pulse(now.fraction_done)).run()

    def has(self, fixed: StudyImage, moving: StudyImage) -> bool:
        return zipfile.is_zipfile(self._file(fixed, moving))

    def verdict(self, fixed: StudyImage, moving: StudyImage) -> Verdict | None:
        """`None` if the pair has not been registered, or not been judged."""
        return _verdict_on(self._file(fixed, moving))

    def transform(self, fixed: StudyImage, moving: StudyImage) -> Transform:
        file = self._file(fixed, moving)
        try:
            return Transform(unpack(file), fixed.grid, moving.grid)
        except InputError:
            # Damaged since it was written: do it again.
            file.unlink(missing_ok=True)
            self.register(fixed, moving)
            return Transform(unpack(self._file(fixed, moving)), fixed.grid, moving.grid)

    def linear_part(self, fixed: StudyImage, moving: StudyImage) -> np.ndarray:
        """The matrix that the linear stages at the start had found."""
        try:
            last = unpack(self._file(fixed, moving), only_last=True)
        except InputError:
            self.transform(fixed, moving)
            last = unpack(self._file(fixed, moving), only_last=True)
        return last.matrix if isinstance(last, Affine) else np.eye(4)

    def linear_only(self) -> "Store":
        """The same folder with the preset's linear stages alone, if it has any."""
        stages = tuple(stage for stage in self.preset.stages if stage.is_linear)
        return replace(self.plain, preset=Preset(stages, self.preset.seed)) if stages else self

    def _file(self, fixed: StudyImage, moving: StudyImage) -> Path:
        own = self._own_file(fixed, moving)
        if not self.is_automatic or zipfile.is_zipfile(own):
            return own
        verdict = _verdict_on(plain := self.plain._own_file(fixed, moving))
        return plain if verdict is not None and verdict.level == "good" else own

    def _own_file(self, fixed: StudyImage, moving: StudyImage) -> Path:
        key = self.key(fixed.digest, moving.digest)
        return self.folder / key[:2] / f"{key}.zip"


def _verdict_on(entry: Path) -> Verdict | None:
    if zipfile.is_zipfile(entry):
        with suppress(InputError), record_at(entry.with_suffix(_VERDICT)) as record:
            return verdict_from(record)
    return None


def _key(*parts: object) -> str:
    text = json.dumps([gpureg.__version__, *parts], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:32]
