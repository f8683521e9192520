"""Configuration state functions, against the dense twin's S^2 and spectrum."""

import math

import numpy as np
import pytest

import twin
from pylambdaci import solve
from pylambdaci._determinants import Listing, csfs_of, make_space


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


@pytest.mark.parametrize(("unpaired", "excess"), [(8, 2), (11, 1), (12, 0), (14, 4)])
def test_spin_functions_are_orthonormal_and_of_the_wanted_spin(unpaired, excess):
    """From 11 unpaired electrons on, they are a chain of sparse steps."""
    ups = (unpaired + excess) // 2
    states = np.array([s for s in range(1 << unpaired) if s.bit_count() == ups], dtype=np.uint64)
    listing = Listing.of_pairs(states[:, None], states[:, None] ^ np.uint64(2**unpaired - 1))
    csfs, _ = csfs_of(make_space([listing], unpaired, (ups, unpaired - ups)), spin_flip=False)
    assert csfs.dimension == math.comb(unpaired, ups) - math.comb(unpaired, ups + 1)
    function = np.random.default_rng(0).normal(size=(1, csfs.dimension))
    places, back = np.empty((csfs.num_places, 1)), np.empty_like(function)
    csfs.to_places(function, places)
    csfs.from_places(places, back)
    assert back == pytest.approx(function, abs=1e-12)
    raised = np.zeros(1 << unpaired)
    for bit in 1 << np.arange(unpaired, dtype=np.uint64):
        down = states & bit == 0
        raised[states[down] | bit] += places[1:, 0][down]
    assert np.abs(raised).max() < 1e-12
