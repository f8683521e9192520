"""The spin-free equations against the spin-orbital twin."""

import numpy as np
import pytest

import dsrg_twin
import twin
from pylambdaci import _dsrg
from pylambdaci._integrals import StoredSource
from pylambdaci._problem import OrbitalSpaces
from pylambdaci._runtime import Runtime, Threads

ACTIVE = 3


def ensemble_of(hamiltonian, electrons, levels):
    """Equal weights for the lowest levels, and within each for all its spin components."""
    chosen = np.flatnonzero([state.bit_count() == electrons for state in range(4**ACTIVE)])
    energies, vectors = np.linalg.eigh(hamiltonian[np.ix_(chosen, chosen)])
    _, level, counts = np.unique(energies.round(9), return_inverse=True, return_counts=True)
    ensemble = np.zeros_like(hamiltonian)
    ensemble[np.ix_(chosen, chosen)] = vectors * (level < levels) / counts[level] @ vectors.T
    return ensemble / levels


def active_hamiltonian(model, core):
    columns = dsrg_twin.model_columns(core, ACTIVE, model.size)
    integrals = dsrg_twin.spin_orbital_integrals(model.one_body, model.two_body)
    return (columns.T @ dsrg_twin.matrix_of(*integrals, columns)).toarray()


def spin_free(ensemble):
    one, two = dsrg_twin.densities(ensemble)
    one, two = one.reshape((ACTIVE, 2) * 2), two.reshape((ACTIVE, 2) * 4)
    return _dsrg.SpinFreeRDMs(np.einsum("paqa->pq", one), np.einsum("parbqasb->pqrs", two))


def as_matrix(operator):
    integrals = dsrg_twin.spin_orbital_integrals(operator.one_body, operator.two_body)
    unit = np.eye(4**ACTIVE)
    return operator.constant * unit + dsrg_twin.matrix_of(*integrals, unit)


def three_body_matrix(operator):
    a = np.array([one.toarray() for one in dsrg_twin.annihilators(2 * ACTIVE)])
    a = a.reshape(ACTIVE, 2, *a.shape[1:])
    emptied = np.einsum("ucij,sbjk,qakl->qsuabcil", a, a, a, optimize=True)
    values = np.einsum("kprs,kqtu->prtqsu", *operator)
    return np.einsum("prtqsu,prtabcji,qsuabcjl->il", values, emptied, emptied, optimize=True)


@pytest.mark.parametrize(
    ("core", "frozen", "virtual", "electrons", "levels", "irreps"),
    [(2, 0, 2, 3, 1, 1), (2, 1, 1, 4, 3, 2), (0, 0, 2, 3, 2, 1), (1, 0, 0, 4, 1, 1)],
    ids=["doublet", "singlets and a triplet", "no core", "no virtual orbital"],
)
def test_the_transformed_hamiltonian(core, frozen, virtual, electrons, levels, irreps, monkeypatch):
    monkeypatch.setattr(_dsrg.transformation, "_BATCH", 1)
    size, flow = core + ACTIVE + virtual, 0.7
    model = twin.random_model(size, core + 2, core + electrons - 2, irreps, spread=0.25)
    kinds = np.repeat([1, 2, 3], [core, ACTIVE, virtual])
    spaces = OrbitalSpaces.of_kinds(np.eye(size), model.irreps, kinds, 2 * core + electrons)
    integrals = StoredSource(model.integrals()).all_orbitals()
    rdms = spin_free(ensemble_of(active_hamiltonian(model, core), electrons, levels))
    reference = _dsrg.semicanonical_reference(integrals, spaces, rdms, frozen)
    with Threads(2) as threads:
        found = _dsrg.second_order(integrals, reference, flow, Runtime(threads, 10**9))

    # The twin needs semicanonical orbitals, and checks that they are.
    holes = _dsrg.semicanonical_reference(integrals, spaces, rdms, 0).holes.coefficients
    model = twin.in_orbitals(model, np.hstack([holes, reference.particles[0][:, ACTIVE:]]))
    ensemble = ensemble_of(active_hamiltonian(model, core), electrons, levels)
    whole, expected = dsrg_twin.second_order(*model[:2], core, frozen, ensemble, flow)
    operator, three_body = (part.rotated(reference.rotation) for part in found)
    cumulant = np.vdot(ensemble, three_body_matrix(three_body))
    operator.constant += cumulant - three_body.disconnected(reference.rdms)
    assert abs(whole - expected).max() > 1e-5
    np.testing.assert_allclose(as_matrix(operator), expected, rtol=0, atol=1e-10)
