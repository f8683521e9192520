"""DSRG-MRPT2 after PySCF's CASSCF, against the energies of Forte's test suite."""

import numpy as np
import pytest
from pyscf import gto, mcscf, scf

from pylambdaci import InputError, TooLargeError
from pylambdaci.pyscf import MRPT2, Solver
from tuning import tune

NITROGEN = -109.246090955


def casscf_of(atom, size, electrons, *, spin=0, symmetry="d2h", basis="cc-pvdz", fitted=False):
    molecule = gto.M(atom=atom, basis=basis, symmetry=symmetry, spin=spin, verbose=0)
    field = scf.RHF(molecule)
    casscf = mcscf.CASSCF((field.density_fit() if fitted else field).run(), size, electrons)
    casscf.fcisolver = Solver(molecule, lambda_=1e3)
    return casscf


def nitrogen(**keywords):
    return casscf_of("N 0 0 0; N 0 0 1.12", 6, 6, **keywords)


@pytest.mark.parametrize("symmetry", [True, False])
def test_one_state_with_a_frozen_core(symmetry):
    casscf = nitrogen(symmetry=symmetry).run()
    correction = MRPT2(casscf, frozen=2)
    assert correction.kernel() + casscf.e_tot == pytest.approx(NITROGEN, abs=1e-6)
    assert correction.result.mrpt2.unrelaxed_energies[0] == pytest.approx(-109.245583534, abs=1e-6)


def test_an_open_shell_whose_integrals_pass_through_a_file():
    casscf = casscf_of("O 0 0 0; O 0 0 1.251", 6, 8, spin=2).run()
    casscf._scf._eri = None
    found = MRPT2(casscf, frozen=2).run(dsrg_s=1.0)
    assert found.e_tot == pytest.approx(-149.965037166, abs=1e-6)


def test_a_state_average():
    hydrogens = [f"H 0 {y * 0.923274} {z * 1.238289}" for y in (1, -1) for z in (1, -1)]
    atoms = ["C 0 0 0.668188", "C 0 0 -0.668188", *hydrogens]
    casscf = casscf_of(";".join(atoms), 2, 2, symmetry=False).state_average_([1 / 3] * 3).run()
    found = MRPT2(casscf, frozen=2).run()
    expected = [-78.320027291, -77.997599512, -77.805107209]
    assert found.e_states == pytest.approx(expected, abs=1e-6)
    assert found.e_tot == pytest.approx(np.mean(expected), abs=1e-6)


def test_density_fitting_equals_exact_integrals_that_are_made_from_the_same_factors():
    fitted = nitrogen(basis="6-31g", fitted=True).run()
    exact = nitrogen(basis="6-31g")
    plain = MRPT2(exact.run()).run().e_tot
    exact._scf._eri = fitted.with_df.get_eri()
    found = MRPT2(fitted).run().e_tot
    assert found == pytest.approx(MRPT2(exact.run()).run().e_tot, abs=1e-7)
    assert 1e-6 < abs(found - plain) < 2e-3


def test_a_mixture_of_terms_keeps_its_order_and_a_higher_root_is_followed():
    casscf = casscf_of("Li 0 0 0; H 0 0 1.6", 2, 2, basis="6-31g", symmetry="c2v")
    solvers = [Solver(casscf.mol, lambda_=1e3, multiplicity=m) for m in (3, 1)]
    mcscf.state_average_mix_(casscf, solvers, [0.5, 0.5])
    found = MRPT2(casscf.run()).run()
    assert found.e_states[0] - found.e_states[1] > 0.05
    assert found.e_states == pytest.approx(casscf.e_states, abs=0.03)
    casci = mcscf.CASCI(casscf._scf, 2, 2)
    casci.fcisolver = Solver(casscf.mol, lambda_=1e3)
    found = MRPT2(casci.state_specific_(1).run(casscf.mo_coeff)).run()
    assert found.result.mrpt2.reference.energies[1] == pytest.approx(casci.e_tot, abs=1e-8)
    assert found.e_tot == found.result.energies[1]


def test_a_truncated_space_agrees_with_the_complete_one_in_the_same_orbitals(monkeypatch):
    casci = mcscf.CASCI(nitrogen(basis="6-31g")._scf, 9, 8)
    casci.fcisolver = Solver(casci.mol, "lambda+sd-ci", lambda_=1.0, tau=1e-6)
    complete = MRPT2(casci.run(), frozen=2).run()
    tune(monkeypatch, casscf_complete_size=100, trial_size=100)
    selected = MRPT2(casci, frozen=2, accuracy=1e-3).run()
    assert selected.result.num_determinants < complete.result.num_determinants / 2
    assert selected.e_tot == pytest.approx(complete.e_tot, abs=1e-3)


def test_refusals():
    casscf = nitrogen(basis="sto-3g")
    with pytest.raises(InputError, match="has been run with lambdaci's Solver"):
        MRPT2(casscf).kernel()
    casscf.run()
    with pytest.raises(InputError, match="no option 's'"):
        MRPT2(casscf).run(s=1.0)
    with pytest.raises(InputError, match="only 4 lie below"):
        MRPT2(casscf, frozen=5).kernel()
    with pytest.raises(TooLargeError, match="density_fit"):
        MRPT2(casscf).run(max_memory=1e-3)
    changed = 1.01 * casscf.get_h2eff()
    casscf.get_h2eff = lambda: changed
    with pytest.raises(InputError, match="Hamiltonian of this CASSCF differs"):
        MRPT2(casscf).kernel()
