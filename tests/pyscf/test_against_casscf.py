"""lambda-casscf against PySCF's CASSCF, from the same orbitals."""

import numpy as np
import pytest
from pyscf import ao2mo, fci, gto, mcscf, scf

from pylambdaci import InputError, Integrals, solve
from pylambdaci.pyscf import Solver


def start(atoms):
    field = scf.RHF(gto.M(atom=atoms, basis="6-31g", verbose=0)).run()
    molecule, orbitals = field.mol, field.mo_coeff
    one_body, two_body = orbitals.T @ field.get_hcore() @ orbitals, ao2mo.kernel(molecule, orbitals)
    return field, Integrals(one_body, two_body, molecule.nelec, constant=molecule.energy_nuc())


def test_an_average_over_spins_with_unequal_weights():
    field, integrals = start("C 0 0 0; H 0 0.93 0.59; H 0 -0.93 0.59")
    singlet, triplet = fci.direct_spin0.FCI(field.mol), fci.direct_spin1.FCI(field.mol)
    singlet.nroots, triplet.spin = 2, 2
    theirs = mcscf.state_average_mix(mcscf.CASSCF(field, 2, 2), [singlet, triplet], [0.5, 0.2, 0.3])
    theirs.run(conv_tol=1e-12, conv_tol_grad=1e-7)
    keywords = {"states": ["singlet", "triplet", "singlet"], "state_weights": [5, 3, 2]}
    ours = solve(integrals, "lambda-casscf", restricted_docc=[3], active=[2], **keywords)
    assert ours.energies == pytest.approx(np.sort(theirs.e_states), abs=1e-7)
    assert ours.casscf.weights == pytest.approx([0.3, 0.5, 0.2])


def test_a_symmetric_saddle_point_is_left():
    field, integrals = start("O 0 0 0; H 0 1.5814 1.2244; H 0 -1.5814 1.2244")
    saddle = mcscf.CASSCF(field, 5, 6).fix_spin_(ss=0).run(conv_tol=1e-10)
    ours = solve(integrals, "lambda-casscf", restricted_docc=[2], active=[5])
    assert ours.energy < saddle.e_tot - 5e-4
    again = mcscf.CASSCF(field, 5, 6).fix_spin_(ss=0)
    again.kernel(field.mo_coeff @ ours.casscf.spaces.orbitals)
    assert ours.energy == pytest.approx(again.e_tot, abs=1e-7)


def test_it_is_no_method_for_the_solver():
    with pytest.raises(InputError, match="no CI solver"):
        Solver(method="lambda-casscf").kernel(np.eye(2), np.ones((2, 2, 2, 2)), 2, 2)
