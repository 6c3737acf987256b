from functools import partial

import imagecodecs
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from pydicom.dataset import Dataset

import format_cases as cases
import gpureg
from gpureg import InputError
from gpureg.errors import collect_warnings
from gpureg.io.images import dicom

GRID = cases.grid_with(cases.AXES["oblique"], (7, 6, 5))
STORED = cases.noise(GRID, "u2").data


def _dataset(**values):
    dataset = Dataset()
    dataset.update(values)
    return dataset


def _image(pixels, series):
    dataset = _dataset(
        SOPClassUID=pydicom.uid.CTImageStorage,
        SeriesInstanceUID=f"1.2.{series}",
        SeriesNumber=series,
        SeriesDescription=f"scan {series}",
        Modality="CT",
    )
    dataset.set_pixel_data(np.ascontiguousarray(pixels), "MONOCHROME2", 12)
    return dataset


def _place(grid, k):
    """The attributes that place slice `k`, one table for each functional group."""
    axes = cases.lps((grid.affine[:3, :3] / grid.spacing).T)
    return (
        {"ImagePositionPatient": cases.lps(grid.to_world((0, 0, k))).round(6).tolist()},
        {"ImageOrientationPatient": axes[:2].round(8).ravel().tolist()},
        {"PixelSpacing": grid.spacing[1::-1].round(6).tolist()},
        {"RescaleSlope": 1, "RescaleIntercept": -1024},
    )


def write_series(folder, series=1, grid=GRID, frames=1):
    """File names and instance numbers follow neither the slices' order nor each other's."""
    folder.mkdir(parents=True, exist_ok=True)
    files = []
    for frame in range(frames):
        for k, (name, number) in enumerate(zip((3, 0, 4, 2, 1), (2, 5, 1, 3, 4), strict=True)):
            dataset = _image(STORED[:, :, k].T + 100 * frame + (series - 1), series)
            for attributes in _place(grid, k):
                dataset.update(attributes)
            dataset.InstanceNumber = number + 5 * frame
            files.append(folder / f"IM{series}{frames - frame}{name}")
            dataset.save_as(files[-1], enforce_file_format=True)
    return files


def _assert_is_the_scan(volume, grid=GRID, offset=0):
    assert volume.grid == grid
    np.testing.assert_array_equal(volume.data, STORED.astype(int) - 1024 + offset)


def test_a_series_in_any_order_among_other_files(tmp_path):
    files = write_series(tmp_path / "Müller 脑 (1)")
    (tmp_path / "notes.txt").write_text("not an image")
    (tmp_path / "copy").write_bytes(files[2].read_bytes())
    _assert_is_the_scan(gpureg.read(tmp_path))
    single = gpureg.read(files[2])
    assert cases.gap(single.grid.affine[:3, 3], GRID.to_world((0, 0, 2))) < 1e-4


def test_frames_are_time_points_only_if_they_are_numbered_so(tmp_path):
    files = write_series(tmp_path, frames=2)
    assert gpureg.read(tmp_path).axes == "xyzf"
    for index, file in enumerate(files):
        dataset = pydicom.dcmread(file)
        dataset.update({"TemporalPositionIdentifier": 1 + index // 5, "TemporalResolution": 1500})
        dataset.save_as(file)
    volume = gpureg.read(tmp_path)
    assert (volume.axes, volume.interval, volume.unit) == ("xyzt", 1.5, "mm")


def test_a_tilted_gantry_gives_a_sheared_grid(tmp_path):
    grid = cases.grid_with(np.array([[-1, 0, 0], [0, -1, 0.8], [0, 0, 3.0]]), GRID.shape)
    write_series(tmp_path, grid=grid)
    _assert_is_the_scan(gpureg.read(tmp_path), grid)


def test_repeated_positions_become_frames(tmp_path):
    write_series(tmp_path, frames=3)
    for frame in range(3):
        _assert_is_the_scan(gpureg.read(tmp_path).frame(frame), offset=100 * frame)


def test_enhanced_frames_are_placed_by_their_own_positions(tmp_path):
    order = [3, 1, 4, 0, 2]
    dataset = _image(STORED.T[order], 1)
    _, orientation, measures, rescale = (_dataset(**values) for values in _place(GRID, 0))
    dataset.SharedFunctionalGroupsSequence = [
        _dataset(
            PlaneOrientationSequence=[orientation],
            PixelMeasuresSequence=[measures],
            PixelValueTransformationSequence=[rescale],
        )
    ]
    dataset.PerFrameFunctionalGroupsSequence = [
        _dataset(PlanePositionSequence=[_dataset(**_place(GRID, k)[0])]) for k in order
    ]
    dataset.save_as(tmp_path / "enhanced.dcm", enforce_file_format=True)
    _assert_is_the_scan(gpureg.read(tmp_path / "enhanced.dcm"))


def test_a_folder_of_several_series_asks_which(tmp_path):
    write_series(tmp_path, 1)
    write_series(tmp_path / "deeper", 12)
    listed = ["1: CT scan 1 (5 images)", "12: CT scan 12 (5 images)"]
    assert [str(series) for series in dicom.list_series(tmp_path)] == listed
    with pytest.raises(dicom.SeveralSeries, match=r"2 series.*#1.*scan 12") as refusal:
        gpureg.read(tmp_path)
    assert [series.key for series in refusal.value.series] == ["1", "12"]
    for choice in 12, "scan 12", "1.2.12":
        _assert_is_the_scan(gpureg.read(tmp_path, series=choice), offset=11)
    _assert_is_the_scan(gpureg.read(f"{tmp_path}#1"))
    with pytest.raises(InputError, match="no series '7'"):
        gpureg.read(f"{tmp_path}#7")


def test_a_missing_or_truncated_slice_is_refused(tmp_path):
    files = write_series(tmp_path)
    files[2].write_bytes(files[2].read_bytes()[:-20])
    with pytest.raises(InputError, match=files[2].name):
        gpureg.read(tmp_path)
    files[2].unlink()
    with pytest.raises(InputError, match=r"4\.1 to 8\.2 mm apart"):
        gpureg.read(tmp_path)


def test_lossless_jpeg(tmp_path):
    writer = sitk.ImageFileWriter()
    writer.SetImageIO("GDCMImageIO")
    writer.SetFileName(str(tmp_path / "a.dcm"))
    writer.UseCompressionOn()
    writer.SetCompressor("JPEG")
    writer.Execute(sitk.GetImageFromArray(STORED[:, :, 0].T))
    assert "JPEG Lossless" in pydicom.dcmread(tmp_path / "a.dcm").file_meta.TransferSyntaxUID.name
    np.testing.assert_array_equal(gpureg.read(tmp_path / "a.dcm"), STORED[:, :, 0])


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize(
    ("syntax", "encode"),
    [
        (
            pydicom.uid.JPEGLosslessSV1,
            partial(imagecodecs.jpeg8_encode, lossless=True, bitspersample=12),
        ),
        (pydicom.uid.JPEGLSLossless, imagecodecs.jpegls_encode),
        (None, None),
    ],
)
def test_monochrome1_has_its_stored_values_under_any_compression(tmp_path, syntax, encode, signed):
    pixels = np.ascontiguousarray(
        STORED[:, :, 0].T.astype("i2") - 50 if signed else STORED[:, :, 0].T
    )
    dataset = _image(pixels, 1)
    dataset.PhotometricInterpretation = "MONOCHROME1"
    if syntax:
        dataset.PixelData = pydicom.encaps.encapsulate([encode(pixels.view("u2") & 0xFFF)])
        dataset.file_meta.TransferSyntaxUID = syntax
    dataset.save_as(tmp_path / "a.dcm", enforce_file_format=True)
    np.testing.assert_array_equal(gpureg.read(tmp_path / "a.dcm"), pixels.T)


def test_lookup_tables_give_the_values_and_the_colours(tmp_path):
    table, pixels = np.arange(256, dtype="<u2") ** 2, STORED[:, :, 0]
    dataset = _image(pixels.T, 1)
    dataset.ModalityLUTSequence = [lookup := Dataset()]
    lookup.add_new("LUTDescriptor", "US", [256, 0, 16])
    lookup.add_new("LUTData", "OW", table.tobytes())
    dataset.save_as(file := tmp_path / "a.dcm", enforce_file_format=True)
    np.testing.assert_array_equal(gpureg.read(file), table[pixels])
    dataset = _image(pixels.T, 1)
    dataset.PhotometricInterpretation = "PALETTE COLOR"
    for name, values in ("Red", table), ("Green", table[::-1]), ("Blue", table // 2):
        dataset.add_new(f"{name}PaletteColorLookupTableDescriptor", "US", [256, 0, 16])
        dataset.add_new(f"{name}PaletteColorLookupTableData", "OW", values.tobytes())
    dataset.save_as(file, enforce_file_format=True)
    picture = gpureg.read(file)
    assert picture.rgb
    np.testing.assert_array_equal(picture.data[:, :, 0, 1], table[::-1][pixels] >> 8)


def test_objects_with_no_pixels_are_no_slices(tmp_path):
    spectrum = pydicom.dcmread(write_series(tmp_path)[0])
    del spectrum.PixelData
    spectrum.SOPInstanceUID, spectrum.SOPClassUID = "1.2.3", pydicom.uid.MRSpectroscopyStorage
    spectrum.save_as(tmp_path / "spectrum")
    _assert_is_the_scan(gpureg.read(tmp_path))


def _read_at(folder, heights):
    """Each slice's values are ten times its height."""
    for number, height in enumerate(heights):
        dataset = _image(np.full((4, 4), 10 * height, "u2"), 1)
        dataset.ImagePositionPatient = [0, 0, height]
        dataset.save_as(folder / f"{number}.dcm", enforce_file_format=True)
    with collect_warnings() as said:
        return gpureg.read(folder), " ".join(said)


def test_a_scan_that_changes_its_spacing_is_interpolated(tmp_path):
    volume, said = _read_at(tmp_path, [0, 2, 4, 6, 11, 16, 21, 26])
    assert volume.grid.spacing[2] == pytest.approx(2) and "2 to 5 mm" in said
    np.testing.assert_allclose(volume.data, 10 * volume.grid.points()[..., 2], atol=1e-3)


def test_slices_a_little_out_of_step_are_mentioned(tmp_path):
    assert "0.3 mm off" in _read_at(tmp_path, [0, 5, 10.3, 15])[1]


@pytest.mark.parametrize("heights", [[0, 4, 6, 8], [0, 2, 6, 10, 12], [0, 2, 4, 10, 14, 16]])
def test_missing_slices_are_not_made_up(tmp_path, heights):
    with pytest.raises(InputError, match="missing files"):
        _read_at(tmp_path, heights)


@pytest.mark.filterwarnings("ignore:The DICOM readers are highly experimental")
def test_a_mosaic_lies_where_nibabel_puts_it(data, tmp_path):
    from nibabel.nicom.dicomwrappers import wrapper_from_file

    for file in (data / "formats" / "dicom" / "siemens_mosaic").iterdir():
        dataset = pydicom.dcmread(file)
        dataset.Rows = dataset.Columns = 7 * 8  # the samples' blank pixels do not make whole tiles
        dataset.PixelData = np.arange(56**2, dtype="<u2").tobytes()
        dataset.save_as(tmp_path / file.name)
    ours, theirs = gpureg.read(tmp_path), wrapper_from_file(tmp_path / "0.dcm")
    expected = gpureg.Volume(theirs.get_data(), np.diag([-1, -1, 1, 1]) @ theirs.affine).canonical()
    assert ours.frame_count == 2
    assert cases.gap(ours.canonical().grid.corners(), expected.grid.corners()) < 0.01
    np.testing.assert_array_equal(ours.frame(0).canonical().data, expected.data)


def test_a_mosaic_that_lost_its_private_fields_is_refused(tmp_path):
    dataset = pydicom.dcmread(write_series(tmp_path)[0])
    dataset.ImageType = ["ORIGINAL", "PRIMARY", "MOSAIC"]
    dataset.save_as(tmp_path / "a.dcm")
    with pytest.raises(InputError, match="mosaic"):
        gpureg.read(tmp_path / "a.dcm")
