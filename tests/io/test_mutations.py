"""Damaged files end in a result or in one clear line: never a hang, a crash or a traceback."""

import random
import re
import zipfile
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import pyvista
import SimpleITK as sitk
import tifffile

import format_cases as cases
import gpureg
from gpureg import InputError
from gpureg.run.preset_files import load_preset
from tests.io import test_kept as kept
from tests.io import test_other_transforms as other
from tests.io.test_dicom import write_series
from tests.run.test_elastix_presets import BSPLINE

pytestmark = pytest.mark.timeout(120)

STORED = Path(__file__).parents[1] / "stored"
ROUNDS = 60
_WORDS = b"", b"0", b"-1", b"1e999", b"nan", b"99999999999", b'"', b"[", b"x", b"\n", b"\xff", b"{}"


def _mutated(content, rng):
    """Headers are at the start, so half of the damage goes there."""
    end = len(content) if rng.random() < 0.5 else min(len(content), 400)
    at = rng.randrange(end)
    match rng.randrange(5):
        case 0:
            return content[:at]
        case 1:
            return content[:at] + content[at + rng.randrange(1, 40) :]
        case 2:
            return content[:at] + rng.randbytes(2) + content[at + 2 :]
        case 3:
            lines = content.split(b"\n")
            lines[rng.randrange(len(lines))] = rng.choice([b"", *lines])
            return b"\n".join(lines)
    word = rng.choice(list(re.finditer(rb"[\w.+-]+", content[:4000])))
    return content[: word.start()] + rng.choice(_WORDS) + content[word.end() :]


def _survives(file, load, capfd, write=Path.write_bytes, original=None):
    original, rng, refusals = original or file.read_bytes(), random.Random(file.name), 0
    load(file)
    for _ in range(ROUNDS):
        write(file, _mutated(original, rng))
        try:
            load(file)
        except InputError as error:
            refusals += 1
            assert file.name in str(error) and "\n" not in str(error) and len(str(error)) < 900
    assert refusals
    assert not capfd.readouterr().err


def _load_and_use(file):
    fixed, moving = cases.grids("RAS")
    transform = gpureg.load_transform(file, fixed=fixed, moving=moving)
    assert transform.map_points(cases.probes(fixed)).shape == (60, 3)


@pytest.mark.parametrize("ending", [".csv", ".fcsv", ".mrk.json", ".txt", ".tag"])
def test_points(tmp_path, capfd, ending):
    gpureg.write(gpureg.Points(np.eye(3) + 0.5, ("a", "b", "c")), tmp_path / f"p{ending}")
    _survives(tmp_path / f"p{ending}", gpureg.read, capfd)


@pytest.mark.parametrize("ending", [".nii", ".nii.gz", ".mgh", ".nrrd", ".mha", ".tif", ".png"])
def test_volumes(tmp_path, capfd, ending):
    volume = cases.noise(gpureg.Grid((5, 4, 1 if ending == ".png" else 3)), "u1")
    gpureg.write(volume, tmp_path / f"v{ending}")
    _survives(tmp_path / f"v{ending}", gpureg.read, capfd)


def test_dicom(tmp_path, capfd):
    _survives(write_series(tmp_path)[0], gpureg.read, capfd)


@pytest.mark.parametrize(
    ("kind", "format", "ending"),
    [
        ("affine", "itk-affine", ".tfm"),
        ("affine", "itk-affine", ".mat"),
        ("affine", "fsl", ".mat"),
        ("affine", "elastix", ".txt"),
        ("affine", "elastix", ".toml"),
        ("field", "niftyreg", ".nii"),
        ("field", "gpureg", ".gpureg"),
    ],
)
def test_transforms(tmp_path, capfd, kind, format, ending):
    gpureg.export_transform(cases.transform("RAS", kind), tmp_path / f"t{ending}", format)
    _survives(tmp_path / f"t{ending}", _load_and_use, capfd)


def test_splines(tmp_path, capfd):
    spline = cases.transform("RAS", "spline")
    spline.map = spline.map.pieces[0]
    gpureg.export_transform(spline, tmp_path / "t.txt", "elastix")
    _survives(tmp_path / "t.txt", _load_and_use, capfd)
    sitk.WriteTransform(sitk.BSplineTransform(3), str(tmp_path / "t.tfm"))
    _survives(tmp_path / "t.tfm", _load_and_use, capfd)


def test_the_manifest_of_our_own_file(tmp_path, capfd):
    with zipfile.ZipFile(STORED / "transform-1.gpureg") as archive:
        entries = {name: archive.read(name) for name in archive.namelist()}

    def write(file, manifest):
        with zipfile.ZipFile(file, "w") as archive:
            for name, content in (entries | {"transform.json": manifest}).items():
                archive.writestr(name, content)

    write(tmp_path / "t.gpureg", entries["transform.json"])
    _survives(tmp_path / "t.gpureg", _load_and_use, capfd, write, entries["transform.json"])


def test_presets(tmp_path, capfd):
    (tmp_path / "p.toml").write_bytes((STORED / "preset-1.toml").read_bytes())
    (tmp_path / "p.txt").write_text(BSPLINE)
    for name in "p.toml", "p.txt":
        _survives(tmp_path / name, load_preset, capfd)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("t.lta", lambda file: other.write_with_nitransforms(file, "fs")),
        ("t.1D", lambda file: other.write_with_nitransforms(file, "afni")),
        ("t.xfm", other.write_xfm),
        ("spline.tfm", other.write_thin_plate),
        ("spline.h5", other.write_thin_plate),
    ],
)
def test_other_tools_transforms(tmp_path, capfd, name, write):
    write(tmp_path / name)
    _survives(tmp_path / name, _load_and_use, capfd)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.seg.nrrd", kept.segmentation),
        ("a.mrk.json", kept.markups),
        ("numpy.txt", lambda file: np.savetxt(file, np.eye(3), header="x y z")),
        ("deep.png", lambda file: imagecodecs.imwrite(file, kept.IDS[..., :3].astype("u2"))),
        ("a.jp2", lambda file: imagecodecs.imwrite(file, kept.IDS[..., 0].copy())),
        ("lzw.tif", lambda file: tifffile.imwrite(file, kept.IDS, compression="lzw")),
    ],
)
def test_other_tools_files(tmp_path, capfd, name, write):
    write(tmp_path / name)
    _survives(tmp_path / name, gpureg.read, capfd)


@pytest.mark.parametrize("name", ["text.vtk", "binary.vtk", "text.ply", "binary.ply"])
def test_meshes_with_values(tmp_path, capfd, name):
    mesh = pyvista.Plane(i_resolution=2, j_resolution=1)
    mesh["depth"], mesh["pair"], mesh["part"] = np.arange(6.0), np.ones((6, 2)), [4, 7]
    mesh.save(tmp_path / name, binary="binary" in name)
    _survives(tmp_path / name, gpureg.read, capfd)


@pytest.mark.parametrize("ending", [".trk", ".trk.gz", ".tck"])
def test_tracts(tmp_path, capfd, ending):
    gpureg.write(kept.CURVES, tmp_path / f"a{ending}")
    _survives(tmp_path / f"a{ending}", gpureg.read, capfd)
