"""J, K and transformed integrals, from stored integrals and from factors, against dense arrays."""

import numpy as np
import pytest
import scipy.linalg

from pylambdaci import Integrals
from pylambdaci._integrals import FactorisedIntegrals, StoredSource
from twin import random_model


@pytest.mark.parametrize("num_irreps", [1, 4, 8])
@pytest.mark.parametrize("is_factorised", [False, True])
def test_integrals_equal_dense_contractions(num_irreps, is_factorised):
    model = random_model(9, 3, 3, num_irreps)
    integrals = StoredSource(model.integrals()).all_orbitals()
    if is_factorised:
        parts = integrals.system, integrals.constant, integrals.one_body, integrals.factors
        integrals = FactorisedIntegrals(*parts)
    angles = np.random.default_rng(1).normal(size=(9, 9)) * (model.irreps[:, None] == model.irreps)
    orbitals = scipy.linalg.expm(angles - angles.T)
    core, active, irreps = orbitals[:, :2], orbitals[:, 2:7], model.irreps[2:7]
    density = 2 * core @ core.T

    coulomb = np.einsum("pqrs,rs", model.two_body, density)
    exchange = np.einsum("prqs,rs", model.two_body, density)
    assert np.allclose(integrals.coulomb_exchange(density), [coulomb, exchange], atol=1e-6)
    three = np.einsum("pqrs,qu,rv,sw->puvw", model.two_body, active, active, active, optimize=True)
    v, w = np.tril_indices(5)
    assert np.allclose(integrals.three_active(active, irreps), three[:, :, v, w], atol=1e-6)

    packed = integrals.packed(core, active, irreps)
    fock = model.one_body + coulomb - exchange / 2
    assert packed.constant == pytest.approx(0.7 + np.vdot(density, model.one_body + fock) / 2)
    assert np.allclose(packed.one_body, active.T @ fock @ active, atol=1e-6)
    dense = Integrals._from_packed(packed, integrals.system.rotated(irreps)).two_body()
    assert np.allclose(dense, np.tensordot(active, three, axes=(0, 0)), atol=1e-6)

    holes, particles = orbitals[:, :6], orbitals[:, 2:]
    excitations = integrals.excitation_integrals(
        holes, model.irreps[:6], particles, model.irreps[2:]
    )
    sides = holes, particles, holes, particles
    expected = np.einsum("pqrs,pi,qa,rj,sb->iajb", model.two_body, *sides, optimize=True)
    for chosen in (([4, 1], range(7)), (range(2, 6), [6, 0]), ([], [1]), ([1], [])):
        i, a = (np.array(indices, dtype=int) for indices in chosen)
        np.testing.assert_allclose(excitations.block(i, a), expected[np.ix_(i, a)], atol=1e-6)
