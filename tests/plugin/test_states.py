"""STATES through Psi4, against DETCI."""

import numpy as np
import psi4
import pytest

import lambdaci
from molecules import WATER, detci, diatomic, dipole, output, refusal, set_options, set_up

FCI = "lambda-fci"
METHYLENE = "0 3\nC\nH 1 R\nH 1 R 2 134\nR = 1.08"


def terms(wavefunction):
    return [state.term for state in lambdaci.result(wavefunction).states]


def test_variables_are_counted_by_energy_and_within_each_term():
    set_up(METHYLENE, "sto-3g")
    triplet = detci()
    set_up(METHYLENE.replace("0 3", "0 1"), "sto-3g", docc=[3, 0, 0, 1])
    singlet = detci()
    set_options(states=["1A1", "triplet"], follow_root=1)
    energy, wavefunction = psi4.energy(FCI, return_wfn=True)
    assert terms(wavefunction) == ["3B1", "1A1"]
    assert energy == pytest.approx(singlet, abs=1e-7)
    expected = {
        "ROOT 0 TOTAL ENERGY": triplet,
        "3B1 ROOT 0 TOTAL ENERGY": triplet,
        "1A1 ROOT 0 TOTAL ENERGY": singlet,
        "ROOT 0 -> ROOT 1 EXCITATION ENERGY": singlet - triplet,
    }
    found = {name: psi4.variable(f"LAMBDA-FCI {name}") for name in expected}
    assert found == pytest.approx(expected, abs=1e-7)
    assert 0 < psi4.variable("LAMBDA-FCI ROOT 0 -> ROOT 1 EXCITATION UNCERTAINTY") < 1e-4


def test_each_state_has_the_dipole_of_its_own_orbitals():
    set_up(WATER, "sto-3g", cutoff=1e6)
    alone = []
    for keywords in ({}, {"root_irrep": "B1", "multiplicity": 3}):
        psi4.energy("lambda-ci", **keywords)
        alone.append(dipole("LAMBDA-CI"))
    keywords = {"states": ["3B1", "1A1"], "orbitals": "natural", "follow_root": 1}
    psi4.properties("lambda-ci", properties=["dipole"], **keywords)
    together = [dipole(f"LAMBDA-CI ROOT {root}") for root in range(2)]
    assert np.array(together) == pytest.approx(np.array(alone), abs=1e-4)


@pytest.mark.parametrize(
    ("geometry", "expected"),
    [
        ("0 3\n" + diatomic("O", 1.21), ["3Sigma_g-", "1Delta_g", "1Delta_g", "1Sigma_g+"]),
        ("0 3\nN 1 2 3\nH 1.6 2.6 3.6\nno_com\nno_reorient\nsymmetry c1", None),
        ("0 3\nC", ["3P_g", "1D_g", "1D_g", "1D_g"]),
    ],
)
def test_terms_of_atoms_and_linear_molecules(geometry, expected):
    set_up(geometry, "sto-3g", freeze_core=True)
    _, wavefunction = psi4.energy(FCI, states=["triplet", "singlet", 3], return_wfn=True)
    assert terms(wavefunction) == (expected or ["3Sigma", "1Delta", "1Delta", "1Sigma"])
    assert "degenerate with 2" in output()
    assert max(len(line) for line in output().partition("(lambdaci")[2].splitlines()) <= 120


@pytest.mark.parametrize(
    ("states", "words"),
    [(["1B1u"], "1A1, 1A2, 1B1, 1B2"), (["quartet"], "1, 3, 5"), (["5A1", 99], "of 5A1")],
)
def test_impossible_states_are_refused_before_the_scf(states, words):
    set_up(WATER, "sto-3g")
    with refusal(words):
        psi4.energy(FCI, states=states)
    assert "SCF" not in output()


def test_a_degenerate_partner_is_no_lower_irrep_but_another_term_is():
    def warnings(**occupations):
        set_up("0 2\nO\nH 1 0.97", "6-31g", freeze_core=True, **occupations)
        _, wavefunction = psi4.energy("lambda-ci", lambda_=1.0, return_wfn=True)
        return lambdaci.result(wavefunction).warnings

    assert not warnings()
    (warning,) = warnings(docc=[2, 0, 1, 1], socc=[1, 0, 0, 0])
    assert "Irrep A1 is solved" in warning
    assert "B1 by" in warning


def test_a_gradient_takes_one_term():
    set_up("H\nH 1 0.9", "6-31g", cutoff=1e6)
    by_keywords = np.array(psi4.gradient("lambda-ci", root_irrep="B1u", multiplicity=3))
    assert np.array(psi4.gradient("lambda-ci", states="3B1u")) == pytest.approx(by_keywords)
    assert by_keywords.any()
    with refusal("belongs to one state"):
        psi4.gradient("lambda-ci", states=["1Ag", "3B1u"])


def test_a_scan_keeps_a_checkpoint_for_each_point_and_term(tmp_path):
    set_up(METHYLENE, "sto-3g", states=["3B1", "1A1"], checkpoint="run.chk")
    first, again = (lambdaci.scan(FCI, "R", [1.08, 1.1]) for _ in range(2))
    names = {path.name for path in tmp_path.glob("*.chk")}
    assert names == {"run.chk", "run.1A1.chk", "run.2.chk", "run.2.1A1.chk"}
    assert output().count("Resuming") == 4
    name = "LAMBDA-FCI 1A1 ROOT 0 TOTAL ENERGY"
    assert again.column(name) == pytest.approx(first.column(name), abs=1e-8)
