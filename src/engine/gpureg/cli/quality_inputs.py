"""The files that `evaluate` and `figure` are given, read when they are needed."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from gpureg.errors import InputError, warn
from gpureg.geometry import Grid, Points, Shape, Volume
from gpureg.io.images.volumes import split_series
from gpureg.io.items import read
from gpureg.io.transforms.transform_files import load_transform
from gpureg.quality.measures.evaluation import Evaluation, evaluate
from gpureg.quality.pictures.panels import Subject
from gpureg.run.preset_files import load_preset, preset_to_table
from gpureg.run.report_file import read_report
from gpureg.run.result import FILE_NAMES, PRESET, REPORT, TRANSFORM
from gpureg.transforms.transform import Transform

T = TypeVar("T", Volume, Shape, Points)
Paths = tuple[Path, Path]


@dataclass
class QualityInputs:
    """`source` is a result folder or a transform; `fixed` and `moving` replace those on record."""

    source: Path | None
    fixed: Path | None = None
    moving: Path | None = None
    labels: Paths | None = None
    landmarks: Paths | None = None
    shape: Paths | None = None
    frames: tuple[int, int] | None = None
    space: str | None = None
    tool: str | None = None

    def __post_init__(self) -> None:
        self._folder = self.source if self.source and self.source.is_dir() else None
        if self._folder and not (self._folder / TRANSFORM).exists():
            raise InputError(f"{self._folder} is not a result folder: it has no {TRANSFORM}")
        self._items: dict[str, Volume | Shape] = {}

    @property
    def paths(self) -> list[Path | None]:
        """Everything that an output must not replace."""
        own = [self._folder / name for name in FILE_NAMES] if self._folder else [self.source]
        pairs = (*(self.labels or ()), *(self.landmarks or ()), *(self.shape or ()))
        return [*own, self.fixed, self.moving, *map(Path, self._sources.values()), *pairs]

    def evaluation(self) -> Evaluation:
        fixed = None
        if self._path("fixed") and self._path("fixed", must_exist=True):
            fixed = self._item("fixed")
        elif self._path("fixed"):
            warn("the fixed image has moved, so folds are counted over its whole grid: use --fixed")
        image = fixed if isinstance(fixed, Volume) else None
        return evaluate(self._transform, labels=self._labels, landmarks=self._points, fixed=image)

    def subject(self) -> Subject:
        assert self._transform is not None
        fixed, moving = self._item("fixed"), self._item("moving")
        shapes = [pair for pair in (self._pair(Shape, "shape"), self._points) if pair]
        if isinstance(fixed, Shape) and isinstance(moving, Shape):
            return Subject(self._transform, None, self._labels, ((fixed, moving), *shapes))
        if not isinstance(fixed, Volume) or not isinstance(moving, Volume):
            raise InputError("--fixed and --moving must be two images, or two shapes")
        if self.frames is None and any(v.frame_count > 1 and not v.rgb for v in (fixed, moving)):
            warn("the first frame of a series is shown: choose another with --frames")
        return Subject(self._transform, (fixed, moving), self._labels, tuple(shapes))

    def run_record(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The report and the preset."""
        if self._folder is None:
            raise InputError(f"an HTML report needs a result folder, and {self.source} is not one")
        preset = preset_to_table(load_preset(self._folder / PRESET))
        return read_report(self._folder / REPORT), preset

    @cached_property
    def _sources(self) -> dict[str, str]:
        if self._folder is None or not (self._folder / REPORT).exists():
            return {}
        return read_report(self._folder / REPORT)["sources"]

    @cached_property
    def _transform(self) -> Transform | None:
        if self.source is None:
            return None
        if self._folder:
            return load_transform(self._folder / TRANSFORM)
        fixed, moving = self._given_grids()
        return load_transform(self.source, fixed=fixed, moving=moving, tool=self.tool)

    @cached_property
    def _labels(self) -> tuple[Volume, Volume] | None:
        return self._pair(Volume, "labels")

    @cached_property
    def _points(self) -> tuple[Points, Points] | None:
        return self._pair(Points, "landmarks")

    def _given_grids(self) -> list[Grid | None]:
        return [
            getattr(self._item(role), "grid", None) if getattr(self, role) else None
            for role in ("fixed", "moving")
        ]

    def _pair(self, kind: type[T], option: str) -> tuple[T, T] | None:
        if (paths := getattr(self, option)) is None:
            return None
        grids: list[Grid | None] = [None, None]
        if kind is not Volume:
            held = self._transform
            grids = [held.fixed_grid, held.moving_grid] if held else self._given_grids()
        items = []
        for path, grid in zip(paths, grids, strict=True):
            if not isinstance(item := read(path, space=self.space, grid=grid), kind):
                wanted = {Volume: "label maps", Shape: "shapes", Points: "points"}[kind]
                raise InputError(f"--{option} needs {wanted}, which {path} does not hold", option)
            items.append(item)
        return items[0], items[1]

    def _path(self, role: str, must_exist: bool = False) -> Path | None:
        if given := getattr(self, role):
            return given
        path = Path(self._sources[role]) if role in self._sources else None
        return None if path and must_exist and not split_series(path)[0].exists() else path

    def _item(self, role: str) -> Volume | Shape:
        if role not in self._items:
            if (path := self._path(role, must_exist=True)) is None:
                cause = f"no longer at {self._path(role)}" if self._path(role) else "not on record"
                raise InputError(f"the {role} image is {cause}: give it with --{role}", role)
            item = read(path, space=None if self.space == "voxel" else self.space)
            if self.frames and isinstance(item, Volume):
                item = item.grey().frame(self.frames[role == "moving"])
            self._items[role] = item
        return self._items[role]
