"""`currents` as a stage: maps, shapes and both, and what users may get wrong."""

import json

import numpy as np
import pytest

import gpureg
from gpureg import Curves, InputError, Mesh, Points, Volume
from gpureg.cli import main
from gpureg.geometry.affines import apply_affine, compose_affine, rotation
from gpureg.geometry.winding import consistently_wound, enclosed_volume
from phantoms import centred_grid, wave
from shape_phantoms import bundle, gap, potato, sphere

GRID = centred_grid((32, 36, 30), 2.2)
QUICK = {"currents.iterations": "15x15x0"}
FEW = {"currents.iterations": "4x3"}
DENSE = potato(20_000).vertices


def tissue_maps(points, radius=24.0):
    """A core and a shell, whose edges are at 0.6 and 1 times `radius`."""
    depth = radius - np.linalg.norm(points / (0.9, 1.1, 0.8), axis=-1)
    core, whole = (1 / (1 + np.exp(-1.2 * edge)) for edge in (depth - 0.4 * radius, depth))
    return [np.round(values, 3).astype("f4") for values in (core, whole - core)]


def channels(grid=GRID, true_map=wave):
    sides = tissue_maps(true_map(grid.points())), tissue_maps(grid.points())
    return [[Volume(values, grid) for values in pair] for pair in zip(*sides, strict=True)]


def bent(shape):
    return shape.moved_to(wave(shape.vertices))


def register(fixed=None, moving=None, settings=QUICK, **options):
    return gpureg.register(fixed, moving, stages="currents", settings=settings, **options)


def remaining(result, fixed, moving):
    """The share of the squared difference that is left."""
    left = result.apply(moving, reference=fixed).data - fixed.data
    return np.sum(left**2) / np.sum((moving.data - fixed.data) ** 2)


@pytest.mark.parametrize(
    "grid",
    [
        GRID,
        centred_grid((70, 76), 1.0),
        centred_grid((48, 52, 18), (1.5, 1.5, 4), rotation([0.3] * 3)),
    ],
    ids=["3D", "2D", "thick-and-tilted"],
)
def test_maps_are_matched_without_folds(grid):
    pairs = channels(grid)
    result = register(channels=pairs, settings={})
    assert all(remaining(result, *pair) < 0.03 for pair in pairs)
    assert result.report["folding"]["folded_voxels"] == 0


def test_two_images_alone_are_one_channel():
    pair = channels()[1]
    maps = [r.transform.map_points(DENSE) for r in (register(*pair), register(channels=[pair]))]
    np.testing.assert_array_equal(*maps)


def test_the_scale_of_each_map_does_not_matter():
    pairs = channels()
    scaled = [
        [volume.with_data(volume.data * scale) for volume, scale in zip(pair, scales, strict=True)]
        for pair, scales in zip(pairs, [(100, 255), (1, 100)], strict=True)
    ]
    maps = [register(channels=given).transform.map_points(DENSE) for given in (pairs, scaled)]
    assert np.abs(maps[0] - maps[1]).mean() < 0.01


def test_an_empty_channel_is_left_out_with_a_warning():
    pairs, empty = channels(), Volume(np.zeros(GRID.shape), GRID, name="csf.nii")
    result = gpureg.register(None, None, channels=[(empty, pairs[0][1]), *pairs], settings=QUICK)
    assert result.warnings == ["csf.nii is empty: leaving channel 1 out"]
    assert remaining(result, *pairs[1]) < 0.2


def test_a_mask_shuts_out_a_false_edge():
    fixed, moving = channels(true_map=lambda points: points)[0]
    near = GRID.points()[..., 0] > 0
    spoilt = fixed.with_data(np.where(near, np.roll(fixed.data, 2, axis=0), fixed.data))
    mask, settings = Volume(GRID.points()[..., 0] < -12, GRID), {"currents.start": "headers"}
    moves = [
        register(spoilt, moving, settings, fixed_mask=given).transform.displacement().data
        for given in (None, mask)
    ]
    assert np.abs(moves[1][near]).max() < 0.25 * np.abs(moves[0][near]).max()


@pytest.mark.parametrize("turn", [(0, 0, 0), (0.4, -0.3, 0.3), (2.0, 1.0, -1.2)])
def test_two_meshes_alone_meet_from_afar(turn):
    away = compose_affine(1.4 * rotation(turn), (300, -200, 150))
    source = potato(1100)
    moving = source.moved_to(apply_affine(away, wave(source.vertices, 2.0)))
    result = register(potato(), moving)
    carried = result.apply(moving).vertices
    assert gap(carried, DENSE) < 0.4
    assert np.linalg.norm(carried - source.vertices, axis=1).mean() < 2.5
    assert result.report["folding"]["folded_voxels"] == 0
    assert result.warnings == []


@pytest.mark.parametrize("option", [{"kernel": "cauchy"}, {"summation": "exact"}])
def test_other_kernels_and_sums(option):
    settings = {"currents.iterations": "12x10x0x0"} | {
        f"currents.{k}": v for k, v in option.items()
    }
    moving = bent(potato(400))
    assert gap(register(potato(500), moving, settings).apply(moving).vertices, DENSE) < 0.5


def test_a_cube_of_twelve_faces_becomes_a_sphere():
    from scipy.spatial import ConvexHull

    corners = np.array(list(np.ndindex(2, 2, 2))) * 30.0 - 15
    cube = Mesh(corners, ConvexHull(corners).simplices)
    on_faces = np.vstack([np.eye(3), -np.eye(3)]) * 15
    radii = np.linalg.norm(register(sphere(radius=18), cube).apply(on_faces), axis=1)
    np.testing.assert_allclose(radii, 18, atol=0.5)


def test_opposed_winding_is_found_and_mended():
    moving = bent(potato(1100))
    sound, mended = (register(potato(), mesh) for mesh in (moving, moving.flipped()))
    assert "wound against" in mended.warnings[0]
    assert np.abs(mended.apply(moving).vertices - sound.apply(moving).vertices).mean() < 0.05


def test_an_open_mesh_is_mended_too():
    mesh = potato()
    cap = Mesh(mesh.vertices, mesh.faces[mesh.vertices[mesh.faces, 2].min(axis=1) > 0])
    result = register(cap, bent(cap).flipped())
    assert "wound against" in result.warnings[0]
    assert gap(result.apply(bent(cap)).vertices[np.unique(cap.faces)], DENSE) < 0.5


def test_faces_wound_both_ways_follow_the_majority():
    mesh = potato(300)
    turned = np.random.default_rng(0).random((len(mesh.faces), 1)) < 0.3
    mixed = Mesh(mesh.vertices, np.where(turned, mesh.faces[:, ::-1], mesh.faces))
    assert enclosed_volume(mixed) < 0.6 * enclosed_volume(mesh)
    np.testing.assert_array_equal(consistently_wound(mixed).faces, mesh.faces)


def test_streamlines_meet_whichever_end_they_start_at():
    def shuffled(curves, seed):
        lines = curves.vertices.reshape(len(curves.lengths), -1, 3)
        backward = np.random.default_rng(seed).random((len(lines), 1, 1)) < 0.5
        return curves.moved_to(np.where(backward, lines[:, ::-1], lines).reshape(-1, 3))

    moving = bent(bundle())
    result = register(shuffled(bundle(), 1), shuffled(moving, 2))
    carried, unshuffled = result.apply(moving).vertices, register(bundle(), moving).apply(moving)
    assert np.abs(carried - unshuffled.vertices).mean() < 0.05
    assert gap(carried, bundle().vertices) < 0.5 * gap(moving.vertices, bundle().vertices)


def test_point_sets_of_different_sizes_meet():
    moving = Points(wave(potato(700).vertices))
    assert gap(register(Points(potato(1000).vertices), moving).apply(moving).vertices, DENSE) < 0.5


def test_flat_outlines_stay_in_their_plane():
    angles = np.linspace(0, 2 * np.pi, 200)
    circle = 20 * np.column_stack([np.cos(angles), np.sin(angles)])
    flower = Curves((circle * (1 + 0.2 * np.cos(3 * angles))[:, None] + 40)[::-1], [200])
    carried = register(Curves(circle, [200]), flower).apply(flower).vertices
    assert np.abs(np.linalg.norm(carried, axis=1) - 20).mean() < 0.15
    assert not carried[:, 2].any()


def test_shapes_and_images_stay_together():
    """A surface on an edge of the moving map must arrive on that edge of the warped map."""
    (fixed, moving), ball = channels()[0], sphere()
    edge = ball.moved_to(ball.vertices * 0.6 * 24 * (0.9, 1.1, 0.8))
    result = register(fixed, moving, {}, shapes=[(edge.moved_to(edge.vertices * 1.2), edge)])
    from scipy.ndimage import map_coordinates

    carried = result.apply(edge).vertices
    assert gap(carried, sphere(20_000).vertices * 17.28 * (0.9, 1.1, 0.8)) < 0.4
    values = map_coordinates(result.warped.data, GRID.to_voxels(carried).T, order=1)
    np.testing.assert_allclose(values, 0.5, atol=0.1)


def test_weights_settle_a_quarrel():
    ball, still = sphere(), channels(true_map=lambda points: points)[0]
    edge = ball.moved_to(ball.vertices * 0.6 * 24 * (0.9, 1.1, 0.8))
    larger, settings = edge.moved_to(edge.vertices * 1.15), {"currents.start": "headers"}
    growths = [
        register(None, None, settings, channels=[still], shapes=[(larger, edge, weight)])
        .apply(edge)
        .vertices.std()
        / edge.vertices.std()
        for weight in (0.02, 1, 50)
    ]
    assert growths[0] < 1.03 < growths[1] < growths[2] == pytest.approx(1.15, abs=0.02)


def test_the_kernel_can_change_during_a_run():
    def widen(progress):
        if progress.iteration == 2:
            run.set("currents.kernel_width", 4)

    options = {"stages": "currents", "settings": {"currents.iterations": "6x0x0"}}
    run = gpureg.prepare(potato(), bent(potato()), on_progress=widen, **options)
    plain = gpureg.register(potato(), bent(potato()), **options)
    tuned, plain = ([step.metric for step in result.history] for result in (run.run(), plain))
    assert tuned[:3] == plain[:3]
    assert tuned[3] != pytest.approx(plain[3], rel=0.05)


@pytest.mark.usefixtures("small_jobs_are_split")
def test_one_thread_and_two_give_the_same_map():
    pairs, shapes = channels(centred_grid((44, 48, 40), 1.6)), [(potato(4000), bent(potato(4000)))]
    results = [register(None, None, FEW, channels=pairs, shapes=shapes, threads=n) for n in (1, 2)]
    np.testing.assert_array_equal(*(result.transform.map_points(DENSE) for result in results))


@pytest.mark.parametrize(
    ("way", "kernel"), [("shared", "gaussian"), ("sorted", "gaussian"), ("fixed-point", "cauchy")]
)
def test_the_backends_agree(cuda, way, kernel):
    settings = FEW | {"currents.splat": way, "currents.kernel": kernel, "currents.start": "headers"}
    given = {"channels": channels(centred_grid((18, 20, 16), 4.0)), "settings": settings}
    given["shapes"] = [(potato(300), bent(potato(200)))]
    maps = [register(backend=b, **given).transform.map_points(DENSE) for b in ("cpu", cuda)]
    assert np.abs(maps[0] - DENSE).mean() > 0.5
    assert np.abs(maps[0] - maps[1]).mean() < 0.02


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"channels": [channels()[0][:1]]}, "unpaired channels"),
        ({"shapes": [(potato(50), Mesh(DENSE[:9], [], name="a.vtk"))]}, "a.vtk is empty"),
        ({"shapes": [(Mesh(np.ones((3, 3)), [[0, 1, 2]]), potato(50))]}, "fixed shape 1 is empty"),
        ({"shapes": [(potato(50), bundle())]}, "pairs a mesh with curves"),
        ({"shapes": [(potato(50), potato(50), 0)]}, "nothing is left to match"),
    ],
)
def test_refusals_name_their_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        register(**options)


def test_a_mesh_far_from_its_image_is_warned_of_and_left_out():
    grid = gpureg.Grid(GRID.shape, compose_affine(offset=(90, 90, 0)) @ GRID.affine)
    pair = [Volume(volume.data, grid) for volume in channels()[1]]
    placed = potato().vertices + np.array([90, 90, 0])
    meshes = Mesh(placed, potato().faces), Mesh(placed * (-1, -1, 1), potato().faces, name="a.stl")
    result = register(channels=[pair], shapes=[meshes])
    assert "a.stl lies far from the moving image" in result.warnings[0]
    assert "RAS and LPS" in result.warnings[0]
    assert remaining(result, *pair) < 0.2


def test_meshes_from_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gpureg.write(potato(), "fixed.vtk")
    gpureg.write(bent(potato(900)), "moving.gii")
    for command in (
        "register fixed.vtk moving.gii -o out --set currents.iterations=15x15x0",
        "apply out/transform.gpureg moving.gii -o carried.ply",
    ):
        with pytest.raises(SystemExit, match="0"):
            main(command.split())
    assert gap(gpureg.read("carried.ply").vertices, DENSE) < 0.4
    assert (
        "shapes" in json.loads((tmp_path / "out/report.json").read_text())["stages"][-1]["figures"]
    )
    first = (tmp_path / "out/warped_shape1.surf.gii").read_bytes()
    with pytest.raises(SystemExit, match="1"):
        main(["register", "fixed.vtk", "out/warped_shape1.surf.gii", "-o", "out"])
    assert (tmp_path / "out/warped_shape1.surf.gii").read_bytes() == first
