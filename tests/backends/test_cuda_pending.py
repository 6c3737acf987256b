"""Sums come back late, and together."""

import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from gpureg.backends import Later
from gpureg.backends.cuda.pending import _BATCH_SIZE, Pending
from host_cuda.arrays import events


def delivered(backend, rows, combine=np.sum):
    pending = Pending(backend.xp, np.shape(rows), combine)
    pending.on_device[...] = backend.asarray(np.ravel(rows), np.float64)
    return pending


def test_all_that_wait_come_back_in_one_download(host_cuda):
    events.clear()
    total, most = delivered(host_cuda, [1, 2, 3]), delivered(host_cuda, [4, 9, 5], np.max)
    pairs = delivered(host_cuda, [[1, 10], [2, 20]])
    ratio = Later(lambda: float(most) / float(total))
    assert events["sync"] == 0
    assert (float(ratio), int(total), pairs.get().tolist()) == (1.5, 6, [3, 30])
    assert events["sync"] == 1


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(st.tuples(st.sampled_from([1, 7, _BATCH_SIZE - 7, _BATCH_SIZE + 1]), st.booleans()))
)
def test_any_order_of_asking_and_reading_gives_each_its_own_sum(host_cuda, requests):
    asked = []
    for index, (size, is_read_now) in enumerate(requests):
        asked.append((delivered(host_cuda, np.full(size, index)), size * index))
        if is_read_now:
            assert float(asked[index // 2][0]) == asked[index // 2][1]
    assert [float(pending) for pending, _ in asked] == [total for _, total in asked]


def test_reading_on_one_thread_leaves_another_threads_sums_open(host_cuda):
    mine = Pending(host_cuda.xp, (1,))
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(lambda: float(delivered(host_cuda, [5]))).result() == 5
    mine.on_device.fill(2)
    assert float(mine) == 2


def test_two_cards_share_no_buffer(cards, host_cuda):
    cards.count = 2
    first = delivered(host_cuda, [1])
    cards.select(1)
    assert delivered(host_cuda, [2]).on_device.memory.base is not first.on_device.memory.base


def test_a_sum_holds_no_memory_once_it_is_read_or_dropped(host_cuda):
    for finish in float, None:
        pending = delivered(host_cuda, [1, 2])
        buffer = weakref.ref(pending.on_device.memory.base)
        if finish:
            finish(pending)
        else:
            del pending
        assert buffer() is None
