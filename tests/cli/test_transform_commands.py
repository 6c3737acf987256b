"""`gpureg apply` and `gpureg export`, as users type them."""

import shlex

import numpy as np
import pytest
from scipy import ndimage

import format_cases as cases
import gpureg
from gpureg import Points, Transform, Volume
from gpureg.cli import main
from gpureg.geometry.affines import about
from tests.io.test_dicom import GRID, STORED, write_series

TRANSFORM = cases.transform("oblique", "field")
FIXED, MOVING = TRANSFORM.fixed_grid, TRANSFORM.moving_grid


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command in a folder with t.gpureg, fixed.nii and moving.nii, and gives its stderr."""
    monkeypatch.chdir(tmp_path)
    gpureg.save_transform(TRANSFORM, "t.gpureg")
    for name, volume in zip(("fixed.nii", "moving.nii"), cases.images("oblique"), strict=True):
        gpureg.write(volume, name)

    def run(command, status=0):
        with pytest.raises(SystemExit) as ending:
            main(shlex.split(command))
        messages = capsys.readouterr().err
        assert ending.value.code == status, messages
        return messages

    return run


def _blob(grid, centre):
    return Volume(np.exp(-((grid.points() - centre) ** 2).sum(-1) / 32).astype("f4"), grid)


@pytest.mark.parametrize(("flag", "source"), [("", MOVING), ("--inverse", FIXED)])
@pytest.mark.parametrize("ending", [".csv", ".fcsv", ".mrk.json", ".txt"])
def test_a_blob_and_the_point_at_its_centre_arrive_together(run, flag, source, ending):
    centre = cases.CENTRE + np.array((4, -6, 3))
    gpureg.write(_blob(source, centre), "blob.nrrd")
    gpureg.write(Points([centre]), f"centre{ending}")
    run(f"apply t.gpureg blob.nrrd -o out.mha {flag}")
    assert not run(f"apply t.gpureg centre{ending} -o out{ending} {flag}")
    blob, point = gpureg.read("out.mha"), gpureg.read(f"out{ending}").vertices
    assert cases.gap(point, centre) > 2
    assert cases.gap(point, blob.grid.to_world(ndimage.center_of_mass(blob.data**3))) < 0.3


def test_every_frame_of_a_series_is_carried(run):
    moving = gpureg.read("moving.nii")
    gpureg.write(moving.with_data(moving.data[..., None] * np.float32([1, 2, 3])), "series.nii")
    run("apply t.gpureg series.nii -o all.nii")
    run("apply t.gpureg moving.nii -o one.nii")
    expected = gpureg.read("one.nii").data[..., None] * [1, 2, 3]
    np.testing.assert_allclose(gpureg.read("all.nii").data, expected, atol=1e-3)
    assert "--moving-frame" in run("register fixed.nii series.nii -o out", 1)


@pytest.mark.parametrize("dtype", ["f8", "i4", "u8"])
def test_labels_keep_their_ids(run, dtype):
    ids = np.array([0, 3, 16_777_216, 16_777_217], dtype)
    gpureg.write(Volume(np.random.default_rng(0).choice(ids, MOVING.shape), MOVING), "labels.nii")
    run("apply t.gpureg labels.nii -o out.nii.gz --labels")
    assert np.unique(gpureg.read("out.nii.gz").data).tolist() == ids.tolist()


def test_modulating_keeps_the_mass(run):
    blob = _blob(MOVING, cases.CENTRE)
    gpureg.write(blob, "blob.nii")
    growing = TRANSFORM.compose(
        Transform.from_matrix(about(cases.CENTRE, np.eye(3) * 1.2), None, MOVING)
    )
    gpureg.save_transform(growing, "t.gpureg")
    run("apply t.gpureg blob.nii -o out.nii --modulate")
    mass = gpureg.read("out.nii").data.sum() * FIXED.voxel_volume
    assert mass == pytest.approx(blob.data.sum() * MOVING.voxel_volume, rel=0.02)


def test_the_jacobian_of_a_scaling_on_a_tilted_grid(run):
    gpureg.export_transform(Transform.from_matrix(np.diag([1.1, 1.1, 1.1, 1])), "t.tfm")
    run("export t.tfm -o j.nii --format jacobian --fixed fixed.nii")
    np.testing.assert_allclose(gpureg.read("j.nii").data, 1.331, rtol=1e-4)


def test_a_matrix_goes_from_tool_to_tool_and_starts_a_registration(run):
    affine = cases.transform("oblique", "affine")
    gpureg.save_transform(affine, "t.gpureg")
    images = "--fixed fixed.nii --moving moving.nii"
    run("export t.gpureg -o flirt.txt.mat --format fsl")
    assert "--fixed" in run("export flirt.txt.mat -o t.tfm", 1)
    assert not run(f"export flirt.txt.mat -o t.tfm --from fsl {images}")
    run("export t.tfm -o t.txt --format elastix --fixed fixed.nii")
    expected = affine.apply(gpureg.read("moving.nii"))
    for source in "t.txt", "t.tfm --fixed fixed.nii", "flirt.txt.mat --reference fixed.nii":
        run(f"apply {source} moving.nii -o out.nii")
        np.testing.assert_allclose(gpureg.read("out.nii").data, expected.data, atol=0.01)
    run("apply flirt.txt.mat fixed.nii -o back.nii --inverse --reference moving.nii")
    back = affine.apply(gpureg.read("fixed.nii"), inverse=True)
    np.testing.assert_allclose(gpureg.read("back.nii").data, back.data, atol=0.01)
    still = {"rigid.iterations": 0}
    started = gpureg.register(
        "fixed.nii", "moving.nii", init="t.txt", stages="rigid", settings=still
    )
    np.testing.assert_allclose(started.transform.matrix, affine.matrix, atol=1e-4)


def test_the_space_of_points(run, tmp_path):
    (tmp_path / "voxel.csv").write_text("x,y,z\n22,20,19\n")
    (tmp_path / "far.csv").write_text("x,y,z\n220,200,190\n")
    run("apply t.gpureg voxel.csv -o out.csv --space voxel")
    arrived = TRANSFORM.map_points(gpureg.read("out.csv").vertices)
    assert cases.gap(arrived, MOVING.to_world((22, 20, 19))) < cases.TOLERANCE
    assert "warning: far.csv" in run("apply t.gpureg far.csv -o out.csv")


def test_a_dicom_series_is_chosen(run, tmp_path):
    for series in 1, 2:
        write_series(tmp_path / "study", series)
    gpureg.save_transform(Transform.from_matrix(np.eye(4), GRID, GRID), "t.gpureg")
    assert "2: CT scan 2" in run("apply t.gpureg study -o out.nii", 1)
    run("apply t.gpureg study -o out.nii --series 2 --labels")
    np.testing.assert_array_equal(gpureg.read("out.nii").data, STORED.astype(int) - 1023)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("apply t.gpureg moving.nii -o ./moving.nii", "is also an input"),
        ("export t.gpureg -o fixed.nii --fixed fixed.nii", "is also an input"),
        ("apply t.gpureg moving.nii -o out.docx", "end it in one of"),
        ("apply t.gpureg gone.nii -o out.nii", "gone.nii: there is no such file"),
        ("apply moving.nii t.gpureg -o out.nii", "cannot read"),
        ("apply fixed.nii moving.nii -o out.nii", "fixed.nii: it is an image"),
        ("apply . moving.nii -o out.nii", "it is a folder"),
        ("export t.gpureg -o out.nii --from spm", "unknown tool"),
    ],
)
def test_a_refusal_is_one_line_and_changes_nothing(run, tmp_path, command, message):
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    said = run(command, 1)
    assert said.startswith("error: ") and message in said and said.count("\n") == 1
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_gradient_tables_turn_with_their_series(run, tmp_path):
    grid = gpureg.Grid((6, 6, 6), np.diag([-2.0, 2, 2, 1]))
    gpureg.write(Volume(np.ones((6, 6, 6, 2), "f4"), grid), "dwi.nii.gz")
    quarter = about(grid.centre, np.array([[0, -1.1, 0], [1.1, 0, 0], [0, 0, 1]]))
    gpureg.save_transform(Transform.from_matrix(quarter, grid, grid), "q.gpureg")
    tables = {"bvec": "0 1\n0 0\n0 0\n", "bval": "0 900\n", "b": "# note\n0 0 0 0\n1 0 0 900\n"}
    for ending, text in tables.items():
        (tmp_path / f"dwi.{ending}").write_text(text)
    assert run("apply q.gpureg dwi.nii.gz -o out.nii") == ""
    # Moving's right is fixed's back; FSL's first axis runs to the left.
    assert np.loadtxt("out.b").tolist() == [[0, 0, 0, 0], [0, -1, 0, 900]]
    assert np.loadtxt("out.bvec").T.tolist() == [[0, 0, 0], [0, 1, 0]]
    assert (tmp_path / "out.bval").read_text() == tables["bval"]
    assert "also an input" in run("apply q.gpureg dwi.nii.gz -o dwi.nrrd", 1)
    (tmp_path / "dwi.bvec").write_text("1 0 0\n")
    assert "dwi.bvec" in run("apply q.gpureg dwi.nii.gz -o other.nii")


def test_a_full_size_picture_keeps_its_size(run):
    large = np.random.default_rng(0).integers(0, 255, (40, 32), np.uint8)
    for name, pixels in ("large.png", large), ("small.png", large[::4, ::4]):
        gpureg.write(Volume(pixels), name)
    small, shift = gpureg.read("small.png").grid, np.eye(4)
    shift[:3, 3] = 2 * small.affine[:3, 0]
    gpureg.save_transform(Transform.from_matrix(shift, small, small), "s.gpureg")
    for options in "", "--reference large.png":
        assert "4 times" in run(f"apply s.gpureg large.png -o out.png --fill 9 {options}")
        found = np.asarray(gpureg.read("out.png"))
        assert np.array_equal(found[:-8], large[8:]) and (found[-8:] == 9).all()
