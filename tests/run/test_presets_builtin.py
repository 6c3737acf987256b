"""Each built-in preset does the job that it is named for, on real scans."""

import numpy as np
import pytest

import gpureg
import phantoms
from benchmarks import brains
from benchmarks.t1_pd import known_warp
from gpureg.quality.measures.overlap import label_ids, mean_dice
from gpureg.run.preset_files import builtin_presets, load_preset


def halved(path):
    """Every other voxel, to keep the test short."""
    volume = gpureg.read(path)
    steps = np.where(volume.grid.spacing < 2, 2, 1).tolist()
    return volume.crop(tuple(slice(0, n, s) for n, s in zip(volume.grid.shape, steps, strict=True)))


def dice(result, fixed_labels, moving_labels, labels=None):
    fixed, moving = gpureg.read(fixed_labels), gpureg.read(moving_labels)
    carried = result.apply(moving, labels=True, reference=fixed)
    return mean_dice(fixed.data, carried.data, labels or label_ids(moving.data))


@pytest.mark.parametrize("name", ["brain", "multimodal", "lung", "infant", "2d"])
def test_a_preset_says_when_to_use_it_and_runs_on_small_images(name):
    preset = load_preset(builtin_presets()[name])
    assert 20 < len(preset.description) <= 100 and "\n" not in preset.description
    fixed, moving = phantoms.pair()
    transform = gpureg.register(fixed, moving, preset=name).transform
    unmoved = phantoms.mean_error(gpureg.Transform.from_matrix(np.eye(4)), phantoms.wave, fixed)
    assert phantoms.mean_error(transform, phantoms.wave, fixed) < 0.6 * unmoved


def test_brain_overlaps_manual_labels_as_well_as_greedy(data):
    result = gpureg.register(brains.scan(data, 3), brains.scan(data, 4), preset="brain")
    assert dice(result, brains.scan(data, 3, "labels"), brains.scan(data, 4, "labels")) > 0.649


def test_multimodal_recovers_a_warp_between_t1_and_pd_better_than_plain_stages(data):
    from scipy.ndimage import map_coordinates

    t1, pd = (halved(data / "t1-pd" / f"chris_{name}.nii.gz") for name in ("t1", "PD"))
    indices = np.moveaxis(t1.grid.to_voxels(known_warp(t1.grid.points())), -1, 0)
    fixed = t1.with_data(map_coordinates(t1.data.astype("f4"), indices, order=1))
    points = fixed.grid.points()[fixed.data > 40][::20]
    truth = gpureg.register(t1, pd, stages="rigid").transform.map_points(known_warp(points))
    points, truth = points[pd.grid.contains(truth)], truth[pd.grid.contains(truth)]
    loose = {"stages": "affine,flow", "settings": {"flow.adapt": False}}
    tuned, *plain = (
        np.linalg.norm(
            gpureg.register(fixed, pd, **how).transform.map_points(points) - truth, axis=1
        ).mean()
        for how in ({"preset": "multimodal"}, {"stages": "affine,ffd"}, loose)
    )
    assert tuned < min(1.5, 0.7 * min(plain))


def test_lung_brings_manual_landmarks_closer_than_greedy(data):
    folder = data / "lung"
    images = [folder / f"3DCT_lung_{name}.mha" for name in ("baseline", "followup")]
    fixed, moving = (
        gpureg.read(folder / f"CT_3D_lung_{side}_point_set_corrected.txt").vertices
        for side in ("fixed", "moving")
    )
    found = gpureg.register(*images, preset="lung").transform.map_points(fixed)
    assert np.linalg.norm(found - moving, axis=1).mean() < 1.46


def test_infant_matches_tissues_across_sixteen_weeks_better_than_the_default(data):
    images, labels = (
        [data / "neonatal" / f"week{week}_{kind}.nii.gz" for week in (44, 28)]
        for kind in ("T2w", "labels")
    )
    tuned, default = (
        dice(gpureg.register(*images, preset=name), *labels, {2, 5, 6, 7})
        for name in ("infant", None)
    )
    assert tuned > default + 0.02


def test_2d_closes_the_half_c_further_than_the_default(data):
    images = [data / "pairs-2d" / "ants" / f"{name}.nii.gz" for name in ("c", "chalf")]
    tuned, default = (
        np.abs(result.warped.data - result.inputs.fixed.data).mean()
        for result in (gpureg.register(*images, preset=name) for name in ("2d", None))
    )
    assert tuned < 0.9 * default
