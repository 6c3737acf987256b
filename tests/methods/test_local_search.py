from itertools import groupby, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import mutual_info_score

import gpureg
import phantoms
from gpureg.backends import CPU
from phantoms import centred_grid, mean_error, other_contrast, wave

SHAPES = st.sampled_from([(3, 4, 18), (1, 6, 5)])
BINS = 8


def search(fixed, moving, settings=None, **options):
    settings = {f"local-search.{name}": value for name, value in (settings or {}).items()}
    return gpureg.prepare(fixed, moving, stages="local-search", settings=settings, **options)


def as_values(bins):
    return (bins / (BINS - 1)).astype(np.float32)


def plain_move(fixed, warped, table, voxel):
    staying, candidates = table[fixed[voxel], warped[voxel]], []
    for move in np.array(list(product((-1, 0, 1), repeat=3))):
        ahead, behind = tuple(voxel + move), tuple(voxel - move)
        if all(0 <= i < n for i, n in zip(ahead, fixed.shape, strict=True)):
            candidates.append((table[fixed[voxel], warped[ahead]], move))
        if all(0 <= i < n for i, n in zip(behind, fixed.shape, strict=True)):
            candidates.append((table[fixed[behind], warped[voxel]], move))
    best = max(score for score, _ in candidates)
    move = np.mean([move for score, move in candidates if score == best], axis=0) * (best > staying)
    return move / max(np.linalg.norm(move), 1)


@given(st.integers(0, 1000), SHAPES, st.sampled_from([3, 20]))
def test_the_search_agrees_with_a_plain_one(seed, shape, side):
    rng = np.random.default_rng(seed)
    fixed, warped = rng.integers(0, BINS, (2, *shape))
    weight = rng.random(shape, np.float32)
    counts = CPU.search.count_pairs(as_values(fixed), as_values(warped), weight, side, BINS)
    expected = np.zeros_like(counts)
    np.add.at(expected, (*np.indices(shape) // side, fixed, warped), weight)
    np.testing.assert_allclose(counts, expected)

    scores, moves = rng.integers(-9, 9, counts.shape), CPU.empty((3, *shape))  # with many ties
    CPU.search.best_moves(
        as_values(fixed), as_values(warped), scores, side, False, np.ones(3), moves
    )
    for voxel in np.ndindex(shape):
        table = scores[tuple(index // side for index in voxel)]
        np.testing.assert_allclose(
            moves[:, *voxel], plain_move(fixed, warped, table, voxel), atol=1e-6
        )
    expected = 0.3 * moves / np.linalg.norm(moves, axis=0).max()
    CPU.search.rescale(moves, 0.3)
    np.testing.assert_allclose(moves, expected, rtol=1e-5)


def test_a_weighted_move_is_the_mean_of_both_gains():
    fixed, warped = np.array([[[1, 0, 0]]]), np.array([[[0, 1, 2]]])
    scores, moves = np.zeros((1, 1, 1, BINS, BINS)), CPU.empty((3, 1, 1, 3))
    scores[..., 0, 2], scores[..., 1, 1] = 0.3, 5  # forward and backward, both to the right
    CPU.search.best_moves(as_values(fixed), as_values(warped), scores, 3, True, np.ones(3), moves)
    np.testing.assert_allclose(moves[:, 0, 0, 1], (0, 0, (0.3 + 1) / 2), atol=1e-6)


def test_the_mean_score_is_the_mutual_information():
    # Blocks of bins that lie apart, so that sharing counts between bins loses nothing.
    table = np.array([[50, 10, 5], [8, 70, 20], [5, 12, 90]])
    counts = np.kron(table, np.pad([[1.0]], 1))[np.newaxis, np.newaxis, np.newaxis]
    expected = mutual_info_score(None, None, contingency=table)
    assert CPU.search.pointwise_scores(counts)[1] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("grid", [centred_grid((56, 60, 50), 1.3), centred_grid((110, 120), 0.65)])
def test_it_recovers_a_known_warp_across_contrasts(grid):
    fixed, moving = phantoms.pair(grid=grid, contrast=other_contrast)
    unmoved = mean_error(gpureg.Transform.from_matrix(np.eye(4)), wave, fixed)
    for settings, share_left in ({}, 0.6), ({"iterations": "30x30", "elastic_sigma": 1}, 0.35):
        result = search(fixed, moving, settings).run()
        assert mean_error(result.transform, wave, fixed) < share_left * unmoved
        assert result.report["folding"]["folded_voxels"] == 0


def test_regions_withstand_shading():
    grid = centred_grid((160, 180), 0.42)
    fixed, moving = phantoms.pair(grid=grid)
    shaded = moving.with_data(moving.data * np.exp(grid.points()[..., 1] / 30))
    whole, regional = (
        mean_error(
            search(fixed, shaded, {"regions": n, "fluid_sigma": 4}).run().transform, wave, fixed
        )
        for n in (1, 6)
    )
    assert regional < 0.7 * whole


@pytest.mark.usefixtures("small_jobs_are_split")
def test_one_thread_and_two_give_the_same_transform():
    pair, settings = phantoms.pair(), {"iterations": "5x5", "regions": 3}
    one, two = (search(*pair, settings, threads=count).run().transform for count in (1, 2))
    np.testing.assert_array_equal(one.displacement().data, two.displacement().data)


def test_it_runs_on_cuda_as_on_the_cpu(cuda):
    fixed, moving = phantoms.pair(grid=centred_grid((20, 22, 18), 3.5))
    options = {"settings": {"iterations": 3, "regions": 2}, "fixed_mask": fixed.data > 20}
    there, here = (search(fixed, moving, backend=b, **options).run().transform for b in (cuda, CPU))
    shifts = here.displacement().data
    assert np.abs(there.displacement().data - shifts).mean() < 0.02 * np.abs(shifts).mean()


def test_a_step_is_as_long_as_it_is_set_mid_run():
    fields = []

    def watch(progress):
        fields.append(gpureg.Transform(run.current_map, grid, grid).displacement().data)
        run.set("local-search.step", 0.1)

    grid = centred_grid()
    run = search(*phantoms.pair(), {"iterations": 2, "elastic_sigma": 0}, on_progress=watch)
    run.run()
    first, second = (
        np.linalg.norm(f, axis=-1).max() / 2 for f in (fields[0], fields[1] - fields[0])
    )
    assert first == pytest.approx(0.49, abs=1e-3)
    assert second == pytest.approx(0.1, abs=0.04)


def test_a_level_ends_once_the_information_stops_rising():
    pair = phantoms.pair(grid=centred_grid((60, 64), 1.2))
    history = search(*pair, {"iterations": "500x500", "patience": 3}).run().history
    for _, steps in groupby(history, lambda progress: progress.level):
        curve = [step.metric for step in steps]
        assert len(curve) < 500 and curve[0] < curve[-4] > max(curve[-3:]) / 1.001


def test_what_is_masked_out_does_not_pull():
    fixed, moving = phantoms.pair(grid=centred_grid((90, 100), 0.8))
    x = fixed.grid.points()[..., 0]
    shifts = (
        search(fixed, moving, {"iterations": 20}, fixed_mask=x < 0).run().transform.displacement()
    )
    lengths = np.linalg.norm(shifts.data, axis=-1)
    assert lengths[x < -5].max() > 1 and lengths[x > 12].max() < 0.1 * lengths.max()


def test_it_reports_what_it_changes_across_contrasts():
    pair = phantoms.pair(contrast=other_contrast)
    result = search(*pair, {"iterations": "2x1x1"}).run()
    skipping, stiffening = (decision.values for decision in result.decisions)
    assert skipping == {"iterations": (0, 1, 1)}
    assert stiffening == pytest.approx(
        {"fluid_sigma": 14, "step": 0.294, "regions": 12, "bins": 48, "weighted": True}
    )
    assert {step.level for step in result.history} == {1, 2}
    assert not search(*pair, {"iterations": 1, "adapt": False}).run().decisions
