"""Everything that the Export tab writes, read back by other libraries."""

import imageio.v3 as iio
import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
from PIL import Image
from scipy import ndimage

import gpureg
import phantoms
from gpureg import Points
from gpureg.problem.inputs import Pair
from napari_gpureg.layers.items import add_item, item_of
from viewer.driving import labels_of, near, sphere

LETTERS = (224, 138, 30)


@pytest.fixture
def done(rig):
    """A finished run with labels, landmarks and a mesh."""
    fixed, moving = phantoms.pair()
    rig.load(fixed, moving)
    rig.pick("labels", labels_of(fixed), labels_of(moving), labels=True, visible=False)
    points = np.random.default_rng(0).uniform(-12, 12, (5, 3))
    rig.pick("landmarks", Points(points), Points(phantoms.wave(points)), visible=False)
    mesh = add_item(rig.viewer, sphere(), name="ball", visible=False)
    rig.dock.setup.choose(shapes=(Pair(None, mesh),))
    rig.plan()
    rig.run()
    return rig


def test_warped_things_and_the_transform_and_its_inverse(done, tmp_path):
    results, run = done.dock.export.results, done.dock.presenter.run
    results.save_all(tmp_path)
    done.rest()
    fixed, points = run.job.main.fixed, run.job.landmarks
    warped = nib.load(tmp_path / "warped.nii.gz")
    assert np.allclose(warped.affine, fixed.grid.affine)
    assert np.corrcoef(warped.get_fdata().ravel(), fixed.data.ravel())[0, 1] > 0.99
    assert (
        nib.load(tmp_path / "warped_labels.nii.gz").dataobj == labels_of(fixed).data
    ).mean() > 0.96
    arrived = gpureg.read(tmp_path / "warped_landmarks.csv").vertices
    assert np.abs(arrived - points.fixed.vertices).mean() < 0.6
    mesh = nib.load(tmp_path / "warped_shape_1.gii").agg_data("pointset")
    assert np.abs(phantoms.wave(mesh) - sphere().vertices).mean() < 0.6

    done.choose(results.format, "itk-field")
    for inverse, (start, end) in enumerate((points.both, points.both[::-1])):
        results.inverse.setChecked(bool(inverse))
        results.save_transform(tmp_path / "field.nii.gz")
        done.rest()
        field = sitk.ReadImage(tmp_path / "field.nii.gz", sitk.sitkVectorFloat64)
        theirs = sitk.DisplacementFieldTransform(field)
        moved = [theirs.TransformPoint(point) for point in start.vertices * (-1, -1, 1)]
        assert np.abs(moved - end.vertices * (-1, -1, 1)).mean() < 0.6

    done.dock.view.switches["modulate"].setChecked(True)
    results.save_product(tmp_path / "modulated.nrrd")
    done.rest()
    mass = sitk.GetArrayFromImage(sitk.ReadImage(tmp_path / "modulated.nrrd")).sum()
    assert mass == pytest.approx(run.job.main.moving.data.sum(), rel=0.005)

    done.click(results.add)
    done.rest()
    assert item_of(done.viewer.layers["moving, warped"]).grid == fixed.grid
    assert done.dock.presenter.run is run


@pytest.mark.qt6
def test_screenshots_have_their_size_letters_and_a_true_scale_bar(done, tmp_path):
    page = done.dock.export.pictures
    done.dock.display.restyle(grid=False, labels=False, landmarks=False, comparison="fixed")
    done.rest()
    page.pixels.setValue(1500)
    for subject in "panes", "canvas":
        done.choose(page.subject, subject)
        page.save_screenshot(tmp_path / "shot.png")
        done.rest()
        shot = iio.imread(tmp_path / "shot.png")[..., :3].astype(int)
        assert shot.shape[1] == 1500 and near(shot, LETTERS, 10).sum() > 60
    parts, _ = ndimage.label(near(shot[-30:], (225, 228, 232), 2))
    bar = max(columns.stop - columns.start for _, columns in ndimage.find_objects(parts))
    contour = np.flatnonzero((shot[..., 0] - shot[..., 1] > 50) & (shot[..., 2] > 150)) % 1500
    ball = done.dock.presenter.run.transform.apply(sphere()).vertices
    width = np.ptp(ball[np.abs(ball[:, 2] + done.viewer.dims.point[0]) < 1, 0])
    assert bar / np.ptp(contour) * width == pytest.approx(10, rel=0.05)


def test_figure_movie_and_report(done, tmp_path):
    page = done.dock.export.documents
    page.overlays["jacobian"].setChecked(True)
    for save, name in (
        (page.save_figure, "figure.svg"),
        (page.save_report, "report.html"),
        (lambda path: page.save_movie(path, 480), "run.gif"),
        (lambda path: page.save_movie(path, 480), "run.mp4"),
    ):
        save(tmp_path / name)
        done.rest()
        assert done.dock.message.text().startswith(f"Saved {name}")
    assert "Jacobian" in (tmp_path / "figure.svg").read_text("utf-8")
    assert "Mean Dice" in (tmp_path / "report.html").read_text("utf-8")
    with Image.open(tmp_path / "run.gif") as movie:
        assert movie.n_frames >= 2 and movie.width == 480


def test_work_is_saved_and_reopened(done, tmp_path):
    dock, path = done.dock, tmp_path / "study.gpuregwork"
    dock.display.restyle(comparison="checkerboard")
    picture, first = done.picture(), dock.presenter.run
    dock.export.work.save(path)
    done.rest()
    done.click(dock.runs.remove)
    done.viewer.layers.clear()
    dock.display.restyle(comparison="blend")
    done.plan("rigid", {})

    done.viewer.open(path, plugin="napari-gpureg")
    assert np.array_equal(done.picture(), picture)
    again = dock.presenter.run
    assert again is not first and again.history == first.history
    assert dock.setup.preset == first.preset and dock.setup.choices.shapes[0].moving.name == "ball"
    assert np.array_equal(
        done.run().transform.displacement().data, first.transform.displacement().data
    )


def test_an_input_is_never_written_over(rig, tmp_path):
    for volume, name in zip(phantoms.pair(), ("fixed.nii.gz", "warped.nii.gz"), strict=True):
        gpureg.write(volume, tmp_path / name)
        rig.viewer.open(tmp_path / name, plugin="napari-gpureg")
    rig.plan()
    rig.run()
    before, results = (tmp_path / "warped.nii.gz").read_bytes(), rig.dock.export.results
    for save, path in (results.save_all, tmp_path), (results.save_product, tmp_path / name):
        save(path)
        rig.rest()
        assert "is also an input" in rig.errors()[0]
    assert (tmp_path / "warped.nii.gz").read_bytes() == before and len(
        list(tmp_path.iterdir())
    ) == 2
