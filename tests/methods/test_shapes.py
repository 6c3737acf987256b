"""Shapes in the linear stages, and parts against wholes."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import gpureg
import phantoms
from gpureg import Curves, InputError, Mesh, Points
from gpureg.backends import CPU
from gpureg.geometry.affines import apply_affine, compose_affine, rotation
from gpureg.geometry.clouds import Cloud
from gpureg.problem.inputs import Pair
from gpureg.terms.closest_points import Springs, SpringTerm
from gpureg.terms.models import MatrixModel
from shape_phantoms import bundle, cut, potato, sphere

AWAY = compose_affine(rotation((2.0, 1.0, -1.2)), (300, -200, 150))
WHOLE = potato(3000)


def placed(shape, matrix=AWAY):
    return shape.moved_to(apply_affine(matrix, shape.vertices))


def error(result, matrix=AWAY, points=WHOLE.vertices):
    gaps = result.transform.map_points(points) - apply_affine(matrix, points)
    return np.linalg.norm(gaps, axis=1).mean()


@settings(max_examples=3)
@given(seed=st.integers(0, 2**16))
def test_any_pose_is_found(seed):
    matrix = compose_affine(Rotation.random(random_state=seed).as_matrix(), (90, -40, 700))
    assert (
        error(gpureg.register(WHOLE, placed(potato(2000), matrix), stages="rigid"), matrix) < 0.03
    )


@pytest.mark.parametrize(
    ("stage", "linear"),
    [
        ("translation", np.eye(3)),
        ("similarity", 7 * AWAY[:3, :3]),
        ("affine", AWAY[:3, :3] @ [[1.1, 0.08, 0], [0, 0.92, 0.05], [0, 0, 1.05]]),
    ],
)
def test_each_stage_finds_its_kind_of_map(stage, linear):
    matrix = compose_affine(linear, (50, 60, -70))
    result = gpureg.register(WHOLE, placed(potato(2500), matrix), stages=stage)
    assert error(result, matrix) < 0.03 * np.linalg.norm(linear, 2)
    assert result.decisions == []


def test_points_with_noise_outliers_and_uneven_density():
    rng, dense = np.random.default_rng(0), potato(12_000).vertices
    points = dense[rng.random(len(dense)) < np.where(dense[:, 0] > 0, 0.6, 0.12)]
    points = np.vstack([points + rng.normal(0, 0.2, points.shape), rng.uniform(-50, 50, (1200, 3))])
    for fixed in Points(WHOLE.vertices), WHOLE:
        assert error(gpureg.register(fixed, placed(Points(points)), stages="rigid")) < 0.15


def test_curves_in_space_and_in_a_plane():
    assert error(gpureg.register(bundle(), placed(bundle()), stages="rigid")) < 0.01
    angles = np.linspace(0, 2 * np.pi, 200)
    radii = 20 + 4 * np.cos(3 * angles) + 3 * np.sin(2 * angles + 1)
    outline = Curves(radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)]), [200])
    matrix = compose_affine(1.5 * rotation((0, 0, 2.5)), (80, 30, 0))
    matrix[2, 2] = 1
    arc = Curves(outline.vertices[:150], [150])
    result = gpureg.register(outline, placed(arc, matrix), stages="similarity")
    np.testing.assert_allclose(result.transform.matrix, matrix, atol=0.01)


def test_three_points_are_enough():
    corners = Points([[0, 0, 0], [10, 0, 1], [2, 25, 3]])
    result = gpureg.register(corners, placed(corners), stages="rigid")
    assert error(result, points=corners.vertices) < 1e-3


def test_a_symmetric_shape_is_not_turned():
    egg = sphere().moved_to(sphere().vertices * (10, 14, 20))
    shift = compose_affine(offset=(40, 0, 0))
    assert error(gpureg.register(egg, placed(egg, shift), stages="rigid"), shift) < 0.01


@pytest.mark.parametrize(
    ("stage", "share"), [("rigid", 0.3), ("similarity", 0.6), ("affine", 0.7), ("currents", 0.7)]
)
@pytest.mark.parametrize("is_fixed", [False, True])
def test_a_part_is_not_stretched_over_the_whole(stage, share, is_fixed):
    part = cut(WHOLE, share)
    fixed, moving = (part, WHOLE) if is_fixed else (WHOLE, part)
    values = {"currents.iterations": "15x15x0"} if stage == "currents" else {}
    result = gpureg.register(fixed, placed(moving), stages=stage, settings=values)
    assert error(result, points=part.vertices) < (0.3 if values else 0.02)
    (reason,) = {decision.reason for decision in result.decisions}
    assert f"the {'moving' if is_fixed else 'fixed'} shape has no partner" in reason
    assert int(reason.partition("%")[0]) == pytest.approx(100 * (1 - share), abs=7)


def test_a_cut_that_has_a_lid_is_partial_too():
    low = np.quantile(WHOLE.vertices[:, 1], 0.3)
    lidded = WHOLE.moved_to(np.maximum(WHOLE.vertices, (-99, low, -99)))
    kept = WHOLE.vertices[WHOLE.vertices[:, 1] > low]
    options = {"stages": "rigid,currents", "settings": {"currents.iterations": "15x15x0"}}
    assert error(gpureg.register(WHOLE, placed(lidded), **options), points=kept) < 0.3
    options["settings"]["currents.overlap"] = "whole"
    assert error(gpureg.register(WHOLE, placed(lidded), **options), points=kept) > 0.6


def test_shapes_settle_what_the_images_leave_open(cuda):
    """A ball's image cannot tell how it was turned."""
    grid, turn = phantoms.centred_grid((24, 24, 24), 3.0), compose_affine(rotation((0, 0, 0.15)))
    ball = gpureg.Volume(np.exp(-(grid.points() ** 2).sum(axis=-1) / 400), grid)
    values = {"rigid.start": "headers", "rigid.samples": 4000}
    options = {"stages": "rigid", "shapes": [(WHOLE, placed(WHOLE, turn))]}
    for backend in CPU, cuda:
        result = gpureg.register(ball, ball, settings=values, backend=backend, **options)
        assert error(result, turn) < 0.2
    result = gpureg.register(ball, ball, settings=values | {"rigid.shape_weight": 0}, **options)
    assert error(result, turn) > 1


def test_a_misplaced_shape_does_not_drag_the_images():
    shift = compose_affine(offset=(2.4, -1.8, 0))
    images = phantoms.pair(
        lambda p: apply_affine(shift, p), phantoms.centred_grid((34, 38, 32), 2.2)
    )
    small = potato(500, 8)
    shapes = [(small, placed(small, compose_affine(offset=(0, 28, 0))))]
    assert error(gpureg.register(*images, shapes=shapes, stages="rigid"), shift) < 0.2


def test_the_springs_gradient_and_hessian_match_finite_differences():
    rng = np.random.default_rng(0)
    clouds = Pair(*(Cloud.of(s, 500, rng) for s in (WHOLE, potato(400, 26))))
    springs = Springs.between(clouds, np.eye(4), 300)
    model, term = (
        MatrixModel(CPU, "affine", phantoms.centred_grid((9, 9, 9), 5.0)),
        SpringTerm(CPU, springs, 1.0),
    )
    here, direction = float(term.value(model)), rng.normal(0, 0.3, 12)
    term.add_gradient(model, 1.0)
    slope, values = model.gradient @ direction, []
    for sign in 1, -1:
        model.parameters[...] = sign * direction
        values.append(float(term.value(model)))
    hessian, gradient = springs.normal_equations(np.eye(4))
    change = direction @ model.derivatives().reshape(12, 12)
    assert (values[0] - values[1]) / 2 == pytest.approx(slope, rel=1e-3)
    assert -2 * gradient @ change == pytest.approx(slope, rel=1e-3)
    assert sum(values) - 2 * here == pytest.approx(-2 * change @ hessian @ change, rel=1e-3)


@pytest.mark.parametrize("stage", ["rigid", "currents"])
@pytest.mark.parametrize(
    ("shape", "cause"),
    [
        (Mesh(np.empty((0, 3)), [], name="a.ply"), "a.ply is empty"),
        (Points([[0, 0, 0], [1, 2, 3]], name="a.csv"), "a.csv does not fix a pose"),
        (Points(np.outer(range(9), (1, 2, 3)), name="a.csv"), "a.csv does not fix a pose"),
        (
            Mesh(WHOLE.vertices / 1000, WHOLE.faces, name="a.ply"),
            r"a.ply 0.0\d+ mm: check their units",
        ),
    ],
)
def test_refusals_name_the_file_and_the_cause(stage, shape, cause):
    with pytest.raises(InputError, match=cause):
        gpureg.register(WHOLE, shape, stages=stage)


def test_a_file_with_nan_is_named(tmp_path):
    (tmp_path / "bad.obj").write_text("v 0 0 0\nv 1 0 nan\nv 0 1 0\nf 1 2 3\n")
    with pytest.raises(InputError, match=r"bad\.obj.*not finite"):
        gpureg.register(WHOLE, tmp_path / "bad.obj", stages="rigid")
