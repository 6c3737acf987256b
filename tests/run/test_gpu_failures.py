"""A GPU that is too small or fails: the CPU takes over under `auto`, and nothing stays on it."""

import numpy as np
import pytest

import gpureg
import phantoms
from gpureg.backends import select_backend
from gpureg.cli import main

PAIR = phantoms.pair(grid=phantoms.centred_grid((16, 18, 14), 5))
QUICK = {
    "stages": "translation,flow",
    "settings": {"translation.iterations": "3", "translation.start": "headers",
                 "translation.samples": 1000, "flow.iterations": "3x3"},
}  # fmt: skip
# Filters cache their taps on the card, some 100 bytes a run. The smallest image here has 2,000.
TABLES = 500
BRIEF = "-o out --stages translation --set 1.iterations=1 --set 1.start=headers"


@pytest.fixture
def card(cards):
    select_backend()
    return cards


def steered(script, **options):
    run = gpureg.prepare(*PAIR, **QUICK, **options)
    run.on_progress = lambda now: script.get(now.position, lambda _: None)(run)
    return run


def assert_replays_on_the_cpu(result):
    replay = gpureg.register(*PAIR, preset=result.preset, backend="cpu")
    np.testing.assert_array_equal(result.warped.data, replay.warped.data)


def test_a_job_that_will_not_fit_starts_on_the_cpu_or_is_refused(card):
    card.memory = card.used + 100_000
    run = gpureg.prepare(*PAIR, **QUICK)
    assert run.backend.name == "cpu"
    assert "finishing on the CPU, because this registration needs" in run.run().warnings[0]
    with pytest.raises(gpureg.BackendError, match=r"^this.*GPU's memory.*--backend cpu.*$"):
        gpureg.prepare(*PAIR, **QUICK, backend="cuda")


@pytest.mark.parametrize("fails_after", [(0, 0, 0), (1, 0, 2), (1, 1, 1), (1, 1, 2)])
def test_a_failure_mid_run_ends_on_the_cpu_with_the_tuning(card, fails_after):
    before = card.used
    script = {
        (1, 0, 0): lambda run: run.set("flow.step", 0.2),
        (1, 1, 0): lambda run: run.set("flow.elastic_sigma", 2),
        fails_after: lambda run: (run.set("flow.fluid_sigma", 2), card.fail(), use(run.backend)),
    }
    result = steered(script).start().wait(300)
    assert result.backend.name == "cpu" and "the GPU failed" in result.backend.reason
    assert [text for text in result.warnings if text.startswith("finishing on the CPU")]
    positions = [now.position for now in result.history]
    assert positions == sorted(set(positions)) and positions[-6:] == [
        (1, level, iteration) for level in (0, 1) for iteration in range(3)
    ]
    assert np.all(np.diff([now.elapsed for now in result.history]) > 0)
    flow = result.preset.stages[1]
    tuned = {"fluid_sigma": flow.settings.fluid_sigma} | {c.name: c.value for c in flow.changes}
    assert tuned == {"step": 0.2, "elastic_sigma": 2, "fluid_sigma": 2}
    assert_replays_on_the_cpu(result)
    assert card.used < before + TABLES


def use(backend):
    """As a preview does."""
    backend.points.fill_grid(np.eye(4), backend.empty((3, 2, 2, 2)))


def test_a_run_that_is_stopped_as_it_fails_keeps_its_last_iteration(card):
    result = steered({(1, 0, 1): lambda run: (run.stop(), card.fail(), use(run.backend))}).run()
    assert result.stopped and result.history[-1].position == result.preset.stop_after == (1, 0, 1)
    assert_replays_on_the_cpu(result)


@pytest.mark.parametrize(
    ("mishap", "kind"),
    [(lambda card: card.fail(), gpureg.BackendError), (lambda card: 1 / 0, ZeroDivisionError)],
)
def test_a_kept_error_holds_nothing_on_the_card(card, mishap, kind):
    before = card.used
    run = steered({(1, 0, 1): lambda _: mishap(card)}, backend="cuda")
    with pytest.raises(kind) as caught:
        run.run()
    assert "\n" not in str(caught.value) and card.used < before + TABLES


def test_a_finished_run_holds_nothing_on_its_card_and_touches_no_other(cards):
    cards.count = 2
    select_backend("cuda", 1)
    before, releases = cards.used, cards.releases
    run = gpureg.prepare(*PAIR, **QUICK, device=1)
    result = run.start().wait(300)
    kept = run.inspect(lambda spatial_map, _: spatial_map).result(), result.warped
    assert (result.backend.name, result.backend.device, cards.contexts) == ("cuda", 1, {1})
    assert cards.used < before + TABLES < cards.peak and cards.releases > releases and kept


@pytest.mark.parametrize(
    "words",
    [
        f"register a.nii a.nii {BRIEF}",
        f"batch pairs.csv {BRIEF}",
        "apply t.gpureg a.nii -o b.nii",
    ],
)
def test_each_command_uses_the_device_that_it_is_given(cards, words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    cards.count = 2
    gpureg.write(PAIR[0], "a.nii")
    shift = gpureg.Transform.from_matrix(np.eye(4) + np.eye(4, k=3), PAIR[0].grid, PAIR[0].grid)
    gpureg.save_transform(shift, "t.gpureg")
    (tmp_path / "pairs.csv").write_text("id,fixed,moving\none,a.nii,a.nii\n")
    for device, status in ("1", 0), ("2", 1):
        with pytest.raises(SystemExit) as ended:
            main([*words.split(), "--device", device])
        assert ended.value.code == status
    assert cards.contexts == {1} and "there is no GPU 2" in capsys.readouterr().err
