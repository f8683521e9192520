"""Hermitian integrals with only 4-fold symmetry, in every step of the solver, against the twin."""

import numpy as np
import pytest
import scipy.linalg

import twin
from pylambdaci import solve
from pylambdaci._eigensolver import Roots
from pylambdaci._external import make_generators, make_heat_bath
from pylambdaci._integrals import packed_bytes, packed_from_dense
from pylambdaci._orbitals import orbital_gradient, orbital_hessian_diagonal, rotated, with_irreps
from pylambdaci._pt2 import SelectionRule, deterministic_pt2, stochastic
from pylambdaci._rdm import averaged_rdms
from pylambdaci._runtime import Runtime, Threads
from tuning import tune

SD = "lambda+sd-ci"
SIZES = [(7, 3, 3, 1), (7, 3, 2, 2), (8, 3, 3, 4), (6, 3, 0, 1)]


@pytest.fixture
def runtime():
    with Threads(2) as threads:
        yield Runtime(threads, 10**9)


def packed(model):
    return packed_from_dense(model.irreps, model.constant, model.one_body, model.two_body)


def truncated(model):
    keywords = {"num_dets": 4, "tau": 1e-3, "num_roots": 2}
    found = solve(model.integrals(), SD, **keywords).wavefunction
    return found, twin.determinants_of(found, model.size)


def turn(model):
    generator = np.random.default_rng(1).normal(scale=0.3, size=(model.size,) * 2)
    return scipy.linalg.expm((generator - generator.T) * (model.irreps[:, None] == model.irreps))


@pytest.mark.parametrize("sizes", [(1, 1, 1, 1), (2, 1, 1, 2), (7, 3, 3, 4)])
def test_storage_keeps_the_order_of_the_indices(sizes, runtime):
    model = twin.fourfold_model(*sizes)
    own, dense = packed(model), model.two_body
    assert own.two_body.nbytes == packed_bytes(model.irreps, fourfold=True)
    assert own.diagonal().exchange == pytest.approx(np.einsum("pqqp->pq", dense))
    numbers = np.arange(model.size) / 4
    field = np.einsum("pqkk,k", dense, numbers) - np.einsum("pkkq,k", dense, numbers) / 2
    assert own.fock(numbers) == pytest.approx(model.one_body + field)
    some = np.arange(0, model.size, 2)
    assert own.restricted(some).dense() == pytest.approx(dense[np.ix_(*[some] * 4)])
    lower = model._replace(irreps=model.irreps & 1)
    found = rotated(with_irreps(own, lower.irreps), turn(lower), runtime.threads)
    assert found.dense() == pytest.approx(twin.in_orbitals(lower, turn(lower)).two_body)


@pytest.mark.parametrize("sizes", SIZES)
def test_a_truncated_space_and_every_form_of_pt2(sizes, runtime):
    model = twin.fourfold_model(*sizes)
    (found, inside), own = truncated(model), packed(model)
    images = found.vectors @ twin.hamiltonian(model, inside)
    assert images == pytest.approx(found.energies[:, None] * found.vectors, abs=1e-4)
    exact = twin.external_space(model, inside, found.energies, found.vectors)[1].sum(axis=1)
    assert np.abs(exact).min() > 1e-5

    problem = found._space, Roots(found.energies, found.s2, found.vectors), own
    tabulated = deterministic_pt2(make_generators(*problem), SelectionRule(True, np.inf), runtime)
    assert tabulated[1].energy == pytest.approx(exact, abs=1e-12)
    occupation = sum(np.arange(model.size) < count for count in model.electrons)
    psi = make_generators(*problem, bath=make_heat_bath(own, occupation, runtime.threads))
    screened = deterministic_pt2(psi, SelectionRule(True, np.inf, 2e-3), runtime, passing=0.1)
    rest = stochastic.stochastic_pt2(psi, 2e-3, 1e4, 4, range(16), runtime)[0]
    assert min(np.abs(rest).min(), np.abs(screened[1].energy).min()) > 1e-6
    assert screened[1].energy + rest == pytest.approx(exact, abs=1e-12)


@pytest.mark.parametrize("sizes", SIZES)
def test_packed_densities_and_the_derivatives_by_orbital_rotations(sizes, runtime):
    model = twin.fourfold_model(*sizes)
    (found, inside), own, size = truncated(model), packed(model), model.size
    vector = found.vectors[:1]
    rdms = averaged_rdms(found._space, vector, own, runtime, spin_flip=sizes[1] == sizes[2])
    one, two = twin.densities(size, inside, vector[0], vector[0])
    one = np.einsum("apaq->pq", one.reshape((2, size) * 2))
    two = np.einsum("apaqbrbs->pqrs", two.reshape((2, size) * 4))
    assert 2 * rdms.dense() == pytest.approx(two, abs=1e-12)

    def energy(angles):
        other = twin.in_orbitals(model, scipy.linalg.expm(angles))
        return np.vdot(other.one_body, one) + np.vdot(other.two_body, two) / 2

    gradient, curvatures = orbital_gradient(own, rdms), orbital_hessian_diagonal(own, rdms)
    for p, q in np.argwhere(np.tril(model.irreps[:, None] == model.irreps, -1))[:6]:
        angles = np.zeros((size, size))
        angles[p, q], angles[q, p] = 1e-3, -1e-3
        down, middle, up = (energy(sign * angles) for sign in (-1, 0, 1))
        assert gradient[p, q] == pytest.approx((up - down) / 2e-3, abs=1e-5)
        assert curvatures[p, q] == pytest.approx((up + down - 2 * middle) / 1e-6, abs=1e-4)


@pytest.mark.parametrize("sizes", [(7, 3, 3, 1), (8, 3, 2, 2)])
def test_lambda_fci_in_its_own_orbitals(sizes, monkeypatch):
    tune(monkeypatch, trial_size=40, min_electrons_to_localise=2)
    model = twin.fourfold_model(*sizes)
    result = solve(model.integrals(), "lambda-fci", accuracy=1e-3)
    found, everything = result.wavefunction, twin.all_determinants(model)
    assert found.orbitals is not None
    assert found.num_determinants < len(everything)
    inside, own = twin.determinants_of(found, model.size), twin.in_orbitals(model, found.orbitals)
    vector = found.vectors[0]
    assert vector @ twin.hamiltonian(own, inside) @ vector == pytest.approx(found.energies[0])
    energies, s2, _ = twin.spectrum(model, everything, 6)
    assert result.energy == pytest.approx(energies[abs(s2 - found.s2[0]) < 0.1][0], abs=1e-3)
