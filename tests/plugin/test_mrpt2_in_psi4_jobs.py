"""`lambda-mrpt2` in Psi4's composite jobs, derivatives and scans."""

from pathlib import Path

import numpy as np
import psi4
import pytest

import lambdaci
from tuning import tune

MRPT2 = "lambda-mrpt2"
BOND = "units bohr\nH\nH 1 R\nR = 1.6"


def set_up(geometry, basis="6-31g", **options):
    psi4.set_options({"basis": basis, **options})
    return psi4.geometry(geometry)


def output():
    return Path("test.out").read_text()


def test_derivatives_of_one_state_of_an_average_are_those_of_a_scan():
    molecule = set_up(BOND, states=["singlet", "triplet"], follow_root=1, active_space=["valence"])
    here, down, up = lambdaci.scan(MRPT2, "R", [1.6, 1.595, 1.605]).energies
    assert output().count("kept from the last geometry") == 2
    molecule.set_variable("R", 1.6)
    gradient = psi4.gradient(MRPT2).np
    assert psi4.variable("CURRENT ENERGY") == pytest.approx(here, abs=1e-8)
    assert gradient[1, 2] == pytest.approx((up - down) / 0.01, abs=3e-6)


def test_a_hessian_through_a_lower_symmetry_equals_psi4s_own_differences():
    set_up("1 1\nH\nH 1 0.9\nH 1 0.9 2 100", active_space=["valence"])
    ours = psi4.hessian(MRPT2).np
    assert ours == pytest.approx(psi4.hessian(MRPT2, dertype=0).np, abs=2e-4)


def test_an_optimisation_keeps_its_space():
    set_up("H\nH 1 0.76", active_space=["valence"])
    psi4.optimize(MRPT2)
    assert "kept from the last geometry" in output()
    assert np.abs(psi4.variable("LAMBDA-MRPT2 TOTAL GRADIENT").np).max() < 3e-4


def test_derivatives_of_a_space_that_is_not_solved_completely_are_refused(monkeypatch):
    tune(monkeypatch, differenced_size=1)
    set_up(BOND)
    with pytest.raises(psi4.ValidationError, match="solved completely"):
        psi4.gradient(MRPT2)


def test_a_basis_extrapolation_has_one_space_and_extrapolates_only_the_second_order():
    set_up("H\nH 1 0.74", active_space=["valence"], dsrg_s=1.0)
    limit, parts = psi4.energy(f"{MRPT2}/cc-pv[dt]z"), []
    assert output().count("(2e,2o), kept from the last basis") == 1
    for basis in ("cc-pvdz", "cc-pvtz"):
        total = psi4.energy(f"{MRPT2}/{basis}")
        reference = psi4.variable("LAMBDA-CASSCF TOTAL ENERGY")
        parts.append(total - reference)
    assert limit == pytest.approx(reference + (27 * parts[1] - 8 * parts[0]) / 19, abs=1e-7)


@pytest.mark.parametrize("space", ["auto", "H1 1s"])
def test_distant_fragments_do_not_interact_though_one_has_no_active_orbital(space):
    set_up("H1 0 0 0\nH1 0 0 0.9", active_space=[space])
    alone = psi4.energy(MRPT2)
    set_up("He")
    psi4.set_options({"scf_type": "pk", "mp2_type": "conv"})
    helium = psi4.energy("mp2")  # which the DSRG equals for such large denominators
    set_up("H1 0 0 0\nH1 0 0 0.9\n--\nHe 0 0 30")
    total = psi4.energy(MRPT2, bsse_type="cp", return_total_data=True)
    assert psi4.variable("CP-CORRECTED INTERACTION ENERGY") == pytest.approx(0, abs=1e-7)
    assert total == pytest.approx(alone + helium, abs=1e-6)


def test_the_shells_of_a_ghost_are_left_out():
    set_up("H 0 0 0\nH 0 0 0.9\n@He 0 0 2.5", active_space=["H 1s"])
    expected = psi4.energy(MRPT2)
    assert psi4.energy(MRPT2, active_space=["H 1s", "He 1s"]) == pytest.approx(expected, abs=1e-9)
    with pytest.raises(psi4.ValidationError, match="has no atom"):
        psi4.energy(MRPT2, active_space=["H 1s", "Ne 2p"])


def test_properties_are_those_of_the_relaxed_reference_and_say_so():
    set_up(BOND)
    densities = [
        psi4.properties(method, properties=["dipole"], return_wfn=True)[1].Da().to_array(dense=True)
        for method in ("lambda-casscf", MRPT2)
    ]
    assert 1e-5 < np.abs(densities[0] - densities[1]).max() < 0.05
    assert output().count("those of the relaxed reference") == 1
