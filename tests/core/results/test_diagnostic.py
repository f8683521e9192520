"""The diagnostic and the pictures, against counts made by enumeration."""

import collections

import numpy as np
import pytest

import twin
from pylambdaci import InputError, Integrals, plots, solve
from tuning import tune

MODEL = twin.random_model(7, 3, 3, 2, spread=0.25)


def test_gap_weights_occupations_and_classes():
    model = twin.random_model(9, 4, 4, spread=1.0)
    result = solve(model.integrals(), lambda_=3.0)
    determinants = sorted(twin.model_space(model, 3.0))
    weights = twin.spectrum(model, determinants)[2][0] ** 2
    numbers = np.array(
        [np.bincount(np.array(twin.orbitals_of(d)) % 9, minlength=9) for d in determinants]
    )
    diagnostic = result.diagnostic
    assert diagnostic.gap == pytest.approx(np.ptp(np.sort(twin.diagonal(model, determinants))[:2]))
    assert diagnostic.weights[:5] == pytest.approx(np.sort(weights)[::-1][:5])
    assert diagnostic.occupations == pytest.approx(weights @ numbers)
    assert list(diagnostic.core) == list(np.flatnonzero(numbers.min(axis=0) == 2)) != []
    assert list(diagnostic.virtual) == list(np.flatnonzero(numbers.max(axis=0) == 0)) != []
    assert sorted([*diagnostic.core, *diagnostic.active, *diagnostic.virtual]) == list(range(9))


def test_one_configuration_decides_nothing():
    diagnostic = solve(twin.random_model(5, 2, 2, spread=2.0).integrals(), lambda_=0.0).diagnostic
    assert (diagnostic.verdict, diagnostic.gap, len(diagnostic.suggested_active)) == (
        "inconclusive",
        None,
        0,
    )


def test_the_density_of_determinants_counts_each_space():
    result = solve(MODEL.integrals(), lambda_=1.0)
    everything = twin.all_determinants(MODEL)
    energies = twin.diagonal(MODEL, everything)
    energies -= energies.min()
    scf = sum(1 << int(p) for p in np.flatnonzero(result._model.scf.occupied.ravel()))
    inactive, active = (
        sum(1 << int(p) | 1 << int(p + 7) for p in orbitals)
        for orbitals in (result.diagnostic.suggested_inactive, result.diagnostic.suggested_active)
    )
    members = [
        [(d ^ scf).bit_count() <= 4 for d in everything],
        [d & ~active == inactive for d in everything],
        energies <= 1.0,
    ]
    rows = plots.density_of_determinants(result, highest=3.0).axes
    assert len(rows) == 3
    for axes, inside in zip(rows, members):
        (background, edges, _), (counts, _, _) = (patch.get_data() for patch in axes.patches)
        assert list(background) == list(np.histogram(energies, edges)[0])
        assert list(counts) == list(np.histogram(energies[inside], edges)[0])


def test_the_denominator_picture_sorts_by_excitation_level():
    result = solve(MODEL.integrals(), lambda_=1.0)
    scf = sum(1 << int(p) for p in np.flatnonzero(result._model.scf.occupied.ravel()))
    levels = np.bincount([(d ^ scf).bit_count() // 2 for d in twin.all_determinants(MODEL)])
    figure = plots.denominators(result, highest=50.0)
    assert [axes.images[0].get_array().sum() for axes in figure.axes if axes.images] == [
        levels.sum(),
        *levels[1:],
    ]


def test_curves_show_errors_and_nonparallelism():
    figure = plots.curves([1, 2, 3], {"A": [0.003, np.nan, 0.011]}, exact=[0.0, 0.0, 0.001])
    assert figure.axes[1].get_legend_handles_labels()[1] == ["A: NPE 7.0"]
    with pytest.raises(InputError, match="Give 3 energies"):
        plots.curves([1, 2, 3], {"A": [0.0]})


def test_the_verdict_is_that_of_the_final_wavefunction():
    model = twin.random_model(6, 2, 2, spread=1.5)
    determinants = twin.all_determinants(model)
    by_configuration = collections.Counter()
    for bits, value in zip(determinants, twin.spectrum(model, determinants)[2][0]):
        by_configuration[bits & bits >> 6, (bits ^ bits >> 6) & 63] += value**2
    exact = sorted(by_configuration.values(), reverse=True)
    # The start is one determinant, which alone would be inconclusive.
    diagnostic = solve(model.integrals(), "lambda-fci", lambda_=0.0, accuracy=1e-7).diagnostic
    assert diagnostic.configuration_weights[:3] == pytest.approx(exact[:3], abs=1e-6)
    assert exact[1] < 0.05 * exact[0]
    assert diagnostic.verdict == "single-reference"


def test_broken_bonds_are_multireference_in_localised_orbitals(monkeypatch):
    """A Hubbard chain with U = 40 t has one electron on each site nearly all the time."""
    tune(monkeypatch, solved_outright=0, solved_outright_if_open=0, trial_size=1500)
    hopping, repulsion = -0.05 * (np.eye(8, k=1) + np.eye(8, k=-1)), np.zeros((8,) * 4)
    np.fill_diagonal(repulsion, 2.0)
    energies, orbitals = np.linalg.eigh(hopping)
    repulsion = np.einsum("pqrs,pi,qj,rk,sl->ijkl", repulsion, *[orbitals] * 4, optimize=True)
    result = solve(Integrals(np.diag(energies), repulsion, 8), "lambda-fci")
    assert result.diagnostic.configuration_weights[0] > 0.95
    assert result.diagnostic.verdict == "multireference"


def test_unsuitable_orbitals_do_not_make_a_state_multireference():
    """Without any repulsion, the state is one determinant in the right orbitals."""
    one_body = np.array([[0.0, 0.25, 0.0], [0.25, 1.0, 0.0], [0.0, 0.0, 2.0]])
    diagnostic = solve(Integrals(one_body, np.zeros((3,) * 4), 2), lambda_=1e6).diagnostic
    assert diagnostic.configuration_weights[1] > 0.1 * diagnostic.configuration_weights[0]
    assert diagnostic.verdict == "single-reference"
