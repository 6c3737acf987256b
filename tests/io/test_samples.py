"""Other people's files open in the right place, or are refused for a cause that the docs state."""

import csv
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
import tifffile
from nitransforms import linear

import format_cases as cases
import gpureg
from gpureg import InputError

UNKNOWN_TO_ITK = "0.dcm", "1.dcm", "BallBinary30x30x30_bz2.nrrd", "test_simple4d_raw.nrrd"
REFUSED = {
    "landmarks/3DCT_lung_baseline.txt": "voxel indices",
    "transforms/itk/itktflist.tfm": "separate transforms",
}


@pytest.fixture
def formats(data):
    return data / "formats"


def _files(formats, *folders):
    found = [file for folder in folders for file in (formats / folder).rglob("*") if file.is_file()]
    assert found
    return [
        f for f in found if f.relative_to(formats).as_posix() not in REFUSED and f.suffix != ".raw"
    ]


@pytest.mark.parametrize(("name", "cause"), REFUSED.items())
def test_refusals_are_in_the_docs(formats, name, cause):
    with pytest.raises(InputError, match=f"{Path(name).name}.*{cause}"):
        (gpureg.load_transform if name.startswith("transforms") else gpureg.read)(formats / name)
    assert cause in (Path(__file__).parents[2] / "docs" / "formats.md").read_text("utf-8")


def test_volumes_agree_with_nibabel(formats):
    for file in _files(formats, "nifti", "analyze", "mgz"):
        ours, theirs = gpureg.read(file), nib.load(file)
        np.testing.assert_allclose(ours.grid.affine, theirs.affine, atol=1e-4)
        np.testing.assert_allclose(ours.data, np.asanyarray(theirs.dataobj), rtol=1e-6, atol=1e-4)


def test_volumes_agree_with_itk(formats):
    series = formats / "dicom" / "series_ct5"
    for path in *_files(formats, "metaimage", "nrrd", "dicom"), series:
        if path.name in UNKNOWN_TO_ITK:
            continue
        names = sitk.ImageSeriesReader.GetGDCMSeriesFileNames(str(path)) if path == series else path
        ours, theirs = gpureg.read(path), sitk.ReadImage(names)
        np.testing.assert_array_equal(
            ours.data.squeeze(), sitk.GetArrayFromImage(theirs).T.squeeze()
        )
        last = [length - 1 for length in theirs.GetSize()]
        place = cases.lps(theirs.TransformIndexToPhysicalPoint(last))
        if path.name == "emri_small.dcm":
            place[2] *= 1.2  # its SpacingBetweenSlices, which ITK passes over
        assert cases.gap(ours.grid.to_world([*last, 0][:3]), place) < 1e-3, path


def test_tiffs_keep_their_axes(formats):
    shapes = {
        "_blobs_3d_fiji_skeleton.tif": (32, 32, 30),
        "chessboard_GRAY_U16B.tif": (200, 200, 1),
        "multipage.tif": (10, 15, 2),
        "multipage_rgb.tif": (10, 10, 2, 3),
        "ome.tiff": (6, 6, 1, 2),
    }
    for file in _files(formats, "tiff"):
        volume, theirs = gpureg.read(file), tifffile.imread(file)
        assert (volume.data.shape, volume.rgb) == (shapes[file.name], "rgb" in file.name)
        ours = volume.data.transpose(2, 3, 1, 0) if volume.rgb else volume.data.T.squeeze()
        np.testing.assert_array_equal(ours, theirs)


def test_landmarks(formats, data):
    folder = formats / "landmarks"
    for file in folder.glob("*.fcsv"):
        rows = list(csv.reader(file.read_text().splitlines()[3:]))
        assert gpureg.read(file).vertices.tolist() == [list(map(float, row[1:4])) for row in rows]
    # The same 32 points of one brain, placed twice; the first file is LPS and the second RAS.
    markups, fcsv = (gpureg.read(folder / f"valid.{end}").vertices for end in ("mrk.json", "fcsv"))
    assert np.linalg.norm(markups - fcsv, axis=1).mean() < 2
    grid = gpureg.read(data / "lung" / "3DCT_lung_baseline.mha").grid
    indices = gpureg.read(folder / "3DCT_lung_baseline.txt", grid=grid).vertices
    np.testing.assert_allclose(grid.to_voxels(indices[0]), (94, 92, 114))
    points = gpureg.read(folder / "3DCT_lung_baseline_landmarks.txt").vertices
    np.testing.assert_allclose(points[0], (36.351, 36.974, -1204.5))


def test_itk_transforms_agree_with_itk(formats):
    points = cases.probes(cases.grids("RAS")[0])
    for file in *_files(formats, "transforms/itk"), *formats.glob("transforms/same_affine/*.tfm"):
        theirs = sitk.ReadTransform(str(file))
        sent = [
            theirs.TransformPoint(p[: theirs.GetDimension()]) for p in cases.lps(points).tolist()
        ]
        assert cases.gap(gpureg.load_transform(file).map_points(points), cases.lps(sent)) < 1e-4


def test_matrices(formats):
    folder = formats / "transforms"
    images = {"reference": folder / "fsl/ref.nii.gz", "moving": folder / "fsl/src.nii.gz"}
    fixed, moving = map(gpureg.read, images.values())
    for file in folder / "fsl/src2ref.mat", *folder.glob("same_affine/*.fsl"):
        theirs = linear.load(file, "fsl", **{role: nib.load(f) for role, f in images.items()})
        ours = gpureg.load_transform(file, fixed=fixed, moving=moving)
        np.testing.assert_allclose(ours.matrix, theirs.matrix, atol=1e-3)
    file = folder / "niftyreg/affine.txt"
    np.testing.assert_array_equal(gpureg.load_transform(file).matrix, np.loadtxt(file))


def test_elastixs_lung_chain_brings_the_landmarks_together(formats, data):
    folder = formats / "transforms" / "elastix"
    fixed, moving = (
        gpureg.read(data / "lung" / f"CT_3D_lung_{role}_point_set_corrected.txt").vertices
        for role in ("fixed", "moving")
    )
    errors = [
        np.linalg.norm(
            gpureg.load_transform(folder / name).map_points(fixed) - moving, axis=1
        ).mean()
        for name in (
            "transformparameters.3DCT_lung.affine.txt",
            "TransformParameters_3DCT_lung.example.txt.in",
        )
    ]
    assert errors[1] < 2.5 < errors[0] < 6


def test_elastixs_2d_chain_is_its_spline_twice(formats):
    both, one = (
        gpureg.load_transform(formats / f"transforms/elastix/TransformParameters.{n}.txt")
        for n in (0, 1)
    )
    points = cases.probes(one.fixed_grid)
    assert one.fixed_grid.shape == (256, 256, 1) and cases.gap(one.map_points(points), points) > 1
    assert cases.gap(both.map_points(points), one.map_points(one.map_points(points))) < 1e-3
