"""lambda-fci among crowded states and tied determinants, and when its time or memory runs out."""

import logging
import re

import numpy as np
import pytest
from replay import replayed, stored

import twin
from pylambdaci import ConvergenceError, Integrals, TooLargeError, solve
from pylambdaci._extrapolation import Round, extrapolate_rounds
from pylambdaci._runtime import Ranks, Threads, stopping_at
from tuning import tune

FCI = "lambda-fci"


def hubbard_chain(sites, electrons):
    repulsion = np.zeros((sites,) * 4)
    np.fill_diagonal(repulsion, 4.0)
    return Integrals(-np.eye(sites, k=1) - np.eye(sites, k=-1), repulsion, electrons)


def one_electron(crowd):
    """So many level states, and above them one that gains enough from afar to end lowest."""
    one_body = np.diag([*np.linspace(0, 0.01, crowd), 0.05, *np.linspace(2, 3, 40)])
    one_body[crowd, crowd + 1 :] = one_body[crowd + 1 :, crowd] = 0.09
    return one_body, Integrals(one_body, np.zeros((len(one_body),) * 4), 1)


def test_a_state_behind_all_the_components_of_another_term_is_found(monkeypatch):
    tune(monkeypatch, trial_size=12, start_sizes=(8,))
    one_body, integrals = one_electron(7)
    result = solve(integrals, FCI, orbitals="reference")
    assert result.energy == pytest.approx(np.linalg.eigvalsh(one_body)[0], abs=1e-3)
    assert result.energy < -0.05
    assert not any("not certain" in warning for warning in result.warnings)


def test_more_low_states_than_can_be_followed_are_warned_of(monkeypatch):
    tune(monkeypatch, trial_size=8, start_sizes=(8,), crowded_guard_roots=2)
    result = solve(one_electron(7)[1], FCI, orbitals="reference")
    assert any("not certain that the lowest" in warning for warning in result.warnings)


def test_the_uncertainty_covers_a_guard_root_that_has_further_to_fall():
    x = 0.02 * 0.7 ** np.arange(6)
    rounds = [
        Round(100 << k, *np.array([[1.2 * own], [-own], [0], [0]])) for k, own in enumerate(x)
    ]
    # Its corrected energy lies just above, but with the same ratio of 0.2 it will end 1 mEh below.
    guard = Round(3200, *np.array([[1.2 * 3 * x[-1] - 1e-3], [-3 * x[-1]], [0], [0]]))
    assert guard.total[0] > rounds[-1].total[0]
    alone, guarded = extrapolate_rounds(rounds), extrapolate_rounds(rounds, guards=guard)
    assert alone.energies[0] - alone.uncertainties[0] > -1e-3
    assert guarded.energies[0] - guarded.uncertainties[0] < -1e-3


@pytest.mark.parametrize(("sites", "electrons"), [(16, 12), (30, 30)])
def test_tied_determinants_do_not_make_a_huge_start(sites, electrons, caplog, monkeypatch):
    tune(monkeypatch, max_tied=3000, seconds_for_first_round=100, trial_size=1000)
    with caplog.at_level(logging.INFO, "pylambdaci"):
        result = solve(
            hubbard_chain(sites, electrons),
            FCI,
            orbitals="reference",
            time_limit=1e-3,
            allow_unconverged=True,
        )
    assert result.reference.num_determinants <= 3000
    assert result.num_determinants < 20_000
    assert "tied for the lowest energy" in caplog.text


def test_one_tied_configuration_grows_until_it_holds_the_roots(monkeypatch):
    tune(monkeypatch, max_tied=20, solved_outright=0, solved_outright_if_open=0)
    found = solve(hubbard_chain(12, 2), FCI, num_roots=3)
    exact = solve(hubbard_chain(12, 2), lambda_=twin.FULL_CI, num_roots=3)
    assert found.search.completeness == "tied"
    assert found.energies == pytest.approx(exact.energies, abs=1e-3)


def test_a_deadline_ends_a_pass_between_two_tasks():
    done = []

    def work(task):
        done.append(task)
        if task == 3:
            request.deadline = 0.0

    with Threads(1) as threads, stopping_at(1e18, "The limit", Ranks()) as request:
        with pytest.raises(ConvergenceError, match="The limit has run out"):
            threads.map(work, range(100))
        assert threads.map(abs, [-1]) == [1]  # the result can still be put together
    assert done == [0, 1, 2, 3]


def test_a_run_that_ends_while_choosing_its_orbitals_has_an_estimate(monkeypatch):
    tune(monkeypatch, trial_size=400, start_sizes=(30,))
    integrals = twin.random_model(10, 4, 4, 1, spread=1.0).integrals()

    def out_of_time(*_):
        raise ConvergenceError("TIME_LIMIT 1 s has run out.")

    monkeypatch.setattr("pylambdaci._full_ci.orbital_choice._natural", out_of_time)
    result = solve(integrals, FCI, accuracy=10, allow_unconverged=True)
    exact = solve(integrals, lambda_=twin.FULL_CI).energy
    assert abs(result.energy - exact) < result.uncertainties[0] < 0.1
    assert not result.converged
    assert "whatever the ACCURACY" in result.warnings[0]
    assert "raise ACCURACY" not in result.warnings[0]


def test_the_advice_of_a_run_that_has_not_converged_works(monkeypatch):
    tune(monkeypatch, trial_size=400, start_sizes=(30,))
    integrals = twin.random_model(10, 4, 4, 1, spread=1.0).integrals()
    limits = {"accuracy": 1e-7, "memory": "6MB", "threads": 1}
    with pytest.raises(ConvergenceError, match=r"raise ACCURACY.*ALLOW_UNCONVERGED") as caught:
        solve(integrals, FCI, **limits)
    kept = solve(integrals, FCI, allow_unconverged=True, **limits)
    assert kept.energy == pytest.approx(caught.value.result.energy, abs=1e-10)
    assert not kept.converged
    assert "has not converged" in kept.warnings[-1]
    assert solve(integrals, FCI, **limits | {"accuracy": 1.1 * kept.uncertainties[0]}).converged
    memory = re.search(r"determinants, ([\d.]+ \wB) of memory", str(caught.value))[1]
    assert solve(integrals, FCI, **limits | {"memory": memory}).converged


def test_too_many_roots_for_the_memory_are_refused_with_cures_that_work():
    integrals = twin.random_model(7, 3, 3, spread=1.0).integrals()
    limits = {"num_roots": 100, "memory": "30MB", "threads": 1}
    with pytest.raises(TooLargeError, match="NUM_ROOTS 100 needs") as caught:
        solve(integrals, FCI, **limits)
    memory, roots = re.search(r"about (.*?) of.*NUM_ROOTS (\d+)", str(caught.value)).groups()
    assert "LAMBDA" not in str(caught.value)
    assert solve(integrals, FCI, **limits | {"memory": memory}).converged
    assert solve(integrals, FCI, **limits | {"num_roots": int(roots)}).converged


@pytest.mark.parametrize("accuracy", [1e-2, 3e-3, 1e-3])
def test_the_promise_holds_on_the_stored_series_of_large_systems(accuracy):
    found = []
    for entry in stored().values():
        is_judged = entry["set"] == "large" and max(entry["uncertainties"]) <= accuracy / 3
        if is_judged and (first := replayed(entry, accuracy)):
            estimate, _ = first
            found += zip(np.abs(estimate.energies - entry["energies"]), estimate.uncertainties)
    errors, uncertainties = np.array(found).T
    assert len(errors) >= 60
    assert (errors <= accuracy).mean() >= 0.98
    assert errors.max() < 1.5 * accuracy
    assert (errors <= uncertainties).mean() >= 0.95


def test_the_rounds_before_a_change_of_state_are_dropped_once_four_have_followed():
    # [2Fe-2S], whose energy by DMRG is -116.605609.
    energies = [
        -0.488128,
        -0.495127,
        -0.521917,
        -0.534070,
        -0.580363,
        -0.596692,
        -0.601722,
        -0.603411,
    ]
    pt2 = [-0.015517, -0.013305, -0.011170, -0.006745, -0.014727, -0.005914, -0.002767, -0.001589]
    rounds = [
        Round(4000 << k, *np.array([[energy], [own], [0], [0.001]]))
        for k, (energy, own) in enumerate(zip(energies, pt2))
    ]
    for count in range(4, len(rounds) + 1):
        estimate = extrapolate_rounds(rounds[:count])
        assert abs(estimate.energies[0] + 0.605609) < estimate.uncertainties[0]
    assert estimate.uncertainties[0] < 1e-3
