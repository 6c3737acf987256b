from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

import phantoms
from gpureg import InputError, Mesh, Transform, Volume
from gpureg.geometry.affines import compose_affine, rotation
from gpureg.quality.pictures import slices
from gpureg.quality.pictures.comparisons import FOLD_COLOUR
from gpureg.quality.pictures.figure import COMPARISONS, OVERLAYS, Style, draw_figure, save_figure
from gpureg.quality.pictures.panels import Painter, Subject
from gpureg.transforms.field import DenseField

OBLIQUE = phantoms.centred_grid(linear=rotation([0.2, -0.1, 0.25]))
DIRECTIONS = dict(zip("RASLPI", np.vstack([np.eye(3), -np.eye(3)]), strict=True))


def subject_of(matrix, grid=OBLIQUE):
    images = phantoms.pair(lambda points: points @ matrix[:3, :3].T + matrix[:3, 3], grid)
    return Subject(Transform.from_matrix(matrix, grid, grid), images)


def rendered(figure):
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[::-1, :, :3].astype(int)


def pixels_of(axes, picture):
    (left, bottom), (right, top) = axes.get_window_extent().get_points().astype(int)
    return picture[bottom:top, left:right]


@given(st.sampled_from(list(permutations(range(3)))), st.tuples(*[st.booleans()] * 3))
def test_planes_are_radiological_in_any_storage_order(axes, flips):
    grid, point = OBLIQUE.reorder(axes, flips), np.array([3.0, -4, 5])
    planes = [slices.plane_grid(grid, name, 1.0, point) for name in slices.PLANES]
    assert ["".join(slices.letters(plane)) for plane in planes] == ["APRL", "SIRL", "SIAP"]
    for plane in planes:
        assert plane.to_voxels(point)[0] == pytest.approx(0, abs=1e-9)
        corners = plane.to_voxels(grid.corners())[:, 1:]
        assert (corners > -0.5).all() and (corners < plane.shape[1:]).all()


@pytest.mark.parametrize("letter", "LRAP")
def test_a_marker_is_drawn_beside_its_letter(letter):
    ball = np.linalg.norm(OBLIQUE.points() - 20 * DIRECTIONS[letter], axis=-1) < 7
    plain = Volume(phantoms.head(OBLIQUE.points()), OBLIQUE).reorder([2, 0, 1], [True, True, False])
    identity = Transform.from_matrix(np.eye(4))
    subject = Subject(identity, (plain, Volume(ball, OBLIQUE)))
    figure = draw_figure(subject, Style(comparison="warped", before=False, at=(0, 0, 0)))
    axial = figure.axes[0]
    bright = pixels_of(axial, rendered(figure))[..., 0] > 200
    marker = np.median(np.argwhere(bright), axis=0)[::-1] / bright.shape[::-1]
    places = {text.get_text(): text.xy for text in axial.texts if text.get_text() in DIRECTIONS}
    assert min(places, key=lambda name: np.linalg.norm(marker - places[name])) == letter


def test_the_scale_bar_is_as_long_as_it_says():
    ball = Volume(np.linalg.norm(OBLIQUE.points(), axis=-1) < 20, OBLIQUE)
    figure = draw_figure(Subject(Transform.from_matrix(np.eye(4)), (ball, ball)), Style())
    axes, picture = figure.axes[0], rendered(figure)
    inside = pixels_of(axes, picture)[..., 0] > 127
    margin = round(0.13 * figure.dpi)
    diameter = inside[len(inside) // 2, margin:-margin].sum()
    bar = np.ptp(axes.lines[-1].get_xdata()) * inside.shape[1]
    stated = float(axes.texts[-1].get_text().removesuffix(" mm"))
    assert bar / diameter == pytest.approx(stated / 40, rel=0.05)


@pytest.mark.parametrize("grid", [OBLIQUE, phantoms.centred_grid((40, 44))])
def test_colour_fringes_go_once_the_images_are_aligned(grid):
    figure = draw_figure(subject_of(compose_affine(offset=(6, 3, 0)), grid), Style())
    picture, count = rendered(figure), len(figure.axes)
    before, after = (np.ptp(pixels_of(figure.axes[i], picture), axis=-1) for i in (0, count // 2))
    assert after.mean() < 0.2 * before.mean()


@pytest.mark.parametrize(
    ("scale", "words"), [(1.1, "Moving is larger"), (0.9, "Moving is smaller")]
)
def test_the_jacobian_has_the_colour_that_its_legend_gives(scale, words):
    figure = draw_figure(subject_of(np.diag([scale] * 3 + [1])), Style(overlays=("jacobian",)))
    picture, bar = rendered(figure), figure.axes[-1]
    panel, ramp = pixels_of(figure.axes[-2], picture), pixels_of(bar, picture)
    colour, ramp = panel[len(panel) // 2, panel.shape[1] // 2], ramp[len(ramp) // 2, 2:-2]
    share = np.abs((ramp[:, 0] - ramp[:, 2]) - (colour[0] - colour[2])).argmin() / len(ramp)
    limit = float(bar.get_xticklabels()[-1].get_text())
    assert limit ** (2 * share - 1) == pytest.approx(scale**3, rel=0.06)
    assert min(bar.texts, key=lambda text: abs(text.get_position()[0] - share)).get_text() == words


def test_folds_are_marked():
    for sign, key in (-1, "Folds"), (1, "Folds (none here)"):
        subject = subject_of(np.diag([sign, 1, 1, 1]))
        # As a field, since a matrix that mirrors does not count as folded.
        field = DenseField.from_world(OBLIQUE, subject.transform.displacement().data)
        subject = replace(subject, transform=Transform(field, OBLIQUE, OBLIQUE))
        figure = draw_figure(subject, Style(overlays=("jacobian",)))
        marked = (pixels_of(figure.axes[-2], rendered(figure)) == FOLD_COLOUR).all(axis=-1)
        assert marked.any() == (sign < 0)
        assert figure.legends[0].get_texts()[-1].get_text() == key


def test_a_moving_mesh_is_cut_where_it_arrives():
    corners = np.vstack([10 * np.eye(3), -10 * np.eye(3)])
    faces = [(x, y, z) for x in (0, 3) for y in (1, 4) for z in (2, 5)]
    shift = Transform.from_matrix(compose_affine(offset=(5, 0, 3)), OBLIQUE)
    subject = Subject(
        shift, shapes=((Mesh(corners, faces), Mesh(corners + np.array([5, 0, 3]), faces)),)
    )
    plane = slices.plane_grid(OBLIQUE, "axial", 1.0, np.array([0, 0, 4.0]))
    for stroke in Painter(subject).comparison(plane, shift.map, "fixed", True).strokes:
        points = stroke.points[np.isfinite(stroke.points[:, 0])]
        world = plane.to_world(np.pad(points, ((0, 0), (1, 0))))
        np.testing.assert_allclose(np.abs(world[:, :2]).sum(axis=1), [6] * 8, atol=1e-6)
    assert len(draw_figure(subject, Style()).axes) == 6


def test_each_comparison_is_another_picture():
    subject = subject_of(compose_affine(offset=(6, 3, 0)), phantoms.centred_grid((40, 44)))
    figures = [draw_figure(subject, Style(comparison=kind)) for kind in COMPARISONS]
    assert len({f.axes[0].images[0].get_array().tobytes() for f in figures}) == len(COMPARISONS)


def test_a_bare_picture_gets_no_letters_or_millimetres():
    image = Volume(phantoms.pair(grid=phantoms.centred_grid((40, 44)))[0].data)
    figure = draw_figure(Subject(Transform.from_matrix(np.eye(4)), (image, image)), Style())
    assert [text.get_text() for text in figure.axes[0].texts] == ["5 pixels"]


def test_files_are_in_the_format_of_their_ending(tmp_path):
    subject = subject_of(np.eye(4))
    style = Style("mosaic", overlays=OVERLAYS, plane="coronal", slices=4, before=False, dpi=100)
    for name in "a.PNG", "a.svg", "a.pdf":
        save_figure(subject, tmp_path / name, style)
    assert Image.open(tmp_path / "a.PNG").width in (709, 710)
    assert (tmp_path / "a.svg").read_text("utf-8").count(">y = ") == 4
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
    with pytest.raises(InputError, match="a figure is"):
        save_figure(subject, tmp_path / "a.bmp")
    with pytest.raises(InputError, match="outside the fixed image"):
        save_figure(subject, tmp_path / "b.png", Style(at=(900, 0, 0)))
