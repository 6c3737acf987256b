"""How jobs share GPUs."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from gpureg.errors import collect_warnings
from gpureg.execute.cards import Seat, assigned, card_turn, plan_workers, share_out_gpus
from gpureg.execute.jobs import Cancelled, attempt


def test_each_worker_gets_a_gpu_of_its_own():
    shared, pinned = Seat("a", None, 2), [Seat("b", "0,1", 2), Seat("b", "1,0", 2)]
    seats = dict(enumerate([shared, shared, *pinned, Seat("c", None, 0)]))
    with collect_warnings() as warnings:
        assert share_out_gpus(seats) == {0: 0, 1: 1, 2: 0, 3: 0}
        assert not warnings
        assert share_out_gpus(seats | {5: shared})[5] == 0
    assert warnings == ["3 workers on a share 2 GPUs: start one to a GPU"]


def test_working_cards_get_a_process_each_and_keep_the_workers(cards):
    cards.count = 2
    assert plan_workers(8, "auto", None) == (2, 4)
    assert plan_workers(1, "auto", None) == (1, 1)
    assert plan_workers(8, "cuda", 1) == (1, 8)
    assert plan_workers(8, "cpu", None) == (8, 1)


def test_a_card_that_failed_its_check_takes_no_workers_away(cards):
    cards.fail()
    assert plan_workers(8, "auto", None) == (8, 1)


def waits_for_its_turn(*choice):
    """A job that waits listens for a cancel, and gets one here."""

    def job():
        with card_turn(*choice):
            pass

    def listen(fraction):
        if next(heard):
            raise Cancelled

    heard = iter([False, True])
    with ThreadPoolExecutor(1) as pool:
        error = pool.submit(attempt, job, listen, 1).exception()
    return isinstance(error, Cancelled)


def test_only_jobs_for_the_same_card_wait(cards):
    cards.count = 2
    with assigned(1), card_turn("auto") as device:
        assert device == 1
        assert waits_for_its_turn("auto", 1)
        assert not waits_for_its_turn("auto", 0)
        assert not waits_for_its_turn("cpu", 1)
    with pytest.raises(ZeroDivisionError), card_turn("auto", 1):
        raise ZeroDivisionError
    assert not waits_for_its_turn("auto", 1)


def test_nobody_waits_for_a_card_that_failed(cards):
    cards.fail()
    with card_turn("auto"):
        assert not waits_for_its_turn("auto")
