"""Motion correction of real frames under known motion and noise, and of three real series."""

import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile
from scipy import ndimage
from scipy.spatial.transform import Rotation

import gpureg
from benchmarks import brains
from benchmarks.harness import Bench, Run
from gpureg.geometry.affines import about, compose_affine
from gpureg.series.movie import open_movie

_FRAMES, _VOLUMES, _BORDER = 100, 6, 12
_PEERS = {
    "translation": {
        "pystackreg": "translation",
        "scikit-image, phase": "phase",
        "scikit-image, plain": "plain",
    },
    "rigid": {"pystackreg": "rigid"},
}


class Score(NamedTuple):
    error: float = math.nan
    seconds: float = math.nan
    cpu_seconds: float = math.nan


def run(bench: Bench) -> None:
    for part in films, volumes, real_series, scaling:
        part(bench)


def films(bench: Bench) -> None:
    """Each tool reads the files and finds the transforms, in a process that is already warm."""
    for name in "two_photon", "time_lapse":
        frames = tifffile.imread(bench.data / "series" / f"{name}.tif").astype(float)
        # The two-photon film is noisy, so its mean is the scene, and its own noise is added again.
        scene = frames.mean(0) if name == "two_photon" else frames[0]
        gain = np.diff(frames, axis=0).var() / 2 / scene.mean() if name == "two_photon" else 10.0
        for kind, peers in _PEERS.items():
            reference, film, truth = _film(bench.folder(), scene, gain, kind, _FRAMES)
            grid = gpureg.read(reference).grid
            result, *times = _timed(gpureg.register_series, film, reference=reference, stages=kind)
            found = [grid.inverse_affine @ t.matrix @ grid.affine for t in result.transforms]
            in_plane = np.array(found)[:, [0, 1, 3]][..., [0, 1, 3]]
            ours, theirs = Score(_pixels_off(in_plane, truth, grid), *times), {}
            for label, method in peers.items():
                if peer := bench.peer("films", reference, film, method):
                    error = _pixels_off(np.load(peer.folder / "matrices.npy"), truth, grid)
                    theirs[label] = Score(error, *_times_of(peer))
            case = f"{name}, {kind}"
            bench.table(
                f"{case}: {_FRAMES} frames of {grid.shape[0]} x {grid.shape[1]}",
                ("tool", "mean error, pixels", "seconds", "CPU seconds"),
                [(label, *score) for label, score in ({"gpureg": ours} | theirs).items()],
            )
            best = Score(*np.min(list(theirs.values()) or [Score()], axis=0))
            bench.target(f"{case}: error, pixels", ours.error, at_most=0.1)
            bench.target(f"{case}: error over the best peer's", ours.error / best.error, at_most=1)
            bench.target(f"{case}: speed-up", best.seconds / ours.seconds, at_least=3)


def volumes(bench: Bench) -> None:
    """A head is moved at its own resolution, averaged into 3 mm voxels, and given 3% noise."""
    scan, rng, folder = (
        gpureg.read(brains.scan(bench.data, 5)),
        np.random.default_rng(0),
        bench.folder(),
    )
    grid = gpureg.Grid((64, 72, 52), compose_affine(3 * np.eye(3)))
    values = scan.data.astype(np.float32)
    centre = scan.grid.to_world(ndimage.center_of_mass(values))
    grid = gpureg.Grid(grid.shape, compose_affine(3 * np.eye(3), centre - grid.centre))
    smooth = ndimage.gaussian_filter(values, 3 / math.sqrt(12) / scan.grid.spacing)
    truth, frames = [np.eye(4)], []
    for _ in range(_VOLUMES):
        turn = Rotation.from_rotvec(rng.uniform(-2, 2, 3), degrees=True).as_matrix()
        truth.append(compose_affine(None, rng.uniform(-2, 2, 3)) @ about(centre, turn))
    for matrix in truth:
        to_scan = scan.grid.inverse_affine @ np.linalg.inv(matrix) @ grid.affine
        frame = ndimage.affine_transform(smooth, to_scan, output_shape=grid.shape, order=1)
        noise = rng.normal(0, 0.03 * frame[frame > frame.mean()].mean(), (2, *grid.shape))
        frames.append(np.hypot(frame + noise[0], noise[1]).astype(np.float32))
    reference, film = folder / "reference.nii", folder / "film.nii"
    gpureg.write(gpureg.Volume(frames[0], grid), reference)
    gpureg.write(gpureg.Volume(np.stack(frames[1:], -1), grid, axes="xyzt", interval=2), film)

    def off(transforms: Any) -> tuple[float, float]:
        gaps = np.linalg.inv(truth[1:]) @ [transform.matrix for transform in transforms]
        shifts = np.linalg.norm(gaps[:, :3] @ [*centre, 1] - centre, axis=1)
        return shifts.mean(), np.degrees(Rotation.from_matrix(gaps[:, :3, :3]).magnitude()).mean()

    def corrected() -> gpureg.SeriesResult:
        result = gpureg.register_series(film, reference=reference)
        assert result.aligned.data.any()  # ANTsPy resamples too
        return result

    result, *times = _timed(corrected)
    rows, speed_up = [("gpureg", *off(result.transforms), *times)], math.nan
    if peer := bench.peer("ants_motion", reference, film):
        found = [gpureg.load_transform(peer.folder / f"{index}.mat") for index in range(_VOLUMES)]
        rows.append(("ANTsPy", *off(found), *_times_of(peer)))
        speed_up = peer.seconds / times[0]
    bench.table(
        f"{_VOLUMES} volumes of 64 x 72 x 52 at 3 mm",
        ("tool", "mean error, mm", "degrees", "seconds", "CPU seconds"),
        rows,
    )
    bench.target("volumes: error, mm", rows[0][1], at_most=0.1)
    bench.target("volumes: error, degrees", rows[0][2], at_most=0.1)
    bench.target("volumes: speed-up", speed_up, at_least=10)


def real_series(bench: Bench) -> None:
    """Interpolation smooths noise, which passes for agreement, so `nearest` is shown too."""
    rows = []
    for file in sorted((bench.data / "series").iterdir()):
        result = gpureg.register_series(file, interpolation="nearest")
        everywhere = np.ones_like(result.aligned.data, np.uint8)
        ones = result.aligned.with_data(everywhere)
        valid = result.transforms.apply(ones, labels=True).data.all(axis=3)
        series = open_movie(file).volume, result.aligned
        smooth = gpureg.register_series(file).aligned
        agreements = [_disagreement(volume.data[valid]) for volume in (*series, smooth)]
        rows.append((file.name, *agreements, np.nanmean(result.displacements[1:])))
    bench.table(
        "Real series: 1 - the frames' mean correlation with their mean",
        ("series", "before", "after, nearest", "after, cubic", "framewise displacement"),
        rows,
    )
    for name, before, _, after, _ in rows:
        bench.target(f"{name}: disagreement after over before", after / before, at_most=1)


def scaling(bench: Bench) -> None:
    """The whole command, with the mean as its reference."""
    scene, runs = tifffile.imread(bench.data / "series" / "two_photon.tif").mean(0), []
    _, film, _ = _film(folder := bench.folder(), scene, 100, "rigid", _FRAMES)
    for repeats in 2, 2, 20:
        tifffile.imwrite(folder / "long.tif", np.tile(tifffile.imread(film), (repeats, 1, 1)))
        runs.append(bench.gpureg("series", folder / "long.tif"))
    _, short, long = runs
    bench.table(
        "The whole command",
        ("frames", "seconds", "peak MB"),
        [(n * _FRAMES, run.seconds, run.peak_mb) for n, run in ((2, short), (20, long))],
    )
    bench.target("ten times the frames: time", long.seconds / short.seconds, at_most=11)
    bench.target("ten times the frames: memory", long.peak_mb / short.peak_mb, at_most=1.2)


def _film(
    folder: Path, scene: np.ndarray, gain: float, kind: str, count: int
) -> tuple[Path, Path, np.ndarray]:
    """Shot noise of `gain` a photon. The reference has that of a mean of 20 frames."""
    rng, inner = np.random.default_rng(0), np.s_[_BORDER:-_BORDER, _BORDER:-_BORDER]
    centre, spline = (np.array(scene.shape) - 1) / 2, ndimage.spline_filter(scene, 5)
    truth, frames = [], []
    for _ in range(count):
        angle = np.radians(rng.uniform(-2, 2)) * (kind == "rigid")
        turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        matrix = np.eye(3)  # on rows and columns of the scene
        matrix[:2] = np.c_[turn, centre - turn @ centre + rng.uniform(-5, 5, 2)]
        moved = ndimage.affine_transform(spline, np.linalg.inv(matrix), order=5, prefilter=False)
        frames.append(gain * rng.poisson(moved[inner].clip(0) / gain))
        to_scene = np.array([[0, 1, _BORDER], [1, 0, _BORDER], [0, 0, 1]])
        truth.append(np.linalg.inv(to_scene) @ matrix @ to_scene)
    reference = gain / 20 * rng.poisson(scene[inner] * 20 / gain)
    paths = folder / "reference.tif", folder / "film.tif"
    for path, values in zip(paths, (reference, np.array(frames)), strict=True):
        tifffile.imwrite(path, values.clip(0, 65535).astype(np.uint16))
    return *paths, np.array(truth)


def _pixels_off(found: np.ndarray, truth: np.ndarray, grid: gpureg.Grid) -> float:
    x, y = np.mgrid[: grid.shape[0] : 8, : grid.shape[1] : 8].reshape(2, -1)
    return float(np.linalg.norm((found - truth) @ [x, y, np.ones_like(x)], axis=1).mean())


def _disagreement(frames: np.ndarray) -> float:
    return float(1 - np.corrcoef(frames.mean(axis=1), frames.T)[0, 1:].mean())


def _timed(action: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float, float]:
    action(*arguments, **options)
    start, busy = time.perf_counter(), time.process_time()
    result = action(*arguments, **options)
    return result, time.perf_counter() - start, time.process_time() - busy


def _times_of(peer: Run) -> tuple[float, float]:
    return peer.seconds, float((peer.folder / "cpu.txt").read_text())
