"""STATES, against the dense spectrum of every spin and irrep."""

import functools
import json
import re

import numpy as np
import pytest

import twin
from pylambdaci import ConvergenceError, InputError, load_wavefunction, solve, write_fcidump
from pylambdaci._cli import main
from tuning import tune

MODEL = twin.random_model(6, 3, 3, 4, seed=1, spread=0.3)
LARGER = twin.random_model(8, 3, 3, 2, spread=0.3)
METHODS = {
    "lambda-ci": {"lambda_": 1e6},
    "lambda+sd-ci": {"num_dets": 60, "tau": 0, "sd_cycles": 5},
    "lambda-fci": {},
}


@functools.cache
def exact(is_larger=False):
    """(energy, multiplicity, irrep) of every state, lowest first."""
    model, found = LARGER if is_larger else MODEL, []
    for irrep in range(2 if is_larger else 4):
        own = model._replace(irrep=irrep)
        energies, s2, _ = twin.spectrum(own, twin.all_determinants(own), 30 if is_larger else None)
        found += [(e, round((1 + 4 * s) ** 0.5), str(irrep)) for e, s in zip(energies, s2)]
    return sorted(found)


def lowest(count, multiplicity, irrep=None, is_larger=False):
    states = [one for one in exact(is_larger) if one[1] == multiplicity]
    return [one for one in states if irrep in (None, one[2])][:count]


def assert_states(result, expected, tolerance=1e-7):
    expected = sorted(expected)
    assert [(state.multiplicity, state.irrep) for state in result.states] == [
        one[1:] for one in expected
    ]
    assert result.energies == pytest.approx([one[0] for one in expected], abs=tolerance)


def in_small_steps(monkeypatch):
    tune(monkeypatch, start_sizes=(20,), trial_size=60, screening_sizes=(40, 80))


@pytest.mark.parametrize("method", METHODS)
def test_spins_alone_give_the_lowest_states_of_any_irrep(method):
    result = solve(MODEL.integrals(), method, states="singlet 4 triplet 3", **METHODS[method])
    assert_states(result, lowest(4, 1) + lowest(3, 3))
    assert len({state.irrep for state in result.states}) > 1


def test_the_followed_root_is_counted_over_all_terms():
    integrals = MODEL.integrals()
    result = solve(integrals, "lambda-fci", states=["3:1", 2, "1:0"], follow_root=2, nat_orbs=True)
    assert_states(result, lowest(2, 3, "1") + lowest(1, 1, "0"))
    for state in result.states:
        own = twin.energy_from_densities(integrals, state.wavefunction, state.root)
        assert own == pytest.approx(state.energy)
    followed = result.states[2]
    assert (result.energy, result.wavefunction) == (followed.energy, followed.wavefunction)
    occupations = np.linalg.eigvalsh(followed.wavefunction.rdm1(followed.root))[::-1]
    assert result.natural_orbitals.occupations == pytest.approx(occupations)


def test_a_spin_adds_to_the_terms_that_are_named():
    first = lowest(1, 3)[0]
    result = solve(MODEL.integrals(), "lambda-fci", states=["triplet", f"3:{first[2]}"])
    assert_states(result, lowest(2, 3))


def test_small_model_spaces_give_what_roots_they_have():
    result = solve(MODEL.integrals(), num_dets=2, states=["singlet", 4])
    alone = [solve(MODEL.integrals(), num_dets=2, root_irrep=irrep).energy for irrep in range(4)]
    assert result.energies[:2] == pytest.approx(sorted(alone)[:2])
    with pytest.raises(InputError, match="hold only"):
        solve(MODEL.integrals(), num_dets=2, states=["singlet", 20])


def test_estimates_of_excitation_energies_lie_within_their_uncertainties(monkeypatch):
    in_small_steps(monkeypatch)
    result = solve(LARGER.integrals(), "lambda-fci", states="singlet 2 triplet 2", accuracy=2e-3)
    expected = sorted(lowest(2, 1, is_larger=True) + lowest(2, 3, is_larger=True))
    assert_states(result, expected, 2e-3)
    errors = result.excitation_energies - [one[0] - expected[0][0] for one in expected]
    assert errors.any()
    assert (np.abs(errors) <= result.excitation_uncertainties).all()


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"states": ["1A1"]}, "Choose from 1:0, 1:1"),
        ({"states": ["doublet"]}, "Choose from 1, 3, 5, 7"),
        ({"states": ["septet", 2]}, "give only 1 of 7:"),
        ({"states": ["1:0", 10**9]}, r"give only \d+ of 1:0"),
        ({"states": ["tripplet"]}, "Did you mean triplet"),
        ({"states": [2, "singlet"]}, "counts no entry"),
        ({"states": ["singlet", 0]}, "counts no entry"),
        ({"states": ["singlet", 1.5]}, "counts no entry"),
        ({"states": ["singlet", 2], "num_roots": 1}, "NUM_ROOTS 1 contradicts"),
        ({"states": ["singlet"], "multiplicity": 3}, "MULTIPLICITY 3 contradicts"),
        ({"states": ["singlet"], "root_irrep": 1}, "ROOT_IRREP 1 contradicts"),
        ({"states": ["singlet"], "follow_root": 1}, "has roots 0 to 0"),
        ({"states": ["singlet"], "determinants": ([7], [7])}, "one spin and irrep"),
    ],
)
def test_refusals_name_the_choices(keywords, words):
    with pytest.raises(InputError, match=words):
        solve(MODEL.integrals(), "lambda-fci", **keywords)


def test_keywords_that_agree_with_states_are_accepted():
    keywords = {"states": "3:1, 2", "multiplicity": 3, "root_irrep": 1, "num_roots": 2}
    assert_states(solve(MODEL.integrals(), "lambda-fci", **keywords), lowest(2, 3, "1"))


@pytest.mark.parametrize("method", ["lambda-ci", "lambda-fci"])
def test_each_term_resumes_from_a_checkpoint_of_its_own(method, tmp_path, caplog):
    keywords = {"checkpoint": tmp_path / "run.chk", **METHODS[method]}
    expected = lowest(1, 1, "0") + lowest(1, 3)
    solve(MODEL.integrals(), method, states=["1:0", "triplet"], **keywords)
    triplet = load_wavefunction(tmp_path / f"run.3-{expected[1][2]}.chk")
    assert triplet.energies == pytest.approx([expected[1][0]])
    with caplog.at_level("INFO", "pylambdaci"):
        again = solve(MODEL.integrals(), method, states=["1:0", "triplet"], **keywords)
    assert_states(again, expected)
    assert (caplog.text.count("Resuming"), caplog.text.count("Screening")) == (2, 0)
    for other in ({"states": ["1:0"]}, {"root_irrep": "0", "multiplicity": 1}):
        with pytest.raises(InputError, match="from a run with STATES"):
            solve(MODEL.integrals(), method, **other, **keywords)


def test_a_time_limit_leaves_an_estimate_of_every_state(monkeypatch):
    in_small_steps(monkeypatch)
    tune(monkeypatch, seconds_for_first_round=500)
    keywords = {"states": ["1:0", "3:1"], "accuracy": 1e-8, "time_limit": 1e-3}
    with pytest.raises(ConvergenceError, match="for 1:0, 3:1") as caught:
        solve(LARGER.integrals(), "lambda-fci", **keywords)
    allowed = solve(LARGER.integrals(), "lambda-fci", allow_unconverged=True, **keywords)
    expected = sorted(lowest(1, 1, "0", True) + lowest(1, 3, "1", True))
    for result in (caught.value.result, allowed):
        assert not result.converged
        assert_states(result, expected, result.uncertainties.max())
        assert [text[:8] for text in result.warnings[-2:]] == ["For 1:0:", "For 3:1:"]


@pytest.mark.parametrize("method", METHODS)
def test_a_run_without_states_warns_of_a_lower_irrep(method):
    best, second, *_ = dict.fromkeys(one[2] for one in lowest(20, 3))
    keywords = {"multiplicity": 3, **METHODS[method]}

    def warnings(irrep, **more):
        result = solve(MODEL._replace(irrep=int(irrep)).integrals(), method, **keywords, **more)
        return [text for text in result.warnings if "probably lies lower" in text]

    assert f"lies lower: {best} by" in warnings(second)[0]
    assert not warnings(best)
    assert not warnings(second, root_irrep=second)


def test_the_table_and_the_json_agree_and_the_lines_are_short(tmp_path, capsys, monkeypatch):
    in_small_steps(monkeypatch)
    write_fcidump(tmp_path / "dump", LARGER.integrals())
    flags = [str(tmp_path / "dump"), "--method", "lambda-fci", "--accuracy", "0.01"]
    flags += ["--states", "1:1", "5", "3:2"]
    assert main(flags) == 0
    text = capsys.readouterr().out
    assert main([*flags, "--json"]) == 0
    roots = json.loads(capsys.readouterr().out)["roots"]
    assert max(map(len, text.splitlines())) <= 120
    assert text.count("Excitation/eV") == 1
    rows = re.findall(r"^ +\d+ +\d:\d.*", text.partition("==> Energies")[2], re.MULTILINE)
    assert len(rows) == len(roots) == 6
    for row, root in list(zip(rows, roots))[1:]:
        _, term, energy, _, _, gap, limit = row.split()[:7]
        assert (term, float(energy)) == (root["term"], pytest.approx(root["energy"], abs=1e-9))
        expected = root["excitation_energy_ev"], root["excitation_uncertainty_ev"]
        assert (float(gap), float(limit)) == pytest.approx(expected, abs=1e-4)
