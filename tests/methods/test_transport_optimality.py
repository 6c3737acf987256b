"""Both solvers find the optimal map: against closed forms, POT and their own inverse."""

import numpy as np
import pytest

import gpureg
import phantoms
from benchmarks import transport_cases as cases
from gpureg import Volume
from gpureg.transforms.morph import Morph

both_solvers = pytest.mark.parametrize("solver", ["newton", "curl-flow"])


def solve(fixed, moving, solver="newton", **options):
    settings = {"transport.solver": solver}
    return gpureg.register(fixed, moving, stages="transport", settings=settings, **options)


def assert_second_order(scan, solver):
    sides = [16, 32, 64]
    known = [cases.known_potential(scan, side) for side in sides]
    errors = [cases.relative_error(solve(f, m, solver).transform, u) for f, m, u in known]
    assert cases.fitted_order(sides, errors) > 1.7
    assert errors[-1] < 0.02


@both_solvers
def test_a_known_potential_is_found_to_second_order(solver):
    assert_second_order(phantoms.head(phantoms.centred_grid((64,) * 3, 1.0).points()), solver)


@both_solvers
def test_a_known_potential_on_a_real_brain(solver, data):
    assert_second_order(gpureg.read(data / "brains" / "sub01_t1.nii.gz").data, solver)


@both_solvers
@pytest.mark.parametrize(("side", "ndim"), [(48, 3), (128, 2)])
def test_the_dented_sphere(solver, side, ndim):
    fixed, moving = cases.dented_sphere(side, ndim)
    result = solve(fixed, moving, solver)
    figures = result.history[-1].figures
    assert (figures["converged"], result.warnings) == (1, [])
    assert result.report["folding"]["folded_voxels"] == 0
    residual = cases.mass_residual(result.transform, fixed, moving)
    assert residual < 0.01
    assert figures["mass residual"] == pytest.approx(residual, abs=1e-3)
    shifts = result.transform.displacement().data
    curl = np.gradient(shifts[..., 0], axis=1) - np.gradient(shifts[..., 1], axis=0)
    assert np.abs(curl[fixed.data > 0]).mean() < 1e-3


def test_the_flow_keeps_mass_from_its_first_map_while_cost_and_curl_fall():
    steps = solve(cases.blobs((22, 22), 2), cases.blobs((22, 22), 3), "curl-flow").history
    assert max(step.figures["mass residual"] for step in steps) < 0.02
    assert steps[-1].figures["mean curl"] < 1e-2 * steps[0].figures["mean curl"]
    assert steps[-1].metric < 0.98 * steps[0].metric


@both_solvers
@pytest.mark.parametrize("seed", [0, 4])
def test_the_cost_agrees_with_pot(solver, seed):
    pair = cases.blobs((40, 40), seed), cases.blobs((40, 40), seed + 1)
    last = solve(*pair, solver).history[-1]
    assert last.metric == pytest.approx(cases.exact_cost(*pair), rel=0.02)
    assert last.figures["wasserstein distance"] == pytest.approx(last.metric**0.5)


def test_the_distance_between_gaussians_is_in_millimetres():
    grid, centre = phantoms.centred_grid((44, 44, 44), 1.5), np.array([5.0, -2.5, 1.0])

    def gaussian(centre, sigma):
        return Volume(np.exp(-((grid.points() - centre) ** 2).sum(-1) / (2 * sigma**2)), grid)

    result = solve(gaussian(0, 6), gaussian(centre, 7))
    distance = result.history[-1].figures["wasserstein distance"]
    assert distance == pytest.approx(np.sqrt(centre @ centre + 3), rel=0.01)
    points = np.array([[0.0, 0, 0], [6, 0, 0], [-4, 3, 5]])
    np.testing.assert_allclose(
        result.transform.map_points(points), centre + points * 7 / 6, atol=0.1
    )


@both_solvers
def test_there_and_back_is_the_identity(solver):
    a, b = cases.blobs((28, 30, 26), 0), cases.blobs((28, 30, 26), 1)
    assert cases.round_trip(solve(a, b, solver).transform, solve(b, a, solver).transform, a) < 0.2


def test_a_sagging_brain(data):
    fixed, moving = cases.brain_sag(gpureg.read(data / "brains" / "sub02_t1.nii.gz"), 96)
    result = solve(fixed, moving)
    assert result.history[-1].figures["converged"] == 1
    assert result.report["folding"]["folded_voxels"] == 0
    assert cases.mass_residual(result.transform, fixed, moving) < 0.01
    halfway = Morph(result.transform, fixed, moving).at(0.5)
    assert halfway.data.sum() == pytest.approx(moving.data.sum(), rel=0.005)


@both_solvers
def test_the_backends_agree(solver, cuda):
    pair = cases.dented_sphere(40, 2) if solver == "curl-flow" else cases.dented_sphere(24)
    settings = {"transport.solver": solver, "transport.iterations": 8}
    on_cpu, on_cuda = (
        gpureg.register(*pair, stages="transport", settings=settings, backend=backend).transform
        for backend in ("cpu", cuda)
    )
    assert np.abs(on_cpu.displacement().data).max() > 0.5
    assert np.abs(on_cuda.displacement().data - on_cpu.displacement().data).mean() < 0.01


@pytest.mark.usefixtures("small_jobs_are_split")
def test_the_thread_count_changes_nothing():
    one, two = (solve(*cases.dented_sphere(48), threads=n).transform for n in (1, 2))
    np.testing.assert_array_equal(one.displacement().data, two.displacement().data)
