"""Configuration state functions, against the dense twin's S^2 and spectrum."""

import math

import numpy as np
import pytest

import twin
from pylambdaci import solve
from pylambdaci._determinants.csfs import _coupling


@pytest.mark.parametrize("sizes", twin.AWKWARD_SIZES)
def test_small_systems_are_solved_exactly_in_the_wanted_spin(sizes):
    model, energies, s2, _ = twin.full_ci(*sizes)
    spin = (sizes[1] - sizes[2]) / 2
    expected = energies[np.abs(s2 - spin * (spin + 1)) < 1e-6][:3]
    result = solve(model.integrals(), "lambda-fci", num_roots=len(expected), accuracy=1e-7)
    assert result.energies == pytest.approx(expected, abs=1e-9)
    vectors = result.wavefunction.vectors
    matrix = twin.spin_square(model.size, twin.determinants_of(result.wavefunction, model.size))
    assert vectors @ matrix == pytest.approx(spin * (spin + 1) * vectors, abs=1e-10)


@pytest.mark.parametrize(("unpaired", "excess"), [(13, 1), (14, 0), (14, 4)])
def test_the_sparse_chain_for_many_open_shells(unpaired, excess):
    factors, ups = _coupling(unpaired, excess, False), (unpaired + excess) // 2
    assert factors[-1].shape[1] == math.comb(unpaired, ups) - math.comb(unpaired, ups + 1)
    vector = function = np.random.default_rng(0).normal(size=factors[-1].shape[1])
    for factor in factors[::-1]:
        vector = factor @ vector
    assert vector @ vector == pytest.approx(function @ function)
    raised = np.zeros(1 << unpaired)
    states = np.array([s for s in range(1 << unpaired) if s.bit_count() == ups])
    for place in range(unpaired):
        down = states >> place & 1 == 0
        raised[states[down] | 1 << place] += vector[down]
    assert np.abs(raised).max() < 1e-12
