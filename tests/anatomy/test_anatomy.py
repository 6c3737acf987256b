"""Making maps, labels and surfaces, and classifying tissues."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import gpureg
from gpureg import Curves, InputError, Volume
from gpureg.anatomy import (
    classify_tissues,
    maps_from_labels,
    merge_maps,
    most_probable_label,
    surface_of,
)
from gpureg.anatomy.maps import parse_classes
from gpureg.cli import main
from gpureg.errors import collect_warnings
from gpureg.geometry.affines import rotation
from gpureg.quality.measures.overlap import label_overlaps
from phantoms import centred_grid

GRID = centred_grid((36, 40, 32), 2.0)


def folded_labels(grid=GRID):
    """Three tissues that wind through a ball."""
    texture = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=grid.shape), 1.5)
    labels = np.digitize(texture / texture.std(), [-0.8, 0.3]) + 1
    return Volume((labels * (np.linalg.norm(grid.points(), axis=-1) < 30)).astype("u1"), grid)


def biased_scan(labels, means=(40, 100, 140), strength=0.25):
    x, y, _ = np.moveaxis(labels.grid.points() / 30, -1, 0)
    bias = np.exp(strength * (x + 0.8 * y * y - 0.5 * x * y))
    noise = np.random.default_rng(1).normal(0, 2, x.shape)
    return labels.with_data(np.abs(np.array([0, *means])[labels.data] * bias + noise))


def accuracy(found, labels):
    return (found.data == labels.data)[(labels.data > 0) | (found.data > 0)].mean()


def test_classes_are_parsed():
    wanted = {"white": [3, 8, 9], "label_6": [6], "label_1_2": [1, 2]}
    assert parse_classes(["white=3,8-9", "6", "1+2"]) == wanted


@pytest.mark.parametrize("texts", [["../up=1"], ["a=2-1"], ["a=1-999999999"], ["a=1", "A=2"], [""]])
def test_bad_classes_are_refused(texts):
    with pytest.raises(InputError):
        parse_classes(texts)


def test_maps_lead_back_to_their_labels():
    labels = folded_labels()
    maps = maps_from_labels(labels.with_data(labels.data * 16_777_217.0), sigma=0.35)
    assert list(maps) == ["label_16777217", "label_33554434", "label_50331651"]
    np.testing.assert_array_equal(most_probable_label(list(maps.values())).data, labels.data)


def test_merging_takes_any_scale_and_storage_order():
    maps = maps_from_labels(folded_labels(), {"a": [1], "b": [2], "c": [3], "all": [1, 2, 3]})
    parts = [maps[k].with_data(maps[k].data * s) for k, s in zip("abc", (1, 100, 255), strict=True)]
    parts[1] = parts[1].reorder((2, 0, 1), (True, False, False))
    np.testing.assert_allclose(merge_maps(parts).data, maps["all"].data, atol=1e-4)
    with collect_warnings() as warnings:
        merge_maps([parts[0], Volume(np.zeros(GRID.shape), GRID, name="none.nii")])
    assert warnings == ["none.nii is empty"]


@given(st.permutations(range(3)), st.tuples(*[st.booleans()] * 3))
def test_normals_point_outward_in_any_storage_order(axes, flips):
    grid, centre = centred_grid((20, 24, 16), (2, 1.6, 2.5), rotation([0.2, 0.1, 0])), (2, -1, 1)
    ball = np.clip(50 + 10 * (13 - np.linalg.norm(grid.points() - centre, axis=-1)), 0, 100)
    mesh = surface_of(Volume(ball, grid).reorder(axes, flips))
    a, b, c = (mesh.vertices - centre)[mesh.faces.T]
    assert (np.sum(np.cross(b - a, c - a) * a, axis=1) > 0).all()
    np.testing.assert_allclose(np.linalg.norm(a, axis=1), 13, atol=0.1)


def test_a_surface_is_closed_at_the_edge_of_its_image():
    faces = surface_of(Volume(np.ones((4, 5, 6)))).faces
    edges = {*zip(faces.ravel(), np.roll(faces, 1, axis=1).ravel(), strict=True)}
    assert edges == {edge[::-1] for edge in edges}


def test_a_2d_map_gives_its_outline():
    grid = centred_grid((40, 44), 1.0)
    outline = surface_of(Volume(np.linalg.norm(grid.points(), axis=-1) < 12, grid), sigma=1)
    assert isinstance(outline, Curves)
    np.testing.assert_allclose(np.linalg.norm(outline.vertices, axis=1), 12, atol=0.4)


@pytest.mark.parametrize("grid", [GRID, centred_grid((130, 140), 0.5)], ids=["3D", "2D"])
def test_bias_correction_recovers_the_tissues(grid):
    labels = folded_labels(grid)
    scan = biased_scan(labels)
    tissues = classify_tissues(scan)
    assert accuracy(tissues.labels, labels) > 0.98
    assert accuracy(classify_tissues(scan, bias_degree=0).labels, labels) < 0.93
    white = labels.data == 3
    assert tissues.corrected.data[white].std() < 0.2 * scan.data[white].std()


def test_priors_tell_apart_what_brightness_cannot():
    labels = folded_labels()
    scan, priors = biased_scan(labels, (130, 70, 130)), maps_from_labels(labels, sigma=1.5)
    assert accuracy(classify_tissues(scan, priors=list(priors.values())).labels, labels) > 0.98


def test_a_mask_and_gaps_are_left_out():
    labels = folded_labels()
    data = np.where(labels.data > 0, biased_scan(labels).data, 200.0)
    data[18, 20, 16] = np.nan
    found = classify_tissues(labels.with_data(data), mask=labels.reorder((1, 0, 2))).labels
    assert accuracy(found, labels) > 0.98
    assert found.data[18, 20, 16] == 0


def test_the_classifier_finds_manually_labelled_cortex_and_ventricles(data):
    scan, labels = (gpureg.read(data / f"brains/sub01_{kind}.nii.gz") for kind in ("t1", "labels"))
    found = classify_tissues(scan).labels.data
    assert (found[labels.data >= 1000] == 2).mean() > 0.9
    # The ventricles' outermost voxels are partly tissue.
    assert (found[ndimage.binary_erosion(np.isin(labels.data, [4, 43]))] == 1).mean() > 0.75


def test_the_classifier_follows_a_newborn_atlas(data):
    read = lambda name: gpureg.read(data / f"neonatal/week28_{name}.nii.gz")  # noqa: E731
    priors = [read(f"prob{k}") for k in range(1, 8)]
    found = classify_tissues(read("T2w"), priors=priors, mask=read("mask")).labels.data
    truth = np.where(read("labels").data > 7, 3, read("labels").data)
    assert all(label_overlaps(truth, found)[tissue].dice > 0.8 for tissue in (2, 3, 6))


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (lambda: classify_tissues(Volume(np.zeros((9, 9, 9)))), "too few different values"),
        (lambda: classify_tissues(folded_labels(), 1), "from 2 to 12 classes"),
        (lambda: maps_from_labels(biased_scan(folded_labels())), "not a label map"),
        (lambda: maps_from_labels(folded_labels(), {"csf": [9]}), "ids of the class csf"),
        (lambda: surface_of(folded_labels()), "if it is a label map"),
        (lambda: surface_of(Volume(np.ones((4, 4, 4, 2)))), "has 2 frames"),
    ],
)
def test_refusals_name_their_cause(action, cause):
    with pytest.raises(InputError, match=cause):
        action()


def test_the_commands(tmp_path, monkeypatch, capsys):
    def run(command, status="0"):
        with pytest.raises(SystemExit, match=status):
            main(["anatomy", *command.split()])

    monkeypatch.chdir(tmp_path)
    labels = folded_labels()
    gpureg.write(biased_scan(labels), "scan.nii")
    run("classify scan.nii -o t")
    run("merge t/class_2.nii.gz t/class_3.nii.gz -o brain.nii")
    run("labels t/class_1.nii.gz brain.nii -o two.nii")
    assert accuracy(gpureg.read("two.nii"), labels.with_data(np.minimum(labels.data, 2))) > 0.98
    run("maps t/labels.nii.gz --class brain=2-3 -o m")
    run("surface m/brain.nii.gz --sigma 0 -o from_map.vtp")
    run("surface t/labels.nii.gz --labels 2,3 -o from_labels.gii")
    meshes = gpureg.read("from_map.vtp"), gpureg.read("from_labels.gii")
    np.testing.assert_allclose(meshes[0].vertices, meshes[1].vertices, atol=1e-3)
    before = Path("brain.nii").read_bytes()
    run("merge brain.nii two.nii -o brain.nii", "1")
    assert "also an input" in capsys.readouterr().err
    assert Path("brain.nii").read_bytes() == before
