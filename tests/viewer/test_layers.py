"""Layers and files, with no window."""

from pathlib import Path

import nibabel as nib
import npe2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from napari.layers import Labels, Layer
from napari.plugins import _npe2

import gpureg
import napari_gpureg
import phantoms
from gpureg import Curves, Grid, Points, Volume
from gpureg.geometry.affines import compose_affine, rotation
from gpureg.io import items
from gpureg.io.images import dicom
from napari_gpureg import reader
from napari_gpureg.layers.items import add_item, item_of
from napari_gpureg.layers.layer_data import layer_data
from napari_gpureg.widgets.common import dialogs
from viewer.driving import labels_of, sphere

MANIFEST = npe2.PluginManifest.from_file(Path(napari_gpureg.__file__).with_name("napari.yaml"))
TILTED = phantoms.centred_grid((12, 14, 10), 5.0, rotation([0.2, 0.1, 1.4]))
ITEMS = {
    "image": Volume(phantoms.head(TILTED.points()), TILTED),
    "labels": labels_of(Volume(phantoms.head(TILTED.points()), TILTED)),
    "points": Points(np.arange(12.0).reshape(4, 3)),
    "surface": sphere(voxels=8),
    "vectors": Curves(np.arange(15.0).reshape(5, 3), np.array([2, 3])),
}


def test_the_manifest_is_valid_and_claims_every_format():
    MANIFEST.validate_imports()
    (claimed,) = MANIFEST.contributions.readers
    assert {f"*{suffix}" for suffix in items.READABLE_SUFFIXES} <= set(claimed.filename_patterns)


@settings(max_examples=15)
@given(
    st.permutations(range(3)),
    st.tuples(*[st.booleans()] * 3),
    st.tuples(*[st.sampled_from([0, 0.1, -0.3])] * 3),
)
def test_any_storage_order_and_tilt_is_shown_in_its_place(axes, flips, tilt):
    grid = Grid((14, 16, 12), compose_affine(rotation(tilt) * (1, 1.5, 2), (5, -7, 9)))
    spot = grid.to_world((4, 10, 6))
    blob = Volume(np.exp(-((grid.points() - spot) ** 2).sum(axis=-1) / 8), grid).reorder(
        axes, flips
    )
    layer = Layer.create(*layer_data(blob))
    centre = np.average(np.argwhere(layer.data > 0.01), 0, layer.data[layer.data > 0.01])
    assert layer.data_to_world(centre) == pytest.approx(-spot[::-1], abs=0.15)
    assert item_of(layer).grid == blob.grid and np.shares_memory(item_of(layer).data, blob.data)


def test_a_move_made_in_napari_counts_and_units_are_converted(model):
    layer = add_item(model, ITEMS["image"])
    layer.translate = layer.translate + np.array([0, 0, 7])
    assert item_of(layer).grid.centre == pytest.approx(TILTED.centre - (7, 0, 0))
    model.layers.clear()
    foreign = model.add_image(np.ones((4, 5, 6)), scale=(30, 20, 10), units=("um",) * 3)
    assert item_of(foreign).grid.spacing == pytest.approx((0.01, 0.02, 0.03))


def test_a_colour_picture_stays_upright_and_in_colour(model, tmp_path):
    import imageio.v3 as iio

    picture = np.random.default_rng(0).integers(0, 255, (20, 30, 3), np.uint8)
    iio.imwrite(tmp_path / "picture.png", picture)
    (layer,) = model.open(tmp_path / "picture.png", plugin="napari-gpureg")
    assert layer.rgb and np.array_equal(layer.data, picture)
    assert item_of(model.add_image(picture, rgb=True)).grid == item_of(layer).grid


def test_large_label_ids_survive_and_painting_leaves_the_volume_alone(model, tmp_path):
    ids = np.zeros((6, 6, 6))
    ids[2:4] = 16_777_217
    nib.save(nib.Nifti1Image(ids, np.eye(4)), tmp_path / "seg.nii")
    (layer,) = model.open(tmp_path / "seg.nii", plugin="napari-gpureg")
    before = item_of(layer)
    assert isinstance(layer, Labels) and layer.data.max() == 16_777_217
    layer.data[0, 0, 0] = 5
    assert 5 in item_of(layer).data and 5 not in before.data


@pytest.mark.parametrize(
    ("kind", "ending"),
    [
        (writer.layer_types[0], ending)
        for writer in MANIFEST.contributions.writers
        for ending in writer.filename_extensions
        if writer.layer_types[0] in ITEMS and ending not in (".png", ".tif", ".tiff")
    ],
)
def test_each_writer_keeps_the_true_geometry(model, tmp_path, kind, ending):
    item, path = ITEMS[kind], str(tmp_path / f"thing{ending}")
    layer = add_item(model, item, labels=kind == "labels")
    assert _npe2.write_layers(path, [layer], "napari-gpureg")[0] == [path]
    again = item_of(model.open(path, plugin="napari-gpureg")[0])
    if isinstance(item, Volume):
        assert again.grid == item.grid and np.array_equal(again.data, item.data)
    else:
        assert type(again) is type(item)
        assert np.sort(again.vertices, 0) == pytest.approx(np.sort(item.vertices, 0), abs=1e-3)


def test_paths_drawn_in_napari_are_saved_as_curves(model, tmp_path):
    layer = model.add_shapes([np.array([(1, 2, 3), (1, 5, 6), (1, 9, 6)])], shape_type="path")
    _npe2.write_layers(str(tmp_path / "path.tck"), [layer], "napari-gpureg")
    assert nib.streamlines.load(tmp_path / "path.tck").streamlines[0][0].tolist() == [-3, -2, -1]


def two_series(folder):
    import SimpleITK as sitk

    writer = sitk.ImageFileWriter()
    writer.KeepOriginalImageUIDOn()
    for series in 1, 2:
        for depth in range(3):
            image = sitk.GetImageFromArray(np.full((1, 4, 5), 10 * series, np.int16))
            tags = {
                "0008|0060": "MR",
                "0020|000e": f"1.2.3.{series}",
                "0020|0011": str(series),
                "0020|0032": f"0\\0\\{depth}",
                "0020|0037": "1\\0\\0\\0\\1\\0",
            }
            for tag, value in tags.items():
                image.SetMetaData(tag, value)
            writer.SetFileName(str(folder / f"{series}-{depth}.dcm"))
            writer.Execute(image)


def test_a_folder_of_several_series_asks_which(rig, tmp_path, monkeypatch):
    two_series(tmp_path)
    answers, offered = [1, 0, None], []

    def answer(parent, title, question, options):
        offered.append(options)
        return answers.pop(0)

    monkeypatch.setattr(dialogs, "one_of", answer)
    rig.dock.inputs.editors["main"].slots["moving"].open(tmp_path)
    rig.rest()
    assert rig.dock.setup.choices.main.moving.data.max() == 20
    assert rig.viewer.open(tmp_path, plugin="napari-gpureg")[0].data.max() == 10
    assert reader.get_reader(str(tmp_path))(str(tmp_path)) == [(None,)]
    assert offered[0] == [str(series) for series in dicom.list_series(tmp_path)]


def test_a_damaged_file_is_refused_by_name(tmp_path):
    (path := tmp_path / "cut.nii.gz").write_bytes(b"short")
    with pytest.raises(gpureg.InputError, match=r"cut\.nii\.gz"):
        reader.get_reader(str(path))(str(path))
