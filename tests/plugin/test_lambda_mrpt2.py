"""`lambda-mrpt2` in Psi4. The expected energies are those of Forte's spin-free DSRG-MRPT2."""

import psi4
import pytest

import lambdaci
from molecules import diatomic, output, roots, set_up
from tuning import tune

MRPT2, NAME = "lambda-mrpt2", "LAMBDA-MRPT2"
TIGHT = {"scf_type": "pk", "freeze_core": True}
VALENCE_2P = {"restricted_docc": [2, 0, 0, 0, 0, 2, 0, 0], "active": [1, 0, 1, 1, 0, 1, 1, 1]}
ETHYLENE = """
C 0 0 0.668188
C 0 0 -0.668188
H 0 0.923274 1.238289
H 0 -0.923274 1.238289
H 0 0.923274 -1.238289
H 0 -0.923274 -1.238289
no_reorient
symmetry c2v
"""


@pytest.mark.parametrize(
    ("geometry", "keywords", "casscf", "unrelaxed", "relaxed"),
    [
        (
            "F\nH 1 1.5",
            {"restricted_docc": [2, 0, 1, 1], "active": [2, 0, 0, 0], "dsrg_s": 1.0},
            -99.939316383,
            -100.100858043,
            None,
        ),
        (diatomic("N", 1.12), VALENCE_2P, -109.090719613, -109.245583534, -109.246090955),
        (
            "0 3\n" + diatomic("O", 1.251),
            {**VALENCE_2P, "dsrg_s": 1.0},
            -149.707631191,
            -149.963420451,
            -149.965037166,
        ),
    ],
    ids=["HF", "N2", "O2"],
)
def test_one_state(geometry, keywords, casscf, unrelaxed, relaxed):
    set_up(geometry, "cc-pvdz", **TIGHT, **keywords)
    energy = psi4.energy(MRPT2)
    assert psi4.variable("LAMBDA-CASSCF TOTAL ENERGY") == pytest.approx(casscf, abs=1e-7)
    assert psi4.variable(f"{NAME} UNRELAXED ENERGY") == pytest.approx(unrelaxed, abs=1e-6)
    assert energy == pytest.approx(relaxed, abs=1e-6) if relaxed else energy < unrelaxed
    assert "NOT the error of second order" in " ".join(output().split())
    assert "Warning" not in output()


def test_two_atoms_far_apart_have_twice_the_energy_of_one():
    set_up(diatomic("N", 100), "cc-pvdz", **TIGHT, **VALENCE_2P, docc=[3, 0, 0, 0, 0, 2, 1, 1])
    assert psi4.energy(MRPT2) == pytest.approx(-108.943387905, abs=1e-6)
    psi4.core.clean()
    psi4.core.clean_options()
    set_up("0 4\nN", "cc-pvdz", **TIGHT, active_space=["N 2p"])
    assert 2 * psi4.energy(MRPT2) == pytest.approx(-108.943387905, abs=1e-6)


def test_an_average_of_three_states():
    counts = {"restricted_docc": [5, 0, 0, 2], "active": [0, 0, 2, 0]}
    set_up(ETHYLENE, "cc-pvdz", **TIGHT, **counts, num_roots=3)
    psi4.energy(MRPT2)
    casscf = [-78.054893418, -77.689989506, -77.501494640]
    assert roots(3, method="LAMBDA-CASSCF") == pytest.approx(casscf, abs=1e-6)
    relaxed = [-78.320027291, -77.997599512, -77.805107209]
    assert roots(3, method=NAME) == pytest.approx(relaxed, abs=1e-6)


@pytest.mark.parametrize(
    ("geometry", "space"),
    [
        ("O\nH 1 0.96\nH 1 1.5 2 104.5\nsymmetry c1", {"restricted_docc": [1], "active": [10]}),
        ("0 2\nN\nO 1 1.3", {"restricted_docc": [2, 0, 0, 0], "active": [5, 0, 3, 3]}),
    ],
    ids=["water in C1", "NO"],
)
def test_the_uncertainty_covers_the_error_of_a_selected_space(geometry, space, monkeypatch):
    set_up(geometry, "6-31g*", **TIGHT, **space)
    exact, complete = psi4.energy(MRPT2, return_wfn=True)
    assert psi4.variable(f"{NAME} UNCERTAINTY") == 0
    tune(monkeypatch, casscf_complete_size=0, casscf_small_size=0, trial_size=300)
    _, selected = psi4.energy(MRPT2, ref_wfn=complete, accuracy=3e-3, return_wfn=True)
    result = lambdaci.result(selected)
    assert result.num_determinants < lambdaci.result(complete).num_determinants / 4
    assert 1e-6 < abs(result.energy - exact) < result.uncertainties[0] <= 3e-3
    own, whole = result.mrpt2, lambdaci.result(complete).mrpt2
    assert 0 < abs(own.three_body_energy - whole.three_body_energy) < own.three_body_uncertainty
    assert abs(own.reference.energy - whole.reference.energy) < own.reference.uncertainties[0]
