"""TIFF, PNG and JPEG."""

import numpy as np
import pytest
import SimpleITK as sitk
import tifffile
from PIL import Image

import format_cases as cases
import gpureg
from gpureg import InputError, Volume

STACK = np.random.default_rng(0).integers(0, 255, (5, 6, 7), np.uint8)  # z, y, x
_IMAGEJ = {"axes": "ZYX", "spacing": 2.0, "unit": "micron"}
_OME = {"axes": "ZYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.25, "PhysicalSizeZ": 2000}


@pytest.mark.parametrize(
    ("options", "spacing"),
    [
        ({"imagej": True, "resolution": (2, 4), "metadata": _IMAGEJ}, (5e-4, 2.5e-4, 2e-3)),
        ({"ome": True, "metadata": _OME | {"PhysicalSizeZUnit": "nm"}}, (5e-4, 2.5e-4, 2e-3)),
        ({"resolution": (20, 40), "resolutionunit": "CENTIMETER"}, (0.5, 0.25, 0.5)),
        ({"resolution": (72, 72), "resolutionunit": "INCH"}, (1, 1, 1)),
        ({"compression": "zlib"}, (1, 1, 1)),
    ],
)
def test_tiff_spacing(tmp_path, options, spacing):
    tifffile.imwrite(tmp_path / "a.tif", STACK, **options)
    volume = gpureg.read(tmp_path / "a.tif")
    np.testing.assert_allclose(volume.grid.spacing, spacing)
    np.testing.assert_array_equal(volume.data, STACK.T)


def test_three_grey_pages_are_slices_and_channels_are_frames(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", STACK[:3], photometric="minisblack")
    assert gpureg.read(tmp_path / "a.tif").data.shape == (7, 6, 3)
    channels = np.stack([STACK, 255 - STACK], axis=1)
    tifffile.imwrite(tmp_path / "a.tif", channels, imagej=True, metadata={"axes": "ZCYX"})
    np.testing.assert_array_equal(gpureg.read(tmp_path / "a.tif").frame(1).data, 255 - STACK.T)


def test_an_lzw_stack(tmp_path):
    first, *rest = map(Image.fromarray, STACK)
    first.save(tmp_path / "a.tif", save_all=True, append_images=rest, compression="tiff_lzw")
    np.testing.assert_array_equal(gpureg.read(tmp_path / "a.tif").data, STACK.T)


def test_a_stack_that_lost_its_last_pages_is_refused(tmp_path):
    first, *rest = map(Image.fromarray, STACK)
    first.save(file := tmp_path / "a.tif", save_all=True, append_images=rest)
    with tifffile.TiffFile(file) as tiff:
        end = tiff.pages[3].offset
    file.write_bytes(file.read_bytes()[:end])
    with pytest.raises(InputError, match="truncated"):
        gpureg.read(file)


@pytest.mark.timeout(60)
def test_endless_pages_are_refused(tmp_path):
    tifffile.imwrite(file := tmp_path / "a.tif", STACK, ome=True, metadata={"axes": "ZYX"})
    with tifffile.TiffFile(file) as tiff:
        first, link, ome = tiff.pages[0].offset, tiff.pages.next_page_offset, tiff.ome_metadata
    whole = file.read_bytes()
    file.write_bytes(whole[:link] + first.to_bytes(4, "little") + whole[link + 4 :])
    with pytest.raises(InputError, match="circular"):
        gpureg.read(file)
    file.write_bytes(whole)
    tifffile.tiffcomment(file, ome.replace('SizeZ="5"', 'SizeZ="100000000"'))
    with pytest.raises(InputError, match="claims 100000000 planes"):
        gpureg.read(file)


def test_other_programs_see_our_tiff_spacing(tmp_path):
    gpureg.write(Volume(STACK.T, np.diag([0.002, 0.003, 0.01, 1])), tmp_path / "a.ome.tif")
    with tifffile.TiffFile(tmp_path / "a.ome.tif") as tiff:
        pixels = tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]["Pixels"]
        np.testing.assert_array_equal(tiff.asarray(), STACK)
    assert [pixels[f"PhysicalSize{axis}"] for axis in "XYZ"] == pytest.approx([2, 3, 10])


@pytest.mark.parametrize("ending", [".png", ".jpg"])
def test_a_picture_lies_where_itk_puts_it(tmp_path, ending):
    Image.fromarray(STACK[0]).save(file := tmp_path / f"a{ending}")
    ours, theirs = gpureg.read(file), sitk.ReadImage(str(file))
    np.testing.assert_allclose(np.asarray(ours), sitk.GetArrayFromImage(theirs).T, atol=1)
    place = cases.lps(theirs.TransformIndexToPhysicalPoint((5, 2)))
    assert cases.gap(ours.grid.to_world((5, 2, 0)), place) == 0


def test_colour_grey_and_sixteen_bit_pictures(tmp_path):
    file = tmp_path / "a.png"
    Image.fromarray(np.dstack(STACK[:3])).save(file)
    assert gpureg.read(file).rgb and gpureg.read(file).data.shape == (7, 6, 1, 3)
    Image.fromarray(STACK[0]).convert("RGBA").save(file)
    np.testing.assert_array_equal(gpureg.read(file), STACK[0].T)
    gpureg.write(Volume(STACK[0] * 200.0), file)
    np.testing.assert_array_equal(gpureg.read(file), STACK[0] * 200.0)
    with pytest.raises(InputError, match="cannot hold values"):
        gpureg.write(Volume(STACK[0] / 255), file)


def test_a_photograph_is_turned_upright(tmp_path):
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.fromarray(STACK[0]).save(tmp_path / "a.png", exif=exif)
    np.testing.assert_array_equal(gpureg.read(tmp_path / "a.png"), np.rot90(STACK[0], -1).T)
