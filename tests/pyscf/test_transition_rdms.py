"""Transition 1-RDMs between states in different orbitals, against PySCF's dense ones."""

import numpy as np
import pytest
import scipy.linalg
from pyscf import fci

from pylambdaci._determinants import Listing, make_space
from pylambdaci._runtime import Threads
from pylambdaci._spectra.densities import StateVector, transition_rdms
from tuning import tune

SIZE = 8


def random_state(electrons, seed, *, angle=1.0, irreps=None, parity=0):
    """A state whose coefficients fall off, and its dense vector in the unrotated orbitals."""
    generator = np.random.default_rng(seed)
    strings = [fci.cistring.make_strings(range(SIZE), count) for count in electrons]
    dense = generator.normal(size=[len(own) for own in strings])
    dense *= np.outer(*(np.arange(1, len(own) + 1) ** -1.5 for own in strings))
    dense += parity * dense.T if parity else 0
    dense /= np.linalg.norm(dense)
    kappa = angle * generator.normal(size=(SIZE, SIZE))
    kappa *= 1 if irreps is None else np.equal.outer(irreps, irreps)
    orbitals = scipy.linalg.expm(kappa - kappa.T)
    words = [own.astype(np.uint64)[:, None] for own in strings]
    listing = Listing(*words, *(index.ravel() for index in np.indices(dense.shape)))
    space = make_space([listing], SIZE, electrons)
    state = StateVector(space, space.embed(listing, dense.reshape(1, -1))[0], orbitals)
    return state, fci.addons.transform_ci(dense, electrons, orbitals.T)


def ours(bra, ket):
    with Threads(2) as threads:
        return transition_rdms(bra, ket, threads)


def theirs(bra, ket, electrons):
    return np.transpose(fci.direct_spin1.trans_rdm1s(bra, ket, SIZE, electrons), (0, 2, 1))


@pytest.mark.parametrize(
    ("electrons", "first", "second"),
    [
        ((4, 4), {}, {}),
        ((3, 3), {"parity": 1}, {"parity": -1}),
        ((5, 2), {}, {"angle": 0}),
        ((1, 0), {}, {}),
        ((8, 6), {}, {}),
        ((4, 3), {"angle": 0}, {"angle": 0}),
        # Most overlaps of strings are then exactly singular.
        ((4, 3), {"irreps": [0, 1, 2, 3] * 2}, {"irreps": [0, 1, 2, 3] * 2}),
        ((4, 4), {"angle": 1e-9}, {"angle": 0}),
    ],
)
def test_any_two_sets_of_orbitals(electrons, first, second):
    bra, dense_bra = random_state(electrons, 1, **first)
    ket, dense_ket = random_state(electrons, 2, **second)
    rdms, error = ours(bra, ket)
    assert error == 0
    np.testing.assert_allclose(rdms, theirs(dense_bra, dense_ket, electrons), atol=1e-12)


@pytest.mark.parametrize("electrons", [(4, 4), (4, 2)])
def test_what_is_left_out_is_bounded(electrons, monkeypatch):
    tune(monkeypatch, min_string_pairs=0, max_string_pairs=1000)
    (bra, dense_bra), (ket, dense_ket) = (random_state(electrons, seed) for seed in (1, 2))
    rdms, bound = ours(bra, ket)
    assert 0 < np.abs(rdms - theirs(dense_bra, dense_ket, electrons)).max() < bound < 0.05


@pytest.mark.parametrize("angle", [0, 1])
def test_the_state_of_higher_spin_is_lowered(angle):
    high, dense = random_state((5, 2), 1, angle=angle)
    low, dense_low = random_state((4, 3), 2, angle=angle)
    lowered = sum(
        fci.addons.cre_b(fci.addons.des_a(dense, SIZE, (5, 2), p), SIZE, (4, 2), p)
        for p in range(SIZE)
    )
    expected = theirs(lowered / np.linalg.norm(lowered), dense_low, (4, 3))
    rdms, _ = ours(high, low)
    np.testing.assert_allclose(rdms * np.sign(np.vdot(rdms, expected)), expected, atol=1e-12)
