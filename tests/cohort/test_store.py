"""Finished registrations are found again by content and parameters."""

import gzip
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpureg
from cohort import studies
from gpureg import Grid, InputError
from gpureg.cohort.packing import pack, unpack
from gpureg.cohort.store import Store
from gpureg.run.api import make_preset
from gpureg.run.preset_files import load_preset
from gpureg.transforms.affine import Affine
from gpureg.transforms.chain import chain
from gpureg.transforms.field import DenseField

SAMPLES = Path(__file__).parents[1] / "stored"


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "store", make_preset(settings=studies.QUICK["settings"]), False, "cpu")


@pytest.fixture
def pair(tmp_path, store):
    images = [store.admit(tmp_path / row["image"]) for row in studies.subjects(tmp_path, 2)]
    store.register(*images)
    return images


@given(st.sampled_from([0.0, 0.3, 60.0, 5000.0]), st.tuples(*[st.integers(1, 6)] * 3))
def test_packing_keeps_a_field_to_a_thousandth_of_a_voxel(tmp_path_factory, size, shape):
    shifts = np.random.default_rng(0).uniform(-size, size, (3, *shape)).astype("f4")
    file, matrix = tmp_path_factory.mktemp("packed") / "a.zip", np.diag([1.1, 2, 3, 1])
    pack(chain(DenseField(Grid(shape), shifts, extend=False), Affine(matrix)), file)
    field, affine = unpack(file).pieces
    assert np.abs(field.shifts - shifts).max() <= max(1e-3, size / 60_000)
    assert not field.extend
    assert np.array_equal(affine.matrix, matrix)


def test_a_stored_transform_is_what_register_finds(store, pair):
    direct = gpureg.register(pair[0].path, pair[1].path, **studies.QUICK).transform
    points = studies.FLAT.points().reshape(-1, 3)
    assert (
        np.abs(store.transform(*pair).map_points(points) - direct.map_points(points)).max() < 3e-3
    )


def test_the_key_is_the_content_and_the_parameters(store, pair, tmp_path):
    fixed, moving = pair
    (tmp_path / "moved.nii").write_bytes(gzip.decompress(moving.path.read_bytes()))
    assert store.has(fixed, store.admit(tmp_path / "moved.nii"))
    assert not store.has(moving, fixed)
    other = store.preset.with_settings({"flow.step": 0.4})
    assert not Store(store.folder, other, False, "cpu").has(fixed, moving)
    changed = moving.read()
    changed.data[30, 30] += 1
    gpureg.write(changed, moving.path)
    assert not store.has(fixed, store.admit(moving.path))
    with pytest.raises(InputError, match="changed while"):
        store.register(moving, fixed)


@pytest.mark.parametrize("damage", [lambda b: b[:900], lambda b: b[:400] + bytes(99) + b[499:]])
def test_a_damaged_entry_is_registered_again(store, pair, damage):
    (file,) = studies.stored(store.folder)
    whole = file.read_bytes()
    file.write_bytes(damage(whole))
    store.transform(*pair)
    assert file.read_bytes() == whole


def test_the_sample_of_version_1_opens():
    moved = unpack(SAMPLES / "registration-1.zip").map_points(np.array([[1.0, 2.0, 0.0]]))
    assert np.allclose(moved, [[2 * 1.25, 2 - 0.5, 0]])


def test_keys_are_those_of_the_first_release_whatever_was_decided(tmp_path):
    def key(preset):
        return Store(tmp_path, preset, False, "cpu").key("a", "b")

    assert key(load_preset(SAMPLES / "preset-1.toml")) == "aca8987a56d70109608d7cf91b1f6646"
    # A parameter that a stage gains must go into `_LATER_PARAMETERS`, or this key changes.
    every_stage = load_preset(SAMPLES / "preset-1-every-stage.toml")
    assert key(every_stage) == "afc7b59837f2edc498a0994d0f91e3ea"
    decided = load_preset(SAMPLES / "preset-2.toml")
    assert decided.stages[0].decisions and key(decided) == key(decided.without_decisions())


def test_the_linear_stages_are_those_that_say_so(tmp_path):
    preset = make_preset("rigid,asgd,asgd,flow", settings={"2.transform": "affine"})
    linear = Store(tmp_path, preset, False, "cpu").linear_only()
    assert linear.preset.stages == preset.stages[:2]


def test_a_newer_version_is_refused_by_name(tmp_path):
    with zipfile.ZipFile(tmp_path / "new.zip", "w") as archive:
        archive.writestr("registration.json", json.dumps({"version": 2}))
    with pytest.raises(InputError, match="version 2"):
        unpack(tmp_path / "new.zip")
