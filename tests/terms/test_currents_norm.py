"""Splatting, the currents norm and its gradient, and the fluid operator."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.spatial.distance import cdist

from gpureg import Grid, Points
from gpureg.backends import CPU
from gpureg.backends.threads import thread_limit
from gpureg.errors import collect_warnings
from gpureg.geometry.affines import compose_affine, rotation
from gpureg.geometry.cells import cells_of, clustered, sizes, subdivided
from gpureg.methods.currents.navier_stokes import NavierStokes
from gpureg.methods.currents.settings import CurrentsSettings
from gpureg.terms.currents.norm import Current, CurrentsDistance, ExactSum, Kernel
from gpureg.terms.currents.particle_mesh import ParticleMesh, lattice_round
from phantoms import wave
from shape_phantoms import bundle, potato, sphere

WAYS = "sorted", "fixed-point", "shared"
KERNELS = "gaussian", "cauchy"
SHAPES = {"mesh": potato(500, 12), "curves": bundle(8), "points": Points(potato(200, 12).vertices)}


def splatted(backend, points, vectors, shape, way="shared", matrix=None):
    lattice, matrix = backend.zeros((*shape, 4)), np.eye(4) if matrix is None else matrix
    backend.particles.splat(backend.asarray(points), backend.asarray(vectors), matrix, way, lattice)
    return backend.to_host(lattice)


def interpolated(lattice, points, matrix):
    values, slopes = CPU.empty(points.shape), CPU.empty(points.shape)
    CPU.particles.interpolate(lattice, matrix, points, np.ones_like(points), values, slopes)
    return values


def distance(moving, fixed, cells, kernel, spacing=None):
    """The squared distance and its gradient, (N, 3): exact, or on a mesh of this spacing."""
    current, target = Current(CPU, moving, cells), Current(CPU, fixed, cells)
    if spacing is None:
        summation = ExactSum(target, kernel)
    else:
        summation = ParticleMesh(target, kernel, lattice_round(fixed, spacing, margin=4))
    gradient = np.empty_like(current.vertices)
    return CurrentsDistance(current, summation).evaluate(gradient), gradient.T


def by_the_formula(moving, fixed, cells, kernel):
    """Equations 7 and 12 of the paper, in NumPy."""
    corners = np.concatenate([moving[cells], fixed[cells]])
    sides = corners[:, 1:] - corners[:, :1]
    if cells.shape[1] == 3:
        vectors = np.cross(sides[:, 0], sides[:, 1]) / 2
    else:
        vectors = sides[:, 0] if cells.shape[1] == 2 else np.ones((len(corners), 1))
    vectors[len(cells) :] *= -1
    squared = cdist(*[corners.mean(axis=1)] * 2, "sqeuclidean") / kernel.width**2
    weights = np.exp(-squared) if kernel.name == "gaussian" else 1 / (1 + squared)
    return np.sum(weights @ vectors * vectors)


@given(st.tuples(*[st.integers(4, 12)] * 3), st.integers(0, 1000))
def test_splatting_is_the_adjoint_of_interpolation(shape, seed):
    rng = np.random.default_rng(seed)
    matrix = compose_affine(rotation(rng.normal(0, 0.2, 3)), rng.normal(0, 1, 3))
    points = CPU.asarray(rng.uniform(-1, shape, (400, 3)).T)
    vectors, lattice = rng.normal(size=(3, 400)), CPU.asarray(rng.normal(size=(*shape, 4)))
    on_lattice = np.sum(splatted(CPU, points, vectors, shape, matrix=matrix) * lattice)
    assert on_lattice == pytest.approx(
        np.sum(interpolated(lattice, points, matrix) * vectors), abs=1e-4
    )


def test_interpolation_is_the_cubic_b_spline():
    rng = np.random.default_rng(0)
    lattice, points = CPU.asarray(rng.random((9, 9, 9, 4))), CPU.asarray(rng.uniform(1, 7, (3, 99)))
    wanted = [ndimage.map_coordinates(lattice[..., c], points, prefilter=False) for c in range(3)]
    np.testing.assert_allclose(interpolated(lattice, points, np.eye(4)), wanted, atol=1e-5)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("kind", ["random", "smooth", "collapsing"])
def test_the_three_cuda_splats_agree(cuda, kind, way):
    rng, regular = np.random.default_rng(0), np.indices((14, 14, 14)).reshape(3, -1) + 3.0
    points = {
        "random": rng.uniform(-1, 21, regular.shape),
        "smooth": wave(regular.T, 1.5, 12).T,
        "collapsing": 9.3 + 1e-3 * regular,
    }[kind]
    vectors = rng.uniform(-0.5, 1, points.shape)
    wanted = splatted(CPU, points, vectors, (20, 21, 22))
    result = splatted(cuda, points, vectors, (20, 21, 22), way)
    np.testing.assert_allclose(result, wanted, atol=2e-5 * wanted.max())


@pytest.mark.parametrize("size", [1e-25, 1.0, -1e25])
def test_fixed_point_neither_overflows_nor_underflows(cuda, size):
    lattice = splatted(cuda, np.full((3, 5000), 2.0), np.full((3, 5000), size), (6,) * 3, WAYS[1])
    np.testing.assert_allclose(lattice[2, 2, 2, :3], 5000 * size * (2 / 3) ** 3, rtol=1e-5)


@pytest.mark.usefixtures("small_jobs_are_split")
def test_the_cpu_splat_is_the_same_on_any_number_of_threads():
    rng, results = np.random.default_rng(0), []
    points, vectors = rng.normal(8, 2, (3, 30_000)), rng.normal(size=(3, 30_000))
    for threads in 1, 2, 7:
        with thread_limit(threads):
            results.append(splatted(CPU, points, vectors, (16, 16, 16)))
    assert all(np.array_equal(result, results[0]) for result in results)


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize("kind", SHAPES)
def test_norm_and_gradient_match_the_formula_and_its_finite_differences(kind, name):
    fixed, cells, kernel = SHAPES[kind].vertices, cells_of(SHAPES[kind]), Kernel(name, 4.0)
    moving = wave(fixed, 1.5, 16)
    squared, gradient = distance(moving, fixed, cells, kernel)
    assert squared == pytest.approx(by_the_formula(moving, fixed, cells, kernel), rel=1e-4)
    for nudge in 1e-4 * np.random.default_rng(0).normal(size=(2, *moving.shape)):
        ends = [by_the_formula(moving + sign * nudge, fixed, cells, kernel) for sign in (1, -1)]
        assert np.sum(gradient * nudge) == pytest.approx((ends[0] - ends[1]) / 2, rel=2e-3)


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize("kind", SHAPES)
def test_the_particle_mesh_is_within_one_percent_at_four_voxels(kind, name):
    fixed, cells, kernel = SHAPES[kind].vertices, cells_of(SHAPES[kind]), Kernel(name, 4.0)
    exact, meshed = (distance(wave(fixed, 1.5, 16), fixed, cells, kernel, h) for h in (None, 1.0))
    assert meshed[0] == pytest.approx(exact[0], rel=0.01)
    assert np.linalg.norm(meshed[1] - exact[1]) < 0.01 * np.linalg.norm(exact[1])


@given(st.floats(0.1, 50), st.floats(1, 2000))
def test_the_gaussians_add_up_to_cauchys_kernel(width, reach):
    distances = np.geomspace(1e-3, reach, 500)
    terms = Kernel("cauchy", width).as_gaussians(reach)
    total = sum(term.weight * np.exp(-((distances / term.width) ** 2)) for term in terms)
    np.testing.assert_allclose(total, 1 / (1 + (distances / width) ** 2), rtol=0.003)


def test_cauchys_tails_reach_across_a_large_oblique_grid():
    grid = Grid((70, 90, 60), compose_affine(rotation([0.3, -0.2, 0.5]) * [1, 0.8, 1.1], (5, 0, 9)))
    source = grid.to_world([[1.5, 2, 1.5]])
    targets = grid.to_world(np.linspace((1.5, 2, 1.5), (67.5, 87.5, 57.5), 60))
    fixed, probes = (Current(CPU, at, cells_of(Points(at))) for at in (source, targets))
    products = ParticleMesh(fixed, Kernel("cauchy", 4.5), grid).agreement(probes)
    np.testing.assert_allclose(products, 1 / (1 + cdist(source, targets)[0] ** 2 / 4.5**2), 0.01)


@pytest.mark.parametrize("name", KERNELS)
def test_the_particle_meshs_gradient_is_that_of_its_own_norm(name):
    fixed, cells, kernel = SHAPES["mesh"].vertices, SHAPES["mesh"].faces, Kernel(name, 3.0)
    moving = wave(fixed, 1.5, 16)
    gradient = distance(moving, fixed, cells, kernel, 2.0)[1]
    nudge = 0.01 * gradient / np.abs(gradient).max()
    ends = [distance(moving + sign * nudge, fixed, cells, kernel, 2.0)[0] for sign in (1, -1)]
    assert np.sum(gradient * nudge) == pytest.approx((ends[0] - ends[1]) / 2, rel=2e-3)


def test_the_norm_barely_moves_under_remeshing():
    radius, width, fine = 20.0, 6.0, sphere(6000, 20.0)
    meshes = [
        (fine.vertices, fine.faces),
        (sphere(2500, radius).vertices, sphere(2500).faces),
        subdivided(fine.vertices, fine.faces, 1.0),
        clustered(fine.vertices, fine.faces, 1.3),
    ]
    grid, kernel = lattice_round(fine.vertices, 1.5, 1), Kernel("gaussian", width)
    norms = [ParticleMesh(Current(CPU, *mesh), kernel, grid).fixed_norm() for mesh in meshes]
    closed_form = 4 * np.pi**2 * (radius * width) ** 2 * (1 - width**2 / (2 * radius**2))
    assert len({len(faces) for _, faces in meshes}) == 4
    np.testing.assert_allclose(norms, closed_form, rtol=0.01)


@given(st.integers(0, 1000), st.sampled_from([2, 3]))
def test_subdividing_keeps_the_size_and_shortens_every_side(seed, corners):
    rng = np.random.default_rng(seed)
    before = rng.normal(0, 2, (8, 3)), np.array([rng.permutation(8)[:corners] for _ in range(5)])
    vertices, cells = after = subdivided(*before, 1.0)
    assert sizes(*after).sum() == pytest.approx(sizes(*before).sum())
    assert np.linalg.norm(vertices[cells] - vertices[np.roll(cells, 1, 1)], axis=2).max() <= 1
    totals = [Current(CPU, *mesh).vectors.sum(axis=1) for mesh in (before, after)]
    np.testing.assert_allclose(*totals, atol=1e-3)


@pytest.mark.parametrize(("width", "count"), [(0.9, 1), (1.0, 0)])
def test_a_kernel_narrower_than_the_grid_is_warned_of(width, count):
    current = Current(CPU, np.full((1, 3), 3.0), np.array([[0]]))
    with collect_warnings() as warnings:
        ParticleMesh(current, Kernel("gaussian", width), Grid((8, 8, 8)))
    assert sum("narrower than the grid" in warning for warning in warnings) == count


@pytest.mark.parametrize("shape", [(8, 9, 10), (1, 12, 15)])
def test_the_velocity_solves_the_navier_stokes_equation(backend, shape):
    sides, settings = np.array([1.0, 2.0, 0.5]), CurrentsSettings(alpha=0.3, beta=0.7, gamma=0.1)
    force, column = np.random.default_rng(0).normal(size=(3, *shape)), sides.reshape(3, 1, 1, 1)
    field = backend.asarray(force)
    NavierStokes(backend, shape, sides).solve(field, settings)
    v = backend.to_host(field) * column

    def along(array, axis, stencil):
        return ndimage.correlate1d(array, stencil, axis - 3, mode="wrap") / sides[axis]

    laplacian = sum(along(v, axis, [1, -2, 1]) / sides[axis] for axis in range(3))
    divergence = sum(along(v[axis], axis, [-0.5, 0, 0.5]) for axis in range(3))
    grad_div = np.array([along(divergence, axis, [-0.5, 0, 0.5]) for axis in range(3)])
    operated = -0.3 * laplacian - 0.7 * grad_div + 0.1 * v
    np.testing.assert_allclose(operated, 0.1 * force / column, atol=1e-5)
