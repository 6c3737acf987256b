"""What readers learn besides values and place: transparency, units, time and channels."""

import nibabel
import numpy as np
import pytest
import tifffile
from PIL import Image

import gpureg
from gpureg.geometry.affines import compose_affine

GREY = np.arange(1, 21, dtype=np.uint8).reshape(4, 5)
SEEN = GREY != 7
ALPHA = np.where(SEEN, 200, 0).astype(np.uint8)
COLOURS = np.dstack([GREY, GREY // 2, GREY + 9])


def paletted():
    picture = Image.fromarray(GREY)
    picture.putpalette([level for level in range(256) for _ in range(3)])
    return picture


TRANSPARENT = {
    "rgba.png": lambda file: Image.fromarray(np.dstack([COLOURS, ALPHA])).save(file),
    "grey.png": lambda file: Image.fromarray(np.dstack([GREY, ALPHA])).save(file),
    "palette.png": lambda file: paletted().save(file, transparency=7),
    "keyed.png": lambda file: Image.fromarray(GREY).save(file, transparency=7),
    "keyed-colour.png": lambda file: Image.fromarray(COLOURS).save(file, transparency=(7, 3, 16)),
    "keyed-16.png": lambda file: Image.fromarray(GREY.astype("u2")).save(file, transparency=7),
    "rgba.tif": lambda file: Image.fromarray(np.dstack([COLOURS, ALPHA])).save(file),
    "grey.tif": lambda file: Image.fromarray(np.dstack([GREY, ALPHA])).save(file),
}


@pytest.mark.parametrize("name", TRANSPARENT)
def test_transparent_pixels_are_known_and_the_values_stay(name, tmp_path):
    TRANSPARENT[name](tmp_path / name)
    picture = gpureg.read(tmp_path / name)
    assert picture.unit == "pixel"
    np.testing.assert_array_equal(picture.opaque()[..., 0].T, SEEN)
    np.testing.assert_array_equal(picture.data[:, :, 0, 0].T, GREY)
    if "rgba" not in name and "colour" not in name:
        np.testing.assert_array_equal(np.asarray(picture.grey()).T, GREY)
    gpureg.write(picture, tmp_path / f"again-{name}")
    np.testing.assert_array_equal(
        gpureg.read(tmp_path / f"again-{name}").opaque(), picture.opaque()
    )


def test_a_grey_picture_with_transparency_serves_as_labels(tmp_path):
    TRANSPARENT["grey.png"](tmp_path / "a.png")
    labels = gpureg.read(tmp_path / "a.png")
    assert set(gpureg.evaluate(labels=(labels, labels)).labels) == set(GREY.flat)


def test_a_picture_with_nothing_transparent_has_no_mask(tmp_path):
    Image.fromarray(COLOURS).convert("RGBA").save(tmp_path / "a.png")
    picture = gpureg.read(tmp_path / "a.png")
    assert picture.opaque() is None and picture.frame_count == 3
    assert gpureg.Volume(np.zeros((3, 3, 3, 4))).opaque() is None


def test_beyond_a_transparent_picture_all_is_transparent():
    picture = gpureg.Volume(np.dstack([COLOURS, ALPHA]), rgb=True)
    shift = gpureg.Transform.from_matrix(compose_affine(offset=(2, 0, 0)), picture.grid)
    carried = shift.apply(picture, fill=255)
    assert not carried.opaque()[2:].any() and carried.opaque()[:2].all()
    assert (carried.data[2:, ..., :3] == 255).all()


@pytest.mark.parametrize(
    ("shape", "units", "expected"),
    [
        ((3, 4, 5, 6), ("micron", "msec"), ("xyzt", "µm", 0.8)),
        ((3, 4, 5, 6), ("mm", "hz"), ("xyzf", "mm", None)),
        ((3, 4, 5, 6), (None, None), ("xyzf", "mm", None)),
        ((3, 4, 5, 1, 3), ("meter", "sec"), ("xyzc", "m", None)),
        ((3, 4, 5), ("mm", "sec"), ("xyz", "mm", None)),
    ],
)
def test_nifti(shape, units, expected, tmp_path):
    image = nibabel.Nifti1Image(np.zeros(shape, np.uint8), np.eye(4))
    image.header.set_xyzt_units(*units)
    image.header["pixdim"][4] = 800
    image.to_filename(tmp_path / "a.nii")
    volume = gpureg.read(tmp_path / "a.nii")
    assert (volume.axes, volume.unit, volume.interval) == expected


OME = {
    "PhysicalSizeX": 200,
    "PhysicalSizeXUnit": "nm",
    "TimeIncrement": 250,
    "TimeIncrementUnit": "ms",
    "Channel": {"Name": ["actin", "nuclei"]},
}


@pytest.mark.parametrize(
    ("kind", "metadata", "expected"),
    [
        ("ome", OME, ("nm", 0.25, ("actin", "nuclei"))),
        ("ome", {}, ("pixel", None, ())),
        ("imagej", {"unit": "um", "finterval": 2, "tunit": "min"}, ("µm", 120, ())),
        ("imagej", {}, ("pixel", None, ())),
    ],
)
def test_tiff(kind, metadata, expected, tmp_path):
    film = np.arange(3 * 4 * 2 * 5 * 6, dtype=np.uint16).reshape(3, 4, 2, 5, 6)
    tifffile.imwrite(
        tmp_path / "a.tif", film, metadata={"axes": "TZCYX"} | metadata, **{kind: True}
    )
    volume = gpureg.read(tmp_path / "a.tif")
    assert (volume.axes, volume.unit, volume.interval, volume.channel_names) == ("xyztc", *expected)
    np.testing.assert_array_equal(volume.time_point(2).channel(1).data, film[2, :, 1].T)
    np.testing.assert_array_equal(volume.data[..., 3], film[1, :, 1].T)


@pytest.mark.parametrize(("kind", "axis"), [("list", "f"), ("vector", "c")])
def test_nrrd(kind, axis, tmp_path):
    header = (
        "NRRD0004\ntype: uchar\ndimension: 4\nsizes: 2 3 4 5\nspace: RAS\n"
        f"kinds: {kind} domain domain domain\nspace directions: none (1,0,0) (0,1,0) (0,0,1)\n"
        'space units: "um" "um" "um"\nencoding: raw\n\n'
    )
    (tmp_path / "a.nrrd").write_bytes(header.encode() + bytes(120))
    volume = gpureg.read(tmp_path / "a.nrrd")
    assert (volume.axes, volume.unit) == ("xyz" + axis, "µm")


def test_nrrd_with_time_as_its_fourth_dimension(tmp_path):
    header = "NRRD0004\ntype: uchar\ndimension: 4\nsizes: 2 3 4 5\nkinds: space space space time\n"
    (tmp_path / "a.nrrd").write_bytes(f"{header}encoding: raw\n\n".encode() + bytes(120))
    assert gpureg.read(tmp_path / "a.nrrd").axes == "xyzt"
