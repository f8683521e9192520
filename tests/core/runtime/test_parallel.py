"""Kernels whose loops are divided among threads without the GIL."""

import threading

import numpy as np
import pytest

from pylambdaci._runtime import Threads, fetch_add, over, parallel, pause


@parallel
def visit(span, counts, arrived, expected):
    """No thread goes on before all have come, so each must have been woken."""
    if arrived[1 + span.thread] == 0:
        arrived[1 + span.thread] = 1
        fetch_add(arrived, 0, 1)
    for attempt in range(100_000):
        if fetch_add(arrived, 0, 0) < expected:
            pause(attempt)
    for index in range(span.first, span.last):
        counts[index] += 1


@parallel
def fail_once(span, counts):
    if span.first == 0:
        raise ValueError
    counts[span.first] = 1


@pytest.mark.parametrize("count", [1, 2, 7])
def test_every_thread_works_and_every_element_is_visited_once(count):
    before = threading.active_count()
    with Threads(count):
        for threads in (count, min(count, 3), count):
            counts, arrived = np.zeros(100_003, dtype=np.int64), np.zeros(8, dtype=np.int64)
            visit(over(len(counts), most_threads=threads), counts, arrived, threads)
            assert (counts == 1).all()
            assert arrived[0] == threads
    assert threading.active_count() == before


def test_a_loop_inside_a_task_or_without_a_pool_has_one_thread():
    with Threads(2) as threads:
        assert over(10**6).threads == 2
        assert threads.map(lambda _: over(10**6).threads, [0, 1]) == [1, 1]
    assert over(10**6).threads == 1


def test_an_error_reaches_the_caller_and_leaves_the_threads_usable():
    with Threads(3):
        counts = np.zeros(10**6, dtype=np.int64)
        with pytest.raises(RuntimeError, match="parallel kernel"):
            fail_once(over(len(counts)), counts)
        counts[:] = 0
        visit(over(len(counts)), counts, np.zeros(8, dtype=np.int64), 3)
    assert (counts == 1).all()
