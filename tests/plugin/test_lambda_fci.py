"""lambda-fci and ORBITALS through Psi4, against DETCI."""

import numpy as np
import psi4
import pytest

import lambdaci
from manual import examples, run_example
from molecules import METHYL, SD, WATER, detci, diatomic, output, roots, set_options, set_up

FCI = "lambda-fci"
EXACT_N2 = [-109.105904041, -109.106378094, -109.106372843]  # PySCF's full CI in 6-31G


def electronic_dipole(wavefunction):
    """From the density that Psi4 holds."""
    integrals = psi4.core.MintsHelper(wavefunction.basisset()).ao_dipole()
    density = np.array(wavefunction.Da_subset("AO")) + np.array(wavefunction.Db_subset("AO"))
    return np.array([np.vdot(density, np.array(axis)) for axis in integrals])


def assert_orthonormal_with_all_electrons(wavefunction, electrons):
    orbitals = np.array(wavefunction.Ca_subset("AO", "ALL"))
    overlap = np.array(psi4.core.MintsHelper(wavefunction.basisset()).ao_overlap())
    assert orbitals.T @ overlap @ orbitals == pytest.approx(np.eye(len(overlap)), abs=1e-9)
    assert 2 * np.vdot(np.array(wavefunction.Da_subset("AO")), overlap) == pytest.approx(electrons)


def test_two_roots_with_their_variables_and_dipole():
    set_up(WATER, "6-31g", freeze_core=True, num_roots=2, accuracy=3e-5, detci__s=0, opdm=True)
    set_options(detci__calc_s_squared=True)
    exact_dipole = detci(call=lambda m: electronic_dipole(psi4.energy(m, return_wfn=True)[1]))
    exact = roots(2, method="CI")
    energy, wavefunction = psi4.properties(FCI, properties=["dipole"], return_wfn=True)
    estimates, limits, variational = (
        np.array(roots(2, name, "LAMBDA-FCI"))
        for name in ("TOTAL ENERGY", "UNCERTAINTY", "VARIATIONAL ENERGY")
    )
    assert energy == estimates[0] == psi4.variable("LAMBDA-FCI TOTAL ENERGY")
    assert (np.abs(estimates - exact) <= limits).all()
    assert limits.max() <= 3e-5 < (variational - exact).min()
    assert psi4.variable("LAMBDA-FCI DETERMINANTS") < 30_000
    assert electronic_dipole(wavefunction) == pytest.approx(exact_dipole, abs=3e-3)
    assert_orthonormal_with_all_electrons(wavefunction, 10)
    assert "in optimised natural orbitals" in output()


def test_an_open_shell_of_another_irrep_in_natural_orbitals():
    set_up(METHYL, "6-31g", freeze_core=True, root_irrep="A1", orbitals="natural")
    energy = psi4.energy(FCI)
    psi4.core.revoke_global_option_changed("ROOT_IRREP")
    set_options(detci__reference_sym=0, detci__num_init_vecs=10)
    assert energy == pytest.approx(detci(), abs=1e-3)


def test_localised_orbitals_go_back_to_psi4_as_natural_ones():
    atoms = [f"H {x} {3 * y} 0" for x in (0, 0.8) for y in range(6)]
    set_up("\n".join(atoms), "sto-3g")
    energy, wavefunction = psi4.energy(FCI, return_wfn=True)
    assert "localised orbitals" in output()
    assert energy == pytest.approx(detci(), abs=1e-3)
    assert_orthonormal_with_all_electrons(wavefunction, 12)
    occupations = np.concatenate(wavefunction.occupation_a().nph)
    natural = lambdaci.result(wavefunction).wavefunction.natural_orbitals().occupations
    assert 2 * np.sort(occupations)[::-1] == pytest.approx(natural, abs=1e-3)


@pytest.mark.parametrize("orbitals", ["natural", "optimized"])
def test_the_returned_orbitals_are_those_of_the_determinants(orbitals):
    set_up(WATER, "6-31g", freeze_core=True, cutoff=0.0, tau=0.0, orbitals=orbitals)
    energy, wavefunction = psi4.energy(SD, return_wfn=True)
    set_options(orbitals="reference")
    assert psi4.energy(SD, ref_wfn=wavefunction) == pytest.approx(energy, abs=1e-7)
    assert abs(psi4.energy(SD) - energy) > 1e-6


def test_basis_extrapolation_and_counterpoise():
    set_up(diatomic("H", 0.74), "cc-pvdz")
    assert psi4.energy(f"{FCI}/cc-pv[dt]z") == pytest.approx(detci("fci/cc-pv[dt]z"), abs=1e-7)
    set_up("He\n--\nHe 1 2.5", "cc-pvdz")
    assert psi4.energy(FCI, bsse_type="cp") == pytest.approx(detci(bsse_type="cp"), abs=1e-7)


def test_giving_up_raises_with_the_estimate(tmp_path):
    set_up(WATER, "6-31g", freeze_core=True, accuracy=1e-6, time_limit=1e-3)
    with pytest.raises(psi4.ConvergenceError, match="TIME_LIMIT") as caught:
        psi4.energy(FCI)
    assert not psi4.core.has_variable("CURRENT ENERGY")
    assert "NOT CONVERGED" in output()
    assert abs(caught.value.result.energy - detci()) < caught.value.result.uncertainties[0]


def test_a_keyword_of_the_other_methods_is_refused_before_the_scf():
    set_up(WATER, "sto-3g", tau=1e-7)
    with pytest.raises(psi4.ValidationError, match="TAU is for"):
        psi4.energy(FCI)
    assert "SCF" not in output()
    psi4.core.revoke_global_option_changed("TAU")
    assert psi4.energy(FCI) == pytest.approx(detci(), abs=1e-8)


def test_the_manuals_example():
    names = run_example(examples("how-to/full-ci-energy.md")[0])
    assert abs(names["energy"] - detci()) < names["uncertainty"] <= 1e-4


def test_a_scan_is_smooth_enough_for_a_force_constant():
    psi4.geometry("N\nN 1 R\nR = 1.1")
    set_options(basis="6-31g", freeze_core=True)
    lengths = [1.12, 1.13, 1.14]
    curve = lambdaci.scan(FCI, "R", lengths, accuracy=3e-3)
    exact = np.array(EXACT_N2)
    assert (np.abs(curve.energies - exact) <= curve.uncertainties).all()
    assert curve.uncertainties.max() <= 3e-3
    assert curve.converged.all()
    assert np.diff(curve.energies, 2) == pytest.approx(np.diff(exact, 2), rel=5e-3)
    assert np.ptp(curve.column("LAMBDA-FCI DETERMINANTS")) == 0


def test_a_scan_keeps_a_point_that_has_not_converged():
    psi4.geometry("N\nN 1 R\nR = 1.1")
    set_options(basis="6-31g", freeze_core=True)
    limits = {"accuracy": 1e-8, "time_limit": 1e-3, "allow_unconverged": True}
    curve = lambdaci.scan(FCI, "R", [1.12], **limits)
    assert 1e-8 < abs(curve.energies[0] - EXACT_N2[0]) < curve.uncertainties[0]
    assert not curve.converged[0]
    assert not curve.failures
    assert psi4.variable("LAMBDA-FCI CONVERGED") == 0
    assert "NOT CONVERGED" in output()
