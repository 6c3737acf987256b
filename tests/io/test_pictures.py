"""TIFF, PNG and JPEG."""

import imagecodecs
import numpy as np
import pytest
import SimpleITK as sitk
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageOps
from scipy import ndimage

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


@pytest.mark.parametrize("compression", ["lzw", "zlib", "packbits", "zstd", "jpeg2000"])
@given(
    dtype=st.sampled_from(["u1", "u2", "i2", "f4", "f8"]),
    order=st.sampled_from("<>"),
    kind=st.sampled_from(["minisblack", "miniswhite", "rgb"]),
)
def test_any_tiff_gives_its_stored_values(tmp_path_factory, compression, dtype, order, kind):
    if compression == "jpeg2000":  # tifffile writes it rightly only from native integers
        dtype, order = dtype.replace("f4", "u2").replace("f8", "u2"), "<"
    pages = (
        (np.stack([STACK] * 3, -1) * [1, 50, 100] if kind == "rgb" else STACK * 99.0)
        .astype("i4")
        .astype(dtype)
    )
    file = tmp_path_factory.getbasetemp() / "any.btf"
    tifffile.imwrite(
        file, pages, bigtiff=True, byteorder=order, photometric=kind, compression=compression
    )
    np.testing.assert_array_equal(gpureg.read(file).data, pages.swapaxes(0, 2))


@pytest.mark.parametrize("metadata", [{}, None])
def test_a_stack_written_page_by_page(tmp_path, metadata):
    for number, page in enumerate(STACK):
        packing = "lzw" if number % 2 else None
        tifffile.imwrite(
            tmp_path / "a.tif", page, append=True, metadata=metadata, compression=packing
        )
    np.testing.assert_array_equal(gpureg.read(tmp_path / "a.tif").data, STACK.T)


@pytest.mark.parametrize("ending", [".png", ".jp2"])
@given(channels=st.sampled_from([1, 3, 4]), top=st.sampled_from([2**8, 2**12, 2**16]))
def test_deep_pictures_keep_every_bit(tmp_path_factory, ending, channels, top):
    pixels = np.random.default_rng(0).integers(1, top, (6, 7, channels), np.uint16)
    pixels[0, 0] = 0
    imagecodecs.imwrite(file := tmp_path_factory.getbasetemp() / f"deep{ending}", pixels.squeeze())
    picture = gpureg.read(file)
    np.testing.assert_array_equal(picture, pixels.squeeze().swapaxes(0, 1))
    gpureg.write(picture, file.with_suffix(".png"))
    again = imagecodecs.imread(file.with_suffix(".png"))
    np.testing.assert_array_equal(again, pixels.squeeze(), strict=True)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_every_orientation_is_shown_as_pillow_shows_it(tmp_path, orientation):
    exif = Image.Exif()
    exif[0x0112] = orientation
    Image.fromarray(STACK[0]).save(tmp_path / "a.png", exif=exif)
    with Image.open(tmp_path / "a.png") as stored:
        upright = np.array(ImageOps.exif_transpose(stored))
    np.testing.assert_array_equal(gpureg.read(tmp_path / "a.png"), upright.T)


@pytest.mark.parametrize("ending", [".png", ".tif"])
def test_a_palette_that_only_saves_room_gives_its_colours(tmp_path, ending):
    noise = np.random.default_rng(0).random((60, 60, 3))
    smooth = ndimage.gaussian_filter(noise, (3, 3, 0))
    colours = (255 * (smooth - smooth.min()) / np.ptp(smooth)).astype(np.uint8)
    for pixels in colours, colours[..., [0, 0, 0]]:
        (picture := Image.fromarray(pixels).quantize(64)).save(file := tmp_path / f"a{ending}")
        expected = np.array(picture.convert("RGB" if pixels is colours else "L"))
        np.testing.assert_array_equal(gpureg.read(file), expected.swapaxes(0, 1))


def test_intensities_shown_through_a_ramp_stay_intensities(tmp_path):
    values = np.add.outer(np.arange(60), np.arange(60)).astype(np.uint8)
    picture = Image.fromarray(values)
    picture.putpalette([level for n in range(256) for level in (n, n // 2, 255 - n)])
    picture.save(tmp_path / "a.png")
    np.testing.assert_array_equal(gpureg.read(tmp_path / "a.png"), values.T)
    assert not gpureg.read(tmp_path / "a.png").header.is_labels


def _slices(folder, names):
    for name, page in zip(names, STACK, strict=False):
        tifffile.imwrite(folder / name, page, resolution=(20, 20), resolutionunit="CENTIMETER")


def test_a_folder_of_slices_in_the_order_of_their_numbers(tmp_path):
    _slices(tmp_path, [f"run2_z{number}.TIF" for number in range(8, 13)])
    (tmp_path / "._run2_z8.TIF").write_text("what macOS leaves behind")
    volume = gpureg.read(tmp_path)
    np.testing.assert_array_equal(volume.data, STACK.T)
    np.testing.assert_allclose(volume.grid.spacing, 0.5)


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ("z1 z2 z4 z5", "missing between z2.tif and z4.tif"),
        ("z1c1 z1c2 z2c1 z2c2", "not one numbered stack"),
        ("red1 red2 blue1 blue2", "not one numbered stack"),
        ("front back", "not one numbered stack"),
    ],
)
def test_a_folder_that_is_no_stack_is_refused(tmp_path, names, message):
    _slices(tmp_path, [f"{name}.tif" for name in names.split()])
    with pytest.raises(InputError, match=message):
        gpureg.read(tmp_path)
