"""The four schemes and the second-order correction, against sums over a dense matrix."""

import re

import numpy as np
import pytest

import twin
from pylambdaci import Integrals, TooLargeError, solve
from pylambdaci._pt2 import deterministic
from tuning import tune

SD = "lambda+sd-ci"
TAUS = {"energy": 1e-4, "amplitude": 5e-3, "aimed_energy": 3e-3, "aimed_amplitude": 1e-3}


@pytest.fixture(params=[0, np.inf], ids=["tabulated", "hashed"])
def both_passes(request, monkeypatch):
    tune(monkeypatch, min_table_uses=request.param)


def external(model, wavefunction):
    inside = twin.determinants_of(wavefunction, model.size)
    return inside, *twin.external_space(model, inside, wavefunction.energies, wavefunction.vectors)


def selected(scheme, tau, energies, amplitudes):
    importance = np.abs(energies if scheme.endswith("energy") else amplitudes).max(axis=0)
    if not scheme.startswith("aimed"):
        return importance >= tau
    importance = importance if scheme.endswith("energy") else importance**2
    ascending = np.sort(importance)
    return importance >= ascending[np.argmax(np.cumsum(ascending) >= tau)] * (1 - 1e-9)


@pytest.mark.parametrize("scheme", TAUS)
@pytest.mark.parametrize(
    ("sizes", "num_roots"), [((7, 3, 3, 1), 1), ((8, 3, 2, 2), 3), ((9, 4, 0, 1), 2)], ids=str
)
@pytest.mark.usefixtures("both_passes")
def test_each_scheme_selects_what_its_formula_says(sizes, num_roots, scheme):
    model = twin.random_model(*sizes)
    result = solve(
        model.integrals(), SD, num_dets=20, selection=scheme, tau=TAUS[scheme], num_roots=num_roots
    )
    inside, outside, energies, amplitudes = external(model, result.reference)
    keep = selected(scheme, TAUS[scheme], energies, amplitudes)
    assert 0 < keep.sum() < len(keep)
    final = twin.determinants_of(result.wavefunction, model.size)
    assert set(final) == {*inside, *(d for d, kept in zip(outside, keep) if kept)}
    assert result.pt2_corrections == pytest.approx(energies[:, ~keep].sum(axis=1), abs=1e-12)
    assert (
        np.abs(twin.spectrum(model, final)[0][:, None] - result.energies).min(axis=0).max() < 1e-8
    )


@pytest.mark.parametrize("scheme", ["energy", "aimed_amplitude"])
@pytest.mark.parametrize("sizes", twin.AWKWARD_SIZES, ids=str)
@pytest.mark.usefixtures("both_passes")
def test_zero_tau_keeps_every_single_and_double(sizes, scheme):
    model = twin.random_model(*sizes)
    result = solve(model.integrals(), SD, lambda_=0.2, tau=0.0, selection=scheme, multiplicity=0)
    inside, outside, _, _ = external(model, result.reference)
    assert set(twin.determinants_of(result.wavefunction, model.size)) == {*inside, *outside}
    assert result.pt2_corrections == [0.0]


@pytest.mark.usefixtures("both_passes")
def test_small_tables_and_many_batches_give_the_same_sums(monkeypatch):
    tune(monkeypatch, min_coupling_table=8)
    tune(monkeypatch, max_coupling_table=8)
    tune(monkeypatch, batch_connections=20)
    model = twin.random_model(8, 3, 3, 2)
    result = solve(model.integrals(), SD, num_dets=60, tau=1e-4)
    _, _, energies, _ = external(model, result.reference)
    assert result.pt2_corrections[0] == pytest.approx(
        energies[np.abs(energies) < 1e-4].sum(), abs=1e-12
    )


def test_strings_that_outgrow_the_excitation_tables_are_hashed_instead(monkeypatch):
    outcomes, make_tables = [], deterministic.make_tables

    def cramped(psi, irrep, room, threads):
        outcomes.append(make_tables(psi, irrep, 0.01, threads))
        return outcomes[-1]

    tune(monkeypatch, min_table_uses=0)
    monkeypatch.setattr(deterministic, "make_tables", cramped)
    model = twin.random_model(8, 3, 3, 2)
    result = solve(model.integrals(), SD, num_dets=20, tau=1.0)
    assert outcomes == [None, None]
    assert result.pt2_corrections[0] == pytest.approx(
        external(model, result.reference)[2].sum(), abs=1e-12
    )


def test_spin_partners_do_not_count_as_discarded():
    model = twin.random_model(7, 3, 3)
    result = solve(model.integrals(), SD, lambda_=1.0, tau=1e-4, spin_complete=True)
    _, outside, energies, _ = external(model, result.reference)
    left_out = ~np.isin(outside, twin.determinants_of(result.wavefunction, 7))
    assert left_out.sum() < (np.abs(energies) < 1e-4).sum()
    assert result.pt2_corrections[0] == pytest.approx(energies[0, left_out].sum(), abs=1e-12)
    assert result.s2 == pytest.approx([0.0], abs=1e-9)


@pytest.mark.parametrize("scheme", TAUS)
def test_a_vanishing_denominator_selects_the_determinant(scheme):
    # The upper root of the first two orbitals lies at 1, exactly on the third orbital.
    one_body = np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.1], [0.0, 0.1, 1.0]])
    integrals = Integrals(one_body, np.zeros((3,) * 4), 1)
    result = solve(integrals, SD, lambda_=0.5, num_roots=2, selection=scheme, tau=10.0)
    assert result.energies == pytest.approx(np.linalg.eigvalsh(one_body)[:2])
    assert list(result.pt2_corrections) == [0.0, 0.0]


def crossing_model():
    """One electron. The second orbital starts above the first, and the third pushes it below."""
    one_body = np.diag([0.0, 0.01, 1.0, 2.0, 3.0])
    one_body[1, 2] = one_body[2, 1] = 0.3
    one_body[0, 3] = one_body[3, 0] = 0.02
    one_body[1, 4] = one_body[4, 1] = 0.01
    return one_body


def test_corrections_follow_roots_that_cross():
    result = solve(
        Integrals(crossing_model(), np.zeros((5,) * 4), 1), SD, lambda_=0.1, tau=1e-3, num_roots=2
    )
    assert result.pt2_corrections == pytest.approx([0.01**2 / (0.01 - 3), 0.02**2 / (0 - 2)])


def test_a_root_that_the_selection_was_not_made_for_is_warned_of():
    integrals = Integrals(crossing_model(), np.zeros((5,) * 4), 1)
    result = solve(integrals, SD, lambda_=0.1, tau=0.0)
    assert result.energy == pytest.approx(np.linalg.eigvalsh(crossing_model())[0])
    assert "was not made for" in result.warnings[-1]


def test_each_cycle_selects_from_the_enlarged_wavefunction():
    model = twin.random_model(7, 3, 3)
    once, twice = (
        solve(model.integrals(), SD, lambda_=0.0, tau=1e-5, sd_cycles=n, r_convergence=1e-9)
        for n in (1, 2)
    )
    inside, outside, energies, _ = external(model, once.wavefunction)
    expected = {*inside, *np.array(outside)[np.abs(energies[0]) >= 1e-5].tolist()}
    assert set(twin.determinants_of(twice.wavefunction, 7)) == expected != set(inside)


def test_cycles_with_zero_tau_end_at_full_ci():
    model, energies, s2, _ = twin.full_ci(7, 3, 3, 4)
    result = solve(model.integrals(), SD, lambda_=0.0, tau=0.0, sd_cycles=50, extrapolate=True)
    assert result.energy == pytest.approx(energies[s2 < 1e-6][0], abs=1e-10)
    assert result.extrapolation.energies == result.energies
    assert result.extrapolation.uncertainties == [0.0]


def test_the_extrapolation_starts_from_the_whole_correction_of_the_final_wavefunction():
    model, energies, s2, _ = twin.full_ci(7, 3, 2, 1)
    result = solve(model.integrals(), SD, lambda_=1.0, tau=3e-5, sd_cycles=3, extrapolate=True)
    estimate = result.extrapolation
    assert estimate.corrections[-1, 0] == pytest.approx(
        external(model, result.wavefunction)[2].sum(), abs=1e-12
    )
    exact = energies[s2 < 1][0]
    assert abs(estimate.energies[0] - exact) < estimate.uncertainties[0] < result.energy - exact


@pytest.mark.parametrize(("scheme", "tau"), [("energy", 0.0), ("aimed_energy", 1e-9)])
def test_a_selection_that_cannot_fit_is_refused_with_a_tau_that_does(scheme, tau):
    integrals = twin.random_model(20, 5, 5, 2, spread=1.0).integrals()
    keywords = {"num_dets": 150, "selection": scheme, "memory": "60MB"}
    with pytest.raises(TooLargeError, match="selects about") as caught:
        solve(integrals, SD, tau=tau, **keywords)
    advised = float(re.search(r"TAU (\S+) should fit", str(caught.value))[1])
    assert solve(integrals, SD, tau=advised, **keywords).num_determinants > 1000
