"""lambda-casscf on random Hamiltonians, against the dense twin."""

import json
import logging
import re

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

import twin
from commands import run
from pylambdaci import ConvergenceError, InputError, solve, write_fcidump
from tuning import tune

CASSCF = "lambda-casscf"
MODEL = twin.random_model(7, 3, 3)
SPACE = {"restricted_docc": [1], "active": [4]}
WIDE_MODEL = twin.random_model(11, 5, 5, 2)
WIDE_SPACE = {
    "restricted_docc": np.bincount(WIDE_MODEL.irreps[:1], minlength=2),
    "active": np.bincount(WIDE_MODEL.irreps[1:9], minlength=2),
}


def dense_energies(model, orbitals, count=1):
    """The lowest singlets with orbital 0 full, and orbitals 5 and 6 empty."""
    full, empty = 1 | 1 << 7, 0b1100000 | 0b1100000 << 7
    kept = [one for one in twin.all_determinants(model) if one & full == full and not one & empty]
    shifted = twin.hamiltonian(twin.in_orbitals(model, orbitals), kept) + 9 * twin.spin_square(
        7, kept
    )
    return np.linalg.eigvalsh(scipy.sparse.csr_matrix(shifted).toarray())[:count]


def printed_energies(caplog):
    lines = re.findall(r"^ +\d+ +\d+ +(-?\d+\.\d{10}) ", "\n".join(caplog.messages), re.MULTILINE)
    return np.array(lines, dtype=float)


@pytest.mark.parametrize("weights", [[1], [3, 1]])
def test_the_orbitals_are_a_minimum_of_the_dense_energy(weights, caplog):
    caplog.set_level(logging.INFO, "pylambdaci")
    count = len(weights)
    result = solve(MODEL.integrals(), CASSCF, num_roots=count, state_weights=weights, **SPACE)
    orbitals = result.casscf.spaces.orbitals
    assert result.energies == pytest.approx(dense_energies(MODEL, orbitals, count), abs=1e-10)
    assert result.casscf.averaged_energy == pytest.approx(
        np.average(result.energies, weights=weights)
    )
    for angles in np.random.default_rng(0).normal(scale=1e-3, size=(3, 7, 7)):
        moved = (orbitals @ scipy.linalg.expm(sign * (angles - angles.T)) for sign in (1, -1))
        ahead, behind = (
            np.average(dense_energies(MODEL, one, count), weights=weights) for one in moved
        )
        assert min(ahead, behind) > result.casscf.averaged_energy
        assert ahead == pytest.approx(behind, abs=2e-7)
    energies = printed_energies(caplog)
    assert len(energies) == result.casscf.iterations + 1 < 20
    assert np.diff(energies).max() < 2e-10


def test_frozen_orbitals_stay_as_they_are():
    result = solve(MODEL.integrals(), CASSCF, frozen_docc=[1], active=[4], frozen_uocc=[1])
    orbitals = result.casscf.spaces.orbitals
    assert orbitals[:, [0, 6]] == pytest.approx(np.eye(7)[:, [0, 6]])
    assert result.energy == pytest.approx(dense_energies(MODEL, orbitals)[0], abs=1e-10)
    assert result.energy < dense_energies(MODEL, np.eye(7))[0] - 1e-4


def test_a_selected_space_is_right_within_its_uncertainty_and_resumes(
    monkeypatch, caplog, tmp_path
):
    exact = solve(WIDE_MODEL.integrals(), CASSCF, **WIDE_SPACE)
    assert exact.uncertainties == [0]
    tune(monkeypatch, casscf_complete_size=0, trial_size=150)
    caplog.set_level(logging.INFO, "pylambdaci")
    keywords = WIDE_SPACE | {"accuracy": 2e-3, "checkpoint": tmp_path / "chk"}
    result = solve(WIDE_MODEL.integrals(), CASSCF, **keywords)
    assert result.num_determinants < exact.num_determinants
    assert abs(result.energy - exact.energy) < result.uncertainties[0] <= 2e-3
    assert np.diff(printed_energies(caplog)).max() < 2e-10
    resumed = solve(WIDE_MODEL.integrals(), CASSCF, **keywords)
    assert resumed.casscf.iterations < 3 < result.casscf.iterations
    assert resumed.energy == pytest.approx(result.energy, abs=2e-4)


def test_a_run_that_is_out_of_time_keeps_its_orbitals(tmp_path):
    keywords = SPACE | {"checkpoint": tmp_path / "chk"}
    with pytest.raises(ConvergenceError, match="TIME_LIMIT 1e-09 s has run out") as caught:
        solve(MODEL.integrals(), CASSCF, time_limit=1e-9, **keywords)
    assert caught.value.result.energy == pytest.approx(dense_energies(MODEL, np.eye(7))[0])
    kept = solve(MODEL.integrals(), CASSCF, time_limit=1e-9, allow_unconverged=True, **keywords)
    assert not kept.converged
    assert "has not converged" in kept.warnings[0]
    finished, again = (solve(MODEL.integrals(), CASSCF, **keywords) for _ in range(2))
    assert again.energy == pytest.approx(finished.energy, abs=1e-10)
    assert again.casscf.iterations == 0 < finished.casscf.iterations
    with pytest.raises(InputError, match="other integrals"):
        solve(twin.random_model(7, 3, 3, seed=1).integrals(), CASSCF, **keywords)
    with pytest.raises(InputError, match="orbital counts"):
        solve(MODEL.integrals(), CASSCF, **keywords | {"active": [3]})


def test_the_time_limit_ends_the_choice_of_the_space(monkeypatch):
    tune(monkeypatch, seconds_for_first_round=0.0)
    with pytest.raises(ConvergenceError, match="run out while AUTO was choosing"):
        solve(MODEL.integrals(), CASSCF, time_limit=1e-9)


@pytest.mark.parametrize(
    ("method", "keywords", "words"),
    [
        (CASSCF, {"state_weights": [1, 1]}, "STATE_WEIGHTS has 2 entries"),
        (CASSCF, {"num_roots": 2, "state_weights": [1, -1]}, "at least 0"),
        (CASSCF, {"num_roots": 2, "state_weights": [0, 0]}, "not all 0"),
        (CASSCF, {"state_weights": ["heavy"]}, "Give numbers"),
        (CASSCF, {"lambda_": 2.0}, "LAMBDA is for the paper's methods and lambda-fci"),
        (CASSCF, {"orbitals": "natural"}, "ORBITALS is for"),
        (CASSCF, {"determinants": ([7], [7])}, "list of determinants"),
        ("lambda-fci", {"state_weights": [1]}, "STATE_WEIGHTS is for lambda-casscf"),
    ],
)
def test_refusals(method, keywords, words):
    with pytest.raises(InputError, match=words):
        solve(MODEL.integrals(), method, **keywords)


def test_the_command(tmp_path):
    write_fcidump(tmp_path / "dump", MODEL.integrals())
    flags = (
        "--method lambda-casscf --restricted-docc 1 --active 4 --num-roots 2 --state-weights 3 1"
    )
    finished = run("lambdaci", tmp_path / "dump", *flags.split(), "--json")
    assert finished.returncode == 0, finished.stderr
    printed = json.loads(finished.stdout)
    expected = dense_energies(MODEL, np.array(printed["casscf"]["orbitals"]).T, 2)
    assert [root["energy"] for root in printed["roots"]] == pytest.approx(expected, abs=1e-9)
    assert printed["casscf"]["weights"] == [0.75, 0.25]
