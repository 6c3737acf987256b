"""What aligning a series gives, and the folder that it writes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import numpy as np

from gpureg.errors import InputError, collect_warnings
from gpureg.geometry import Volume
from gpureg.io.files import PathLike, check_outputs
from gpureg.io.folders import replacing
from gpureg.io.images.volumes import write_volume
from gpureg.io.tables.csv_files import write_table
from gpureg.series.motion import FrameMotion, Gauge, power_displacements
from gpureg.series.movie import Movie
from gpureg.series.transforms import SUFFIX, SeriesTransform

_MOST_LISTED = 10


class SeriesResult:
    """An aligned series. `register_series` makes one, and `str` sums it up.

    Attributes
    ----------
    frames : list of FrameMotion
        One for each frame, in order.
    transforms : SeriesTransform
        From the reference's points to each frame's.
    reference : Volume or None
        What the frames were aligned with or from; `None` if the run was stopped before it had one.
    unit : str
        Of shifts and displacements: the movie's own, or "pixel".
    """

    def __init__(
        self,
        movie: Movie,
        frames: list[FrameMotion],
        gauge: Gauge,
        reference: np.ndarray | None,
        interpolation: str,
        backend: str,
        device: int | None,
        inputs: Sequence[Path],
    ) -> None:
        grid, self.frames, self.unit = gauge.grid, frames, gauge.unit
        maps = [frame._map for frame in frames]
        self.transforms = SeriesTransform(maps, grid, grid, movie.sections, self.unit)
        self.reference = None if reference is None else Volume(reference, grid, unit=self.unit)
        self._movie, self._gauge, self._inputs = movie, gauge, inputs
        self._interpolation, self._backend, self._device = interpolation, backend, device

    def __str__(self) -> str:
        counts = Counter(frame.verdict for frame in self.frames)
        text = f"{len(self.frames)} {self._noun}s: "
        text += ", ".join(f"{count} {verdict}" for verdict, count in counts.most_common())
        moves = self.displacements[np.isfinite(self.displacements)][1:]
        if len(moves):
            unit = "pixels" if self.unit == "pixel" else self.unit
            text += (
                f". Framewise displacement: mean {moves.mean():.3g}, most {moves.max():.3g} {unit}"
            )
        return text

    @property
    def stopped(self) -> bool:
        """Whether some frames were not reached."""
        return any(frame.verdict == "skipped" for frame in self.frames)

    @property
    def flagged(self) -> list[FrameMotion]:
        """The frames that are doubtful or have failed."""
        return [frame for frame in self.frames if frame.verdict in ("doubtful", "failed")]

    @cached_property
    def displacements(self) -> np.ndarray:
        """The mean distance that each frame's points moved since the last; NaN if unknown."""
        return self._gauge.displacements(self.frames)

    @property
    def aligned(self) -> Volume:
        """The series with all its channels, in its own type. Frames are resampled when read."""
        return self.transforms.apply(
            self._movie,
            interpolation=self._interpolation,
            backend=self._backend,
            device=self._device,
        )

    def save(self, folder: PathLike) -> None:
        """Write the aligned series, the transforms, the motion, its plot, the means and the mask.

        They replace an earlier series' result in `folder` as a whole, and no other file.
        """
        from gpureg.series.plot import save_motion_plot

        suffix, movie = self._movie.suffix, self._movie
        check_outputs([Path(folder) / f"aligned{suffix}"], self._inputs)
        with collect_warnings(), replacing(folder, "series", self._inputs) as scratch:
            sums = _Sums(self, movie)
            write_volume(
                movie.remade(sums.add, movie.grid, movie.volume.dtype), scratch / f"aligned{suffix}"
            )
            for name, image in sums.images().items():
                write_volume(image, scratch / f"{name}{suffix}")
            self.transforms.save(scratch / f"transforms{SUFFIX}")
            parameters = [frame.parameters for frame in self.frames]
            self._write_motion(parameters, scratch / "motion.csv")
            save_motion_plot(self, parameters, self._noun, scratch / "motion.png")

    @property
    def _noun(self) -> str:
        return "section" if self._movie.sections else "frame"

    def _write_motion(self, parameters: list[dict[str, float]], path: Path) -> None:
        columns: dict[str, Sequence[float] | np.ndarray] = {}
        if interval := self._movie.volume.interval:
            columns["seconds"] = np.arange(len(self.frames)) * interval
        columns |= {name: [row[name] for row in parameters] for name in parameters[0]}
        columns["framewise_displacement"] = self.displacements
        if "rotation_x" in columns and "shift_x" in columns and self.unit == "mm":
            columns["power_displacement"] = power_displacements(parameters)
        columns["correlation"] = [frame.correlation for frame in self.frames]
        rows = (
            [
                f.index,
                *(float(f"{c[f.index]:.7g}") for c in columns.values()),
                self.unit,
                f.verdict,
                f.reason,
            ]
            for f in self.frames
        )
        write_table(path, ["frame", *columns, "unit", "verdict", "reason"], rows)


def in_words(flagged: Sequence[FrameMotion]) -> str:
    numbers = ", ".join(str(frame.index) for frame in flagged[:_MOST_LISTED])
    more = f" and {len(flagged) - _MOST_LISTED} more" if len(flagged) > _MOST_LISTED else ""
    first = flagged[0]
    others = f". Not good in all: {numbers}{more}" if len(flagged) > 1 else ""
    state = "has failed" if first.verdict == "failed" else "is doubtful"
    return f"frame {first.index} {state}: {first.reason}{others}"


class _Sums:
    """Gathers the means and the valid region while the aligned frames pass to their file."""

    def __init__(self, result: SeriesResult, movie: Movie) -> None:
        self._movie, self._aligned = movie, Movie(result.aligned, movie.sections)
        self._transforms, grid = result.transforms, movie.grid
        self._waiting = {f.index for f in result.frames if f.verdict in ("good", "doubtful")}
        shape = (2, *grid.shape, movie.volume.channel_count)
        self._totals, self._counts = np.zeros(shape, order="F"), np.zeros(shape, np.int32, "F")
        self._valid = np.ones(grid.shape, bool, order="F")
        self._ones = Volume(np.ones(grid.shape, np.uint8, order="F"), grid)

    def add(self, index: int) -> np.ndarray:
        after = self._aligned.frame(index).data
        if index in self._waiting:
            self._waiting.remove(index)
            inside = self._transforms[index].apply(self._ones, interpolation="nearest", fill=0).data
            self._valid &= inside > 0
            with suppress(InputError):
                self._add(0, self._movie.frame(index).data, True)
            self._add(1, after, inside[..., np.newaxis] > 0)
        return after

    def images(self) -> dict[str, Volume]:
        like, grid = self._movie.volume, self._movie.grid
        means = (self._totals / np.maximum(self._counts, 1)).astype(np.float32)
        before, after = (
            Volume(mean, grid, axes="xyzc", unit=like.unit, channel_names=like.channel_names)
            for mean in means
        )
        valid = Volume(self._valid.astype(np.uint8), grid, unit=like.unit)
        return {"mean_before": before, "mean_after": after, "valid": valid}

    def _add(self, which: int, values: np.ndarray, inside: np.ndarray | bool) -> None:
        values = values.reshape(self._totals.shape[1:])
        known = np.isfinite(values) & inside
        np.add(self._totals[which], values, out=self._totals[which], where=known)
        self._counts[which] += known
