"""ImageJ's and OME's axes, names and units come out as they went in. tifffile is the judge."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st

import gpureg
from gpureg import InputError, Transform, Volume

LENGTHS = {"T": 3, "Z": 4, "C": 2, "Y": 5, "X": 6}
NAMES = ["actin", "nuclei <&> µ"]
STORED = Path(__file__).parents[1] / "stored"
PLACE = np.array([[0, -0.002, 0, 1.5], [0.001, 0, 0, -2], [0, 0, 0.004, 3], [0, 0, 0, 1]])


def film(axes):
    shape = [LENGTHS[axis] for axis in axes]
    return np.random.default_rng(0).integers(100, 4000, shape).astype(np.uint16)


def carried(source, output):
    volume = gpureg.read(source)
    gpureg.write(Transform.from_matrix(np.eye(4), volume.grid, volume.grid).apply(volume), output)
    return tifffile.TiffFile(output)


@pytest.mark.parametrize("axes", ["CYX", "ZCYX", "TCYX", "TZCYX"])
def test_imagej(axes, tmp_path):
    data = film(axes)
    stated = {"unit": "nm", "spacing": 300, "mode": "composite", "Info": "a note"}
    stated |= {"Labels": NAMES * (data.size // 60), "Ranges": (0.0, 9.0, 1.0, 8.0)}
    stated |= {"finterval": 2.5, "tunit": "min"} if "T" in axes else {}
    tables = [np.full((3, 256), n, np.uint8) for n in (1, 2)]
    metadata = {"axes": axes, "LUTs": tables, **stated}
    tifffile.imwrite(tmp_path / "a.tif", data, imagej=True, resolution=(2, 4), metadata=metadata)
    assert gpureg.read(tmp_path / "a.tif").channel_names == tuple(NAMES)
    with carried(tmp_path / "a.tif", tmp_path / "b.tif") as tiff:
        assert (tiff.series[0].axes, tiff.pages[0].resolution) == (axes, (2, 4))
        assert {key: tiff.imagej_metadata[key] for key in stated} == stated
        np.testing.assert_array_equal(tiff.imagej_metadata["LUTs"], tables)
        np.testing.assert_allclose(tiff.asarray(), data, atol=0.01)
    with carried(tmp_path / "a.tif", tmp_path / "b.ome.tif") as tiff:
        assert tiff.is_ome and tiff.series[0].axes == axes
    assert gpureg.read(tmp_path / "b.ome.tif").channel_names == tuple(NAMES)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.permutations("TZC"), st.integers(0, 2))
def test_ome(tmp_path_factory, order, left_out):
    axes, folder = "".join(order[left_out:]) + "YX", tmp_path_factory.mktemp("ome")
    stated = {"PhysicalSizeX": 200.0, "PhysicalSizeXUnit": "nm"}
    stated |= {"PhysicalSizeZ": 1.5, "PhysicalSizeZUnit": "µm"}
    stated |= {"TimeIncrement": 250.0, "TimeIncrementUnit": "ms"} if "T" in axes else {}
    channels = {"Channel": {"Name": NAMES, "Color": [255, 65280]}} if "C" in axes else {}
    metadata = {"axes": axes, **stated, **channels}
    options = {"ome": True, "photometric": "minisblack", "metadata": metadata}
    tifffile.imwrite(folder / "a.tif", film(axes), **options)
    with carried(folder / "a.tif", folder / "b.tif") as tiff:
        pixels = tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]["Pixels"]
        assert tiff.series[0].axes == axes
        assert {key: pixels[key] for key in stated} == stated
        for key, values in channels.get("Channel", {}).items():
            assert [channel[key] for channel in pixels["Channel"]] == values
        np.testing.assert_allclose(tiff.asarray(), film(axes), atol=0.01)


@pytest.mark.parametrize("kind", ["imagej", "ome"])
def test_an_image_with_no_size_gains_none(kind, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", film("CYX"), metadata={"axes": "CYX"}, **{kind: True})
    carried(tmp_path / "a.tif", tmp_path / "b.tif").close()
    assert gpureg.read(tmp_path / "b.tif").unit == "pixel"


def test_an_imagej_file_keeps_its_place_and_one_channel_of_it_can_be_written(tmp_path):
    metadata = {"axes": "ZCYX", "unit": "\\u00B5m", "Labels": NAMES * 4, "Ranges": (0, 1, 2, 3)}
    tifffile.imwrite(tmp_path / "a.tif", film("ZCYX"), imagej=True, metadata=metadata)
    one = gpureg.read(tmp_path / "a.tif").channel(1)
    gpureg.write(Volume(one.data, PLACE, **one.facts, header=one.header), tmp_path / "b.tif")
    again = gpureg.read(tmp_path / "b.tif")
    np.testing.assert_allclose(again.grid.affine, PLACE)
    np.testing.assert_array_equal(again.data, film("ZCYX")[:, 1].T)
    assert again.unit == "µm" and "Ranges" not in again.header.fields["imagej"]


@pytest.mark.parametrize("name", ["note-1.ome.tif", "note-1.imagej.tif"])
def test_stored_notes_open(name):
    np.testing.assert_allclose(gpureg.read(STORED / name).grid.affine, PLACE)


def test_a_lazy_series_is_written_a_time_point_at_a_time(tmp_path):
    data, asked = film("TZCYX"), []

    class Source:
        shape, dtype = data.shape, data.dtype

        def __getitem__(self, key):
            asked.append(data[key].size)
            return data[key]

    gpureg.write(Volume(Source(), axes="tzcyx"), tmp_path / "a.tif")
    assert max(asked) <= data[0].size and sum(asked) == data.size
    np.testing.assert_array_equal(
        gpureg.read(tmp_path / "a.tif").time_point(2).channel(1).data, data[2, :, 1].T
    )


@pytest.mark.parametrize("axes", ["TYX", "CYX", "ZCYX", "TCYX", "CZYX"])
def test_axes_that_a_file_leaves_open_can_be_named(axes, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", film(axes), photometric="minisblack")
    gpureg.write(gpureg.read(tmp_path / "a.tif", axes=axes), tmp_path / "b.tif")
    with tifffile.TiffFile(tmp_path / "b.tif") as tiff:
        assert tiff.series[0].axes == axes
        np.testing.assert_array_equal(tiff.asarray(), film(axes))
    with pytest.raises(InputError, match=r"is read as f?zyx \(\d x .*does not fit the axes 'yx'"):
        gpureg.read(tmp_path / "a.tif", axes="yx")
