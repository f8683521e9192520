"""Density matrices against products of annihilation operators."""

import numpy as np
import pytest

import twin
from pylambdaci import InputError, solve


@pytest.mark.parametrize("sizes", twin.AWKWARD_SIZES, ids=str)
def test_densities_and_transition_densities(sizes):
    model, size = twin.random_model(*sizes), sizes[0]
    num_roots = min(2, len(twin.all_determinants(model)))
    wavefunction = solve(
        model.integrals(), num_dets=90, multiplicity=0, num_roots=num_roots
    ).wavefunction
    determinants = twin.determinants_of(wavefunction, size)
    a, b = slice(size), slice(size, None)
    for ket in range(num_roots):
        one, two = twin.densities(
            size, determinants, wavefunction.vectors[0], wavefunction.vectors[ket]
        )
        np.testing.assert_allclose(wavefunction.rdm1s(0, ket), [one[a, a], one[b, b]], atol=1e-12)
        blocks = [two[a, a, a, a], two[a, a, b, b], two[b, b, b, b]]
        np.testing.assert_allclose(wavefunction.rdm2s(0, ket), blocks, atol=1e-12)
        np.testing.assert_allclose(
            wavefunction.rdm2(0, ket), sum(blocks) + two[b, b, a, a], atol=1e-12
        )


@pytest.mark.parametrize("method", ["lambda-ci", "lambda+sd-ci"])
@pytest.mark.parametrize("electrons", [(4, 4), (4, 3)])
def test_the_energy_of_a_spin_incomplete_space_holds_no_penalty(electrons, method):
    integrals = twin.random_model(11, *electrons, 2).integrals()
    result = solve(integrals, method, num_dets=9000 if method == "lambda-ci" else 30, num_roots=2)
    for root, energy in enumerate(result.energies):
        assert twin.energy_from_densities(integrals, result.wavefunction, root) == pytest.approx(
            energy, abs=1e-10
        )


def test_natural_orbitals_diagonalise_the_density_within_irreps():
    model = twin.random_model(7, 3, 3, 4)
    result = solve(model.integrals(), lambda_=3.0, nat_orbs=True)
    occupations, coefficients = result.natural_orbitals
    density = result.wavefunction.rdm1()
    assert occupations == pytest.approx(np.linalg.eigvalsh(density)[::-1])
    assert coefficients.T @ density @ coefficients == pytest.approx(np.diag(occupations), abs=1e-12)
    assert all(len(set(model.irreps[column != 0])) == 1 for column in coefficients.T)


def test_a_missing_root_is_named():
    with pytest.raises(InputError, match="no root 1"):
        solve(twin.random_model(4, 2, 2).integrals(), lambda_=1.0).wavefunction.rdm1(1)
