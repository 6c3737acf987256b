"""`gpureg doctor` on pretended cards."""

import re

import pytest

from gpureg.backends import checks
from gpureg.backends.cuda import fields
from gpureg.cli import main, trials
from gpureg.methods import catalogue


@pytest.fixture
def doctor(cards, capsys):
    def run(*options):
        with pytest.raises(SystemExit) as ended:
            main(["doctor", *options])
        return ended.value.code, "".join(capsys.readouterr())

    return run


@pytest.fixture
def only_flow(monkeypatch):
    monkeypatch.setattr(catalogue, "METHOD_NAMES", ("flow",))
    monkeypatch.setattr(checks, "all_cases", checks.quick_cases)


def test_a_working_card_passes_every_kernel_and_stage(doctor, cards):
    cards.count = 2
    code, printed = doctor("--device", "1")
    assert code == 0, printed
    assert "Pretended card 0, 8.0 GB, compute capability 8.9, driver for CUDA 13.5" in printed
    assert re.search(r"CUDA packages +cupy-cuda1", printed)
    assert "8.0 GB free on GPU 1" in printed
    assert "{0} of {0} tiny runs".format(len(catalogue.METHOD_NAMES)) in printed
    assert "warning" not in printed
    assert cards.contexts == {1}


def test_an_unusable_card_fails(doctor, cards):
    cards.capability = 6, 1
    code, printed = doctor()
    assert code == 1
    assert "install the 'cuda12' extra" in printed


def test_no_card_is_a_failure_only_if_one_was_named(doctor, cards):
    cards.count = 0
    assert (doctor()[0], doctor("--device", "0")[0]) == (0, 1)


def test_a_stage_that_goes_wrong_is_named(doctor, only_flow, monkeypatch):
    monkeypatch.setattr(fields, "compose", lambda *arrays: arrays[-1].fill(0))
    code, printed = doctor()
    assert code == 1
    assert re.search("FAILED +flow: it ends .* mm from the CPU", printed)


def test_the_benchmark_is_a_table_of_both_backends(doctor, only_flow, monkeypatch):
    monkeypatch.setattr(trials, "TIMED_SHAPE", (12, 14, 12))
    monkeypatch.setattr(trials, "TIMED_STAGES", ("flow",))
    code, printed = doctor("--benchmark")
    assert code == 0
    assert re.search(r"\| CPU / GPU \|\n(\| --- ){4}\|\n\| flow (\| \d+\.\d\d ){3}\|\n", printed)
