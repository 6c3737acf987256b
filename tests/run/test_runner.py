"""Watching, pausing, stepping, tuning, stopping and replaying a run."""

import threading

import numpy as np
import pytest

import gpureg
import phantoms
from gpureg.run.preset import Position

FIXED, MOVING = phantoms.pair()
POINTS = FIXED.grid.points()[::3, ::3, ::3].reshape(-1, 3)


def arrivals(result):
    return result.transform.map_points(POINTS)


def run_with(action, at, **options):
    """Call `action(run)` once, after the iteration at position `at`."""
    run = gpureg.prepare(FIXED, MOVING, **options)
    run.on_progress = lambda progress: action(run) if progress.position == at else None
    return run.run()


def settled_count(run):
    """Two looks in a row agree only while the worker stands still."""
    counts = [-1]
    while len(counts) < 3 or len(set(counts[-3:])) > 1:
        counts.append(run.inspect(lambda *_: len(run.history)).result(30))
    return counts[-1]


def test_progress_comes_from_a_worker_and_only_moves_forward():
    threads = set()
    run = gpureg.prepare(
        FIXED, MOVING, on_progress=lambda _: threads.add(threading.current_thread())
    )
    history = run.start().wait(120).history
    assert threading.current_thread() not in threads
    positions, fractions = [p.position for p in history], [p.fraction_done for p in history]
    assert positions == sorted(set(positions))
    assert fractions == sorted(fractions)
    assert (history[0].stage, history[-1].stage, history[-1].seconds_left) == ("affine", "flow", 0)
    assert history[3].seconds_left > 0


def test_pause_step_and_resume_change_nothing_in_the_result():
    run = gpureg.prepare(FIXED, MOVING)
    run.pause()
    run.start()
    assert settled_count(run) == 0
    for expected in 1, 2:
        run.step()
        assert settled_count(run) == expected
    run.resume()
    np.testing.assert_array_equal(arrivals(run.wait(120)), arrivals(gpureg.register(FIXED, MOVING)))


def test_stop_keeps_the_result_so_far():
    seen = []

    def stop(run):
        seen.append(run.current_map.map_points(POINTS))
        run.stop()

    result = run_with(stop, Position(1, 2, 4))
    assert result.stopped
    assert result.history[-1].position == (1, 2, 4)
    np.testing.assert_array_equal(arrivals(result), seen[0])


def test_a_change_takes_hold_at_the_next_iteration():
    def after(change):
        def act(run):
            run.set("flow.elastic_sigma", change)
            run.on_progress = lambda _: run.stop()

        return run_with(act, Position(1, 3, 1))

    unchanged, stiff = after(0.5), after(4)
    assert [p.metric for p in stiff.history] == [p.metric for p in unchanged.history]
    assert stiff.transform.jacobian().data.std() < 0.7 * unchanged.transform.jacobian().data.std()


def test_the_saved_preset_replays_a_tuned_and_stopped_run(tmp_path):
    run = gpureg.prepare(FIXED, MOVING, seed=5)
    script = {
        (0, 0, 1): lambda: (run.set("affine.step", 0.5), run.set("flow.radius", 2)),
        (1, 1, 3): lambda: run.set("flow.iterations", "20x5x9x5"),
        (1, 2, 2): lambda: run.set("flow.fluid_sigma", 2.5),
        (1, 3, 2): run.stop,
    }
    run.on_progress = lambda progress: script.pop(progress.position, lambda: None)()
    tuned = run.run()
    tuned.save(tmp_path)
    assert not script
    replayed = gpureg.register(FIXED, MOVING, preset=tmp_path / "preset.toml")
    np.testing.assert_array_equal(arrivals(replayed), arrivals(tuned))
    assert replayed.preset == tuned.preset
    branch = gpureg.register(FIXED, MOVING, preset=tuned.preset.up_to(Position(1, 2, 2)))
    assert [change.name for change in branch.preset.stages[1].changes] == ["iterations"]


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("flow.metric", "mi", "cannot change while its stage runs"),
        ("flow.iterations", "5x5", "number of levels"),
        ("flow.step", 9, "from 0.01 to 1"),
        ("affine.step", 1, "has finished"),
    ],
)
def test_impossible_changes_are_refused(key, value, cause):
    with pytest.raises(gpureg.InputError, match=cause):
        run_with(lambda run: run.set(key, value), Position(1, 0, 0))


def test_a_failure_on_the_worker_reaches_the_caller():
    run = gpureg.prepare(FIXED, MOVING.with_data(0 * MOVING.data)).start()
    with pytest.raises(gpureg.InputError, match="constant"):
        run.wait(60)


@pytest.mark.usefixtures("small_jobs_are_split")
def test_the_result_depends_on_the_seed_but_not_on_the_threads():
    images = phantoms.pair(grid=phantoms.centred_grid((56, 60, 52), 1.4))
    one, two, reseeded = (
        arrivals(gpureg.register(*images, threads=threads, seed=seed, backend="cpu"))
        for threads, seed in [(1, 3), (2, 3), (2, 4)]
    )
    np.testing.assert_array_equal(one, two)
    assert (one != reseeded).any()
