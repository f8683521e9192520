"""The advice of a refusal names only keywords that the method takes, and works when followed."""

import re

import pytest

import twin
from pylambdaci import InputError, TooLargeError, solve


def refusal(error, integrals, method, **keywords):
    with pytest.raises(error) as caught:
        solve(integrals, method, threads=1, **keywords)
    return str(caught.value)


def test_too_many_num_dets_are_refused_with_a_number_that_fits():
    integrals = twin.random_model(32, 8, 8, 8).integrals()
    message = refusal(TooLargeError, integrals, "lambda-ci", num_dets=10**9, memory="15MB")
    count = int(re.search(r"NUM_DETS (\d+) would fit", message)[1])
    assert solve(integrals, num_dets=count, memory="15MB", threads=1).num_determinants >= count > 9


def test_the_advised_lambda_leaves_room_for_the_spin_partners():
    integrals = twin.random_model(16, 6, 6, spread=0.05).integrals()
    keywords = {"spin_complete": True, "multiplicity": 0, "memory": "12MB"}
    message = refusal(TooLargeError, integrals, "lambda-ci", lambda_=100.0, **keywords)
    cutoff, count = re.search(r"LAMBDA (\S+) \((\d+) determinants\) would fit", message).groups()
    result = solve(integrals, lambda_=float(cutoff), threads=1, **keywords)
    assert result.num_determinants > int(count)


def test_the_memory_that_the_eigensolver_asks_for_is_enough():
    integrals = twin.random_model(16, 6, 6, spread=0.05).integrals()
    keywords = {"spin_complete": True, "multiplicity": 0, "num_dets": 1500}
    message = refusal(TooLargeError, integrals, "lambda-ci", memory="9MB", **keywords)
    assert message.endswith("or lower NUM_DETS.")
    memory = re.search(r"about (\S+ \S+) of memory", message)[1]
    assert solve(integrals, memory=memory, threads=1, **keywords).num_determinants > 1500


def test_lambda_fci_is_not_told_to_change_the_keywords_of_other_methods():
    integrals = twin.random_model(14, 4, 4, spread=0.3).integrals()
    message = refusal(TooLargeError, integrals, "lambda-fci", accuracy=1e-8, memory="8MB")
    assert "memory" in message
    assert not re.search("TAU|SD_CYCLES|SELECTION|LAMBDA|NUM_ROOTS", message)


def test_too_few_roots_name_the_keyword_that_set_the_space():
    integrals = twin.random_model(6, 2, 2).integrals()
    assert "raise NUM_DETS" in refusal(InputError, integrals, "lambda-ci", num_dets=1, num_roots=3)
    assert len(solve(integrals, num_dets=30, num_roots=3).energies) == 3
