"""`ffd` and `asgd` as users run them."""

import numpy as np
import pytest

import gpureg
from gpureg import Grid, InputError, Volume
from gpureg.backends import CPU
from gpureg.geometry.affines import apply_affine, compose_affine, rotation
from gpureg.methods.splines.unfolding import unfold
from gpureg.optimise.stochastic import AdaptiveGain
from gpureg.problem.contrast import contrast_difference
from gpureg.problem.pyramid import ScaledImage
from gpureg.terms.models import MatrixModel
from gpureg.transforms.bspline import BSpline
from gpureg.transforms.bspline_lattice import lattice_over
from gpureg.transforms.measures import jacobian
from phantoms import centred_grid, mean_error, other_contrast, pair, wave

QUICK = {
    "ffd": {"spacing": 10, "iterations": (20, 20)},
    "asgd": {"spacing": 10, "iterations": (60, 60), "samples": 6000},
}
both = pytest.mark.parametrize("stage", QUICK)
PLANE = centred_grid((80, 90), 0.9)


def prepare(stage, fixed, moving, values=(), backend="cpu", **options):
    settings = {f"{stage}.{name}": value for name, value in (QUICK[stage] | dict(values)).items()}
    return gpureg.prepare(
        fixed, moving, stages=stage, settings=settings, backend=backend, **options
    )


def register(*arguments, **options):
    return prepare(*arguments, **options).run().transform


def ball(grid, centre, radius):
    return Volume(np.linalg.norm(grid.points() - centre, axis=-1) < radius, grid)


@both
@pytest.mark.parametrize("contrast", [lambda values: values, other_contrast])
@pytest.mark.parametrize("grid", [centred_grid(), PLANE], ids=["3D", "2D"])
def test_a_known_warp_is_found(stage, grid, contrast):
    fixed, moving = pair(grid=grid, contrast=contrast)
    assert mean_error(register(stage, fixed, moving), wave, fixed) < 0.6


@both
def test_it_runs_on_cuda(stage, cuda):
    fixed, moving = pair(grid=centred_grid((20, 22, 18), 4.0))
    values = {"spacing": 16, "iterations": (4, 6) if stage == "ffd" else (10, 15)}
    values |= {"samples": 2000} if stage == "asgd" else {}
    points = np.array([[5.0, 3, -4], [-9, 8, 6]])
    options = {"landmarks": (points, wave(points)), "moving_mask": ball(moving.grid, 0, 38)}
    errors = [
        mean_error(register(stage, fixed, moving, values, backend, **options), wave, fixed)
        for backend in (cuda, "cpu")
    ]
    assert errors[0] == pytest.approx(errors[1], abs=0.1)
    assert errors[0] < 1.8


@both
@pytest.mark.parametrize("pyramid", ["resample", "shrink", "smooth"])
def test_oblique_thick_slices_in_each_pyramid(stage, pyramid):
    grid = centred_grid((40, 44, 12), 2.0, rotation([0.3, 0.1, -0.2]) * [1, -1, 3])
    fixed, moving = pair(grid=grid, moving_grid=centred_grid())
    transform = register(stage, fixed, moving, {"pyramid": pyramid, "spacing": 5})
    assert mean_error(transform, wave, fixed) < 0.7


@both
@pytest.mark.parametrize("role", ["fixed", "moving"])
def test_a_mask_hides_a_lesion(stage, role):
    images = dict(zip(("fixed", "moving"), pair(grid=PLANE), strict=True))
    clean, lesion = images["fixed"], ball(PLANE, (22, 0, 0), 10).data
    images[role] = Volume(np.where(lesion, 0, images[role].data), PLANE)
    mask = {f"{role}_mask": Volume(~ball(PLANE, (22, 0, 0), 13).data, PLANE)}
    plain, masked = (
        mean_error(register(stage, *images.values(), **options), wave, clean)
        for options in ({}, mask)
    )
    assert masked < min(0.6, 0.8 * plain)


@both
@pytest.mark.usefixtures("small_jobs_are_split")
def test_one_thread_and_two_give_the_same_transform(stage):
    fixed, moving = pair(grid=centred_grid((56, 60, 50), 1.3))
    values = {"iterations": (3, 3)} | ({"samples": 60_000} if stage == "asgd" else {})
    one, two = (register(stage, fixed, moving, values, threads=n, seed=3).map for n in (1, 2))
    assert np.array_equal(one.pieces[0].coefficients, two.pieces[0].coefficients)


@both
def test_landmarks_pull_against_the_images(stage):
    fixed, _ = pair(grid=PLANE)
    points = np.array([[4.0, -6, 0]])
    landmarks = points, points + np.array([3, 2, 0])
    misses = [
        np.linalg.norm(
            register(
                stage, fixed, fixed, {"landmark_weight": weight}, landmarks=landmarks
            ).map_points(points)
            - landmarks[1]
        )
        for weight in (0, 1, 10)
    ]
    assert misses[0] > 3
    assert misses[1] < 1
    assert misses[2] < 0.3


@both
def test_tuning_takes_effect_and_the_preset_repeats_it(stage):
    fixed, moving = pair(grid=PLANE)
    changes = {"bending_weight": 0.999 if stage == "ffd" else 1000, "iterations": (20, 25)}
    changes |= {"samples": 3000} if stage == "asgd" else {}

    def tune(progress):
        if progress.position[1:] == (0, 2):
            for name, value in changes.items():
                run.set(f"{stage}.{name}", value)

    run = prepare(stage, fixed, moving, on_progress=tune)
    tuned = run.run()
    again = gpureg.register(fixed, moving, preset=tuned.preset, backend="cpu")
    assert np.array_equal(tuned.transform.displacement(), again.transform.displacement())
    errors = [mean_error(t, wave, fixed) for t in (register(stage, fixed, moving), tuned.transform)]
    assert 1.5 * errors[0] < errors[1] < 3


@both
def test_it_follows_another_deformable_stage(stage):
    fixed, moving = pair(grid=PLANE)
    first = register(stage, fixed, moving, {"iterations": (3, 0)})
    second = register(stage, fixed, moving, init=first)
    assert mean_error(second, wave, fixed) < min(0.6, mean_error(first, wave, fixed))


@both
def test_no_folding_holds_against_crossed_landmarks(stage):
    fixed, _ = pair(grid=PLANE)
    points = np.array([[-5.0, 0, 0], [5, 0, 0]])
    values = {"landmark_weight": 30, "bending_weight": 0.001, "spacing": 5}
    free, kept = (
        register(stage, fixed, fixed, values | {"no_folding": on}, landmarks=(points, -points))
        for on in (False, True)
    )
    assert free.jacobian().data.min() < 0 < kept.jacobian().data.min()


def test_unfolding_is_local(backend):
    grid = centred_grid((40, 16, 16))
    lattice = lattice_over(grid, np.full(3, 6.0))
    before = np.random.default_rng(0).normal(0, 0.3, (3, *lattice.shape)).astype(np.float32)
    before[0, 3, 4, 4] = 40
    spline = BSpline(lattice, before.copy()).on(backend)
    assert unfold(backend, spline, grid)
    assert jacobian(spline.snapshot(), grid).min() > 0
    assert np.array_equal(spline.snapshot().coefficients[:, 9:], before[:, 9:])
    assert not unfold(backend, spline, grid)


def test_ffd_ends_when_it_has_converged():
    history = prepare("ffd", *pair(grid=PLANE), {"iterations": (1000,)}).run().history
    objective = [progress.figures["objective"] for progress in history]
    assert 5 < len(history) < 200
    assert objective[-1] > objective[0]


@pytest.mark.parametrize(
    ("transform", "metric", "linear"),
    [
        ("translation", "squared-difference", np.eye(3)),
        ("rigid", "mi", rotation([0.1, -0.1, 0.15])),
        ("similarity", "correlation", 1.08 * rotation([0, 0.1, 0.1])),
        ("affine", "mi", rotation([0.1, 0, 0.1]) * [1.07, 0.95, 1]),
    ],
)
def test_asgd_finds_matrices(transform, metric, linear):
    matrix = compose_affine(linear, [3, -2, 2.5])
    fixed, moving = pair(lambda points: apply_affine(matrix, points))
    start = gpureg.Transform.from_matrix(np.eye(4))
    found = register("asgd", fixed, moving, {"transform": transform, "metric": metric}, init=start)
    assert found.matrix is not None
    assert mean_error(found, lambda points: apply_affine(matrix, points), fixed) < 0.25


def test_as_a_first_stage_asgd_finds_a_far_image():
    fixed, moving = pair(lambda points: points)
    far = Volume(moving.data, compose_affine(offset=[500, 0, 0]) @ moving.grid.affine)
    found = register("asgd", fixed, far, {"transform": "rigid"})
    assert mean_error(found, lambda points: points + np.array([500, 0, 0]), fixed) < 0.25


@pytest.mark.parametrize("metric", ["mi", "correlation", "squared-difference"])
def test_asgd_is_stable_without_bending(metric):
    fixed, moving = pair()
    values = {"metric": metric, "bending_weight": 0, "pyramid": "smooth", "spacing": 14}
    assert mean_error(register("asgd", fixed, moving, values | {"samples": 2048}), wave, fixed) < 1


def test_kappa_matches_two_masks():
    fixed, moving = ball(PLANE, (2, 0, 0), 20), ball(PLANE, (-2, 2, 0), 16)
    carried = register("asgd", fixed, moving, {"metric": "kappa"}).apply(moving, labels=True).data
    assert 2 * (carried & fixed.data).sum() / (carried.sum() + fixed.data.sum()) > 0.97


def test_the_gain_falls_only_while_gradients_disagree():
    rng = np.random.default_rng(0)
    trials = [1 + rng.normal(0, 0.1, 50) for _ in range(5)]
    model = MatrixModel(CPU, "affine", PLANE)
    gain, ones = AdaptiveGain(model, trials, move=4, change=1), np.ones(50)
    assert [gain.next(ones, 2) for _ in range(5)] == pytest.approx([0.5] * 5)
    falling = [gain.next(ones * (-1) ** k, 2) for k in range(1, 22)]
    assert falling[-1] == pytest.approx(0.25)
    assert gain.next(-ones, 2) > falling[-1]
    assert gain.next(-100 * ones, 2) == pytest.approx(0.005)


def test_unlike_contrasts_are_told_from_misalignment():
    fixed, moving = (CPU.asarray(volume.data / 170) for volume in pair())
    image = ScaledImage(CPU, Grid(fixed.shape), fixed, None, Grid(fixed.shape))
    assert contrast_difference(image, moving, CPU.asarray(fixed > 0)) == 0
    assert contrast_difference(image, 1 - moving, CPU.asarray(fixed > 0)) == 1


@both
def test_a_lattice_too_coarse_for_the_image_gets_a_warning(stage):
    result = prepare(stage, *pair(grid=PLANE), {"spacing": 50, "iterations": (2,)}).run()
    assert any("can hardly bend: try 5.4" in warning for warning in result.warnings)


@both
def test_refusals_name_their_cause(stage):
    fixed, moving = pair(grid=PLANE)
    far = Volume(moving.data, compose_affine(offset=[500, 0, 0]) @ PLANE.affine)
    apart = {"fixed_mask": ball(PLANE, (-20, 0, 0), 8), "moving_mask": ball(PLANE, (20, 0, 0), 8)}
    for image, options, message, field in [
        (
            moving,
            {"values": {"spacing": 0.5}},
            "finer than the fixed image's voxels",
            f"{stage}.spacing",
        ),
        (
            moving,
            {"fixed_mask": ball(PLANE, 0, 2)},
            "too few samples: the fixed mask",
            "fixed_mask",
        ),
        (moving, {"moving_mask": ball(PLANE, 0, 2)}, "too few samples", "moving_mask"),
        (moving, apart, "masked parts of the images do not overlap", "moving_mask"),
        (far, {}, "images do not overlap", "moving"),
    ]:
        with pytest.raises(InputError, match=message) as refusal:
            register(stage, fixed, image, **options)
        assert refusal.value.field == field
