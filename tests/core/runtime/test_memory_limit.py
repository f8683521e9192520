"""The memory limit holds however many threads there are."""

import time
import tracemalloc

import pytest

import twin
from pylambdaci import solve
from pylambdaci._runtime import Threads


def test_sixteen_threads_optimise_orbitals_within_the_limit():
    # A copy of these integrals takes 5 MB, so there is no room for RDMs on every thread.
    integrals, limit = twin.random_model(40, 2, 2, spread=2.0).integrals(), 100_000_000
    keywords = {"accuracy": 2e-2, "orbitals": "optimized"}
    serial = solve(integrals, "lambda-fci", threads=1, **keywords)  # also loads the kernels
    tracemalloc.start()
    try:
        result = solve(integrals, "lambda-fci", threads=16, memory=limit, **keywords)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < limit
    assert result.energy == pytest.approx(serial.energy, abs=1e-6)


@pytest.mark.parametrize(("room", "most"), [(0, 1), (3, 3)])
def test_no_more_scratch_spaces_are_made_than_there_is_room_for(room, most):
    with Threads(16) as threads:
        values, spaces = threads.run(
            lambda task, _: time.sleep(0.002) or task, range(40), scratch=list, most_threads=room
        )
    assert values == list(range(40))
    assert 1 <= len(spaces) <= most
