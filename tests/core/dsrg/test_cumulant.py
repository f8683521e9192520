"""The three-body term of an ensemble, whole and extrapolated from fewer determinants."""

import dataclasses

import numpy as np
import pytest
import scipy.linalg

import twin
from pylambdaci._determinants import Listing, make_space
from pylambdaci._dsrg import SpinFreeRDMs, ThreeBodyOperator, cumulant, cumulant_energy
from pylambdaci._problem import TUNING, Options, Sector
from pylambdaci._runtime import Runtime, Threads
from pylambdaci._sci import OrbitalBasis, OrbitalKind, Settings


@pytest.fixture
def runtime():
    with Threads(2) as threads:
        yield Runtime(threads, 2**31)


def solved(model, runtime, num_roots=1, determinants=None, orbitals=None):
    size, determinants = model.size, determinants or twin.all_determinants(model)
    words = np.array([divmod(d, 1 << size) for d in determinants], dtype=np.uint64)
    space = make_space([Listing.of_pairs(words[:, 1:], words[:, :1])], size, model.electrons)
    options = Options(num_roots=num_roots, r_convergence=1e-9)
    sector = Sector(*model.electrons, model.irrep, False)
    basis = OrbitalBasis.of(model.integrals()._packed)
    if orbitals is not None:
        symmetry = np.zeros_like(model.irreps)
        basis = basis.rotated(orbitals, OrbitalKind.LOCALISED, runtime.threads, symmetry)
    return Settings(sector, options, runtime, in_csfs=True).solve(basis, space)


def random_operator(size):
    return ThreeBodyOperator(*np.random.default_rng(0).normal(size=(2, 3, size, size, size)) / 30)


def dense_term(solutions, weights, operator):
    size = len(operator.left[0])
    totals = [0.0, 0.0, 0.0]
    for ci, own in zip(solutions, weights):
        space = ci.space
        alpha, beta = space.alpha.words[space.alpha_index, 0], space.beta.words[space.beta_index, 0]
        determinants = [int(a) + (int(b) << size) for a, b in zip(alpha, beta)]
        for weight, vector in zip(own, ci.roots.vectors):
            three = twin.three_rdm(size, determinants, vector)
            two = np.einsum("pqrstt->pqrs", three) / (sum(space.electrons) - 2)
            one = np.einsum("pqrr->pq", two) / (sum(space.electrons) - 1)
            totals = [total + weight * rdm for total, rdm in zip(totals, (one, two, three))]
    whole = np.einsum("kprs,kqtu,pqrstu", *operator, totals[2], optimize=True)
    return whole - operator.disconnected(SpinFreeRDMs(*totals[:2]))


def test_an_ensemble_of_two_spins_has_the_cumulant_of_its_mean_rdms(runtime):
    singlet = twin.random_model(5, 2, 2, spread=0.1)
    triplet = singlet._replace(electrons=(3, 1))
    solutions = [solved(singlet, runtime, 3), solved(triplet, runtime), solved(triplet, runtime)]
    weights, operator = [np.array([0.5, 0, 0.2]), np.zeros(1), np.array([0.3])], random_operator(5)
    term = cumulant_energy(solutions, weights, operator, 1.0)
    assert term == pytest.approx((dense_term(solutions, weights, operator), 0, 150), abs=1e-12)
    assert abs(term.energy) > 1e-4


def test_the_orbitals_of_the_determinants_do_not_matter(runtime):
    model, operator = twin.random_model(5, 3, 2, 2, spread=0.1), random_operator(5)
    plain = solved(model, runtime)
    angles = np.random.default_rng(1).normal(size=(5, 5))
    asymmetric = model._replace(irreps=np.zeros(5, dtype=int), irrep=0)
    mixed = solved(
        model._replace(irrep=0),
        runtime,
        4,
        twin.all_determinants(asymmetric),
        scipy.linalg.expm(angles - angles.T),
    )
    same = 1.0 * (np.abs(mixed.energies - plain.energies[0]) < 1e-9)
    found = cumulant_energy([mixed], [same], operator, 1.0).energy
    assert found == pytest.approx(dense_term([plain], [[1.0]], operator), abs=1e-9)


@pytest.fixture
def selected(runtime, monkeypatch):
    """Most of a complete space, with the exact term and energy, and sizes to suit it."""
    small = dataclasses.replace(TUNING, cumulant_first_size=25, cumulant_largest_size=400)
    monkeypatch.setattr(cumulant, "TUNING", small)
    complete, operator = solved(twin.random_model(7, 3, 2, spread=0.3), runtime), random_operator(7)
    operator = operator._replace(left=operator.left / 5)
    exact = dense_term([complete], [[1.0]], operator)
    return complete.truncate(500), operator, exact, complete.energies[0]


def test_more_determinants_are_used_for_more_accuracy(selected):
    """Whether the uncertainty covers the error depends on the operator, so molecules test that."""
    ci, operator, exact, energy = selected
    loose, tight = (
        cumulant_energy([ci], [np.ones(1)], operator, accuracy, None, energy)
        for accuracy in (1e-3, 1e-12)
    )
    assert loose.determinants < 150 < len(ci.space) == tight.determinants
    assert 0 < tight.uncertainty < loose.uncertainty / 10 < 1e-4
    assert abs(tight.energy - exact) < abs(loose.energy - exact) / 10
    assert not ci.runtime.warnings


def test_without_a_limit_the_term_is_that_of_the_given_wavefunction(selected):
    ci, operator, *_ = selected
    expected = dense_term([ci], [[1.0]], operator), 0, len(ci.space)
    assert cumulant_energy([ci], [np.ones(1)], operator, 1e-12) == pytest.approx(
        expected, abs=1e-13
    )


def test_an_accuracy_out_of_reach_ends_with_a_warning(selected, monkeypatch):
    ci, operator, _, energy = selected
    capped = dataclasses.replace(cumulant.TUNING, cumulant_largest_size=100)
    monkeypatch.setattr(cumulant, "TUNING", capped)
    term = cumulant_energy([ci], [np.ones(1)], operator, 1e-12, None, energy)
    assert term.determinants < 150
    assert f"uncertain by {term.uncertainty:.1e}" in ci.runtime.warnings[0]


def test_the_extrapolation_is_linear_and_does_not_magnify_a_short_step():
    def from_points(*points):
        return cumulant.extrapolated([cumulant.CumulantPoint(*point, 1) for point in points])[:2]

    assert from_points((-1.0e-3, 3e-3), (-1.08e-3, 1e-3)) == pytest.approx((-1.12e-3, 4e-5))
    energy, uncertainty = from_points((-1.0e-3, 1e-3 + 1e-12), (-1.001e-3, 1e-3))
    assert energy == pytest.approx(-1e-3, abs=1e-5)
    assert uncertainty == pytest.approx(5e-5)
