"""A volume's named axes, its unit, and sources that are read only on demand."""

import doctest
import inspect
import pickle

import nibabel
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpureg import Curves, Grid, InputError, Transform, Volume, landmark_start
from gpureg.geometry.affines import compose_affine

FILM = np.arange(3 * 2 * 4 * 5 * 6, dtype=np.float32).reshape(3, 2, 4, 5, 6)
FACTS = {"axes": "tczyx", "unit": "µm", "interval": 0.5, "channel_names": ("actin", "nuclei")}


class Counted:
    """The least that a lazy array offers: ascending slices, as Zarr's."""

    def __init__(self, values):
        self.values, self.shape, self.dtype, self.reads = values, values.shape, values.dtype, []

    def __getitem__(self, key):
        assert all(isinstance(part, slice) and part.step > 0 for part in key)
        self.reads.append(self.values[key].size)
        return self.values[key].copy()


@pytest.mark.parametrize("documented", [Volume, Grid, Curves, Transform, landmark_start])
def test_the_examples_in_docstrings_are_true(documented):
    failed, attempted = doctest.testmod(inspect.getmodule(documented))
    assert attempted and not failed


def test_time_and_channels_share_the_fourth_axis_of_data():
    film = Volume(FILM, **FACTS)
    assert (film.axes, film.shape) == ("xyztc", (6, 5, 4, 3, 2))
    assert (film.time_count, film.channel_count, film.frame_count) == (3, 2, 6)
    np.testing.assert_array_equal(film.data, FILM.reshape(6, 4, 5, 6).T)
    np.testing.assert_array_equal(film.frame(3).data, FILM[1, 1].T)
    nuclei, last = film.channel("nuclei"), film.time_point(2)
    np.testing.assert_array_equal(nuclei.data, FILM[:, 1].T)
    np.testing.assert_array_equal(last.data, FILM[2].T)
    assert (nuclei.axes, nuclei.interval, nuclei.channel_names) == ("xyzt", 0.5, ("nuclei",))
    assert (last.axes, last.interval, last.channel_names) == ("xyzc", None, ("actin", "nuclei"))


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 2**16), st.sampled_from(["xy", "xyz", "xyc", "xyzf", "xytc", "xyztc"]))
def test_views_of_a_lazy_source_read_once_and_only_what_they_hold(seed, letters):
    rng = np.random.default_rng(seed)
    axes = "".join(rng.permutation(list(letters)))
    values = rng.integers(0, 999, rng.integers(1, 6, len(axes))).astype(">i2")
    source = Counted(values)
    lazy, eager = Volume(source, axes=axes), Volume(values, axes=axes)
    for _ in range(4):
        starts = rng.integers(0, lazy.grid.shape)
        box = tuple(
            slice(a, n, rng.integers(1, 3))
            for a, n in zip(starts // 2, lazy.shape[:3], strict=True)
        )
        method, *arguments = [
            ("crop", box),
            ("reorder", rng.permutation(3), rng.random(3) < 0.5),
            ("frame", rng.integers(lazy.frame_count)),
            ("channel", rng.integers(lazy.channel_count)),
            ("time_point", rng.integers(lazy.time_count)),
            ("canonical",),
        ][rng.integers(6)]
        lazy, eager = (getattr(volume, method)(*arguments) for volume in (lazy, eager))
    assert (lazy.shape, lazy.dtype, repr(lazy)) == (eager.shape, np.int16, repr(eager))
    copy = pickle.loads(pickle.dumps(lazy))
    assert lazy.is_lazy and copy.is_lazy and not source.reads
    np.testing.assert_array_equal(lazy.data, eager.data, strict=True)
    np.testing.assert_array_equal(copy.data, eager.data, strict=True)
    assert lazy.data is lazy.data and np.shares_memory(lazy.frame(0).data, lazy.data)
    assert source.reads == [eager.data.size] and not lazy.is_lazy


@pytest.mark.parametrize("kind", ["dask", "zarr", "memmap", "nibabel"])
def test_real_lazy_arrays(kind, tmp_path):
    values = FILM[0, 0]
    if kind == "dask":
        source = pytest.importorskip("dask.array").from_array(values, chunks=2)
    elif kind == "zarr":
        source = pytest.importorskip("zarr").array(values, chunks=(2, 2, 2))
    elif kind == "memmap":
        np.save(tmp_path / "a.npy", values.astype(">f4"))
        source = np.load(tmp_path / "a.npy", mmap_mode="r")
    else:
        nibabel.Nifti1Image(values / 7, np.eye(4), dtype=np.int16).to_filename(tmp_path / "a.nii")
        source = nibabel.load(tmp_path / "a.nii").dataobj
        values = np.asarray(source)
    view = Volume(source).crop((slice(1, 4), slice(0, 5, 2), slice(2, 6)))
    view = pickle.loads(pickle.dumps(view.reorder((2, 0, 1), (True, False, False))))
    assert view.is_lazy and view.dtype == values.dtype
    expected = values[1:4, ::2, 2:].transpose(2, 0, 1)[::-1]
    np.testing.assert_array_equal(view.data, expected, strict=True)


def test_what_a_volume_knows_survives():
    film = Volume(FILM, np.diag([2.0, 2, 2, 1]), name="film", **FACTS)
    shift = Transform.from_matrix(compose_affine(offset=(2, 0, 0)), film.grid, film.grid)
    for other in (
        film.with_data(film.data + 1),
        film.crop((slice(0, 2),) * 3),
        film.canonical(),
        pickle.loads(pickle.dumps(film)),
        shift.apply(film, modulate=True),
        shift.apply(film, labels=True),
    ):
        assert other.facts == film.facts
    moved = shift.apply(film).channel(1).time_point(2)
    np.testing.assert_allclose(moved.data[:-1], FILM[2, 1].T[1:])
    mean = film.with_data(film.data.mean(axis=3))
    assert (mean.axes, mean.unit, mean.interval, mean.channel_names) == ("xyz", "µm", None, ())


def test_data_can_be_changed_and_replaced():
    film = Volume(FILM.copy().swapaxes(0, 1), axes="ctzyx")
    film.data[0, 0, 0, 4] = -1
    assert film.channel(1).time_point(1).data[0, 0, 0] == -1
    film.data = film.data * 2
    assert film.axes == "xyzct" and film.frame(4).data[0, 0, 0] == -2


def test_units():
    assert Volume(FILM[0, 0]).unit == "pixel"
    assert Volume(FILM[0, 0], np.eye(4)).unit == "mm"
    assert Volume(FILM[0, 0], unit="microns").unit == "µm"


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"axes": "zyx"}, "does not fit the axes"),
        ({"axes": "ttzyx"}, "does not fit the axes"),
        ({"axes": "tfzyx"}, "does not fit the axes"),
        ({"axes": None}, "2D, 3D or a series"),
        ({"unit": "furlong"}, "unknown unit"),
        ({"interval": float("nan")}, "seconds"),
        ({"channel_names": ["one"]}, "2 channels and 1 names"),
        ({"rgb": True}, "series of colour pictures"),
    ],
)
def test_facts_that_do_not_fit_are_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        Volume(FILM, **FACTS | change)


def test_a_missing_channel_or_time_point_is_named():
    film = Volume(FILM, **FACTS)
    with pytest.raises(InputError, match="actin, nuclei"):
        film.channel("tubulin")
    with pytest.raises(InputError, match="time points 0 to 2"):
        film.time_point(3)
