"""The `.gpureg` file: old ones keep opening, and hostile ones are refused."""

import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

import format_cases as cases
import gpureg
from gpureg import InputError
from gpureg.io.transforms import native
from gpureg.transforms.chain import pieces_of

STORED = Path(__file__).parents[1] / "stored"
AFFINE = {"kind": "affine", "matrix": {"array": "0.npy"}}


def _npy(array):
    np.save(stream := io.BytesIO(), array)
    return stream.getvalue()


def _forged(folder, spatial_map=AFFINE, array=None, text=None, **changes):
    manifest = {"format": "gpureg-transform", "version": 1, "map": spatial_map} | changes
    with zipfile.ZipFile(
        folder / "t.gpureg", "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as archive:
        archive.writestr("transform.json", text or json.dumps(manifest))
        archive.writestr("0.npy", array or _npy(np.eye(4)))
    return folder / "t.gpureg"


def _claiming(shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(stream := io.BytesIO(), header)
    return stream.getvalue()


def _nested(depth):
    return AFFINE if not depth else {"kind": "chain", "pieces": [_nested(depth - 1)]}


def test_the_version_1_sample_still_maps_as_it_did():
    transform = gpureg.load_transform(STORED / "transform-1.gpureg")
    assert {transform.map.kind, *(p.kind for p in pieces_of(transform.map))} == set(native._KINDS)
    assert (transform.fixed_grid.shape, transform.moving_grid.shape) == ((5, 6, 4), (7, 5, 6))
    expected = [[4.4615, 0.6302, 2.6471], [-1.385, -2.2944, 2.0162]]
    np.testing.assert_allclose(transform.map_points([[1, 2, 3], [-4, 0, 2]]), expected, atol=1e-3)


def test_saving_twice_gives_the_same_bytes(tmp_path):
    gpureg.save_transform(cases.transform("oblique", "field"), tmp_path / "a.gpureg")
    gpureg.save_transform(gpureg.load_transform(tmp_path / "a.gpureg"), tmp_path / "b.gpureg")
    assert (tmp_path / "a.gpureg").read_bytes() == (tmp_path / "b.gpureg").read_bytes()


@pytest.mark.parametrize(
    ("forgery", "message"),
    [
        ({"version": 2}, "format version 2.*upgrade"),
        ({"version": "1"}, "format version"),
        ({"format": "other"}, "not a gpureg transform"),
        ({"text": "[]"}, "not a gpureg transform"),
        ({"text": "[" * 100_000}, "nested too deeply"),
        ({"text": " " * 11_000_000}, "past the limit"),
        ({"spatial_map": _nested(100)}, "nested too deeply"),
        ({"spatial_map": {"kind": "os:system"}}, "unknown kind"),
        ({"spatial_map": {"kind": "chain", "pieces": [AFFINE] * 2}}, "named twice"),
        ({"spatial_map": 3}, "one map and two grids"),
        ({"fixed": {"shape": [100_000] * 3, "affine": np.eye(4).tolist()}}, "the limit"),
        ({"array": _claiming((100_000,) * 3)}, "the limit is"),
        ({"array": _claiming((1000,) * 3)}, "truncated"),
        ({"array": _npy(np.full((4, 4), np.nan))}, "not finite"),
    ],
)
def test_a_forged_file_is_refused_cheaply(tmp_path, forgery, message):
    assert gpureg.load_transform(_forged(tmp_path)).matrix is not None
    file = _forged(tmp_path, **forgery)
    with pytest.raises(InputError, match=rf"t\.gpureg.*{message}"), cases.allocating_under(50e6):
        gpureg.load_transform(file)


def test_a_zip_bomb_is_refused(tmp_path):
    with pytest.raises(InputError, match="would unpack"):
        gpureg.load_transform(
            _forged(tmp_path, array=_claiming((30_000_000,)) + bytes(240_000_000))
        )


def test_opening_runs_no_code_and_writes_nothing(tmp_path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "sprung",)

    file = _forged(tmp_path, array=_npy(np.array([Trap()], object)))
    with zipfile.ZipFile(file, "a") as archive:
        archive.writestr("../escaped", "text")
    with pytest.raises(InputError, match="other than numbers"):
        gpureg.load_transform(file)
    assert list(tmp_path.iterdir()) == [file] and not (tmp_path.parent / "escaped").exists()
