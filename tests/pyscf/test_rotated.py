"""`orbitals` and lambda-fci, whose wavefunctions stand in other orbitals than PySCF's."""

import numpy as np
import pytest
from pyscf import fci, mcscf

from pylambdaci import InputError
from pylambdaci.pyscf import Solver
from pyscf_systems import WATER, energy_from, mean_field, with_solver
from tuning import tune

# From PySCF's own solver, for water in 6-31G with 8 electrons in 10 orbitals.
CASCI, CASSCF = -76.07552548, -76.11834545


@pytest.mark.parametrize("orbitals", ["natural", "optimized"])
@pytest.mark.parametrize("driver", [mcscf.CASCI, mcscf.CASSCF])
def test_densities_and_vectors_come_back_in_pyscfs_orbitals(driver, orbitals):
    reference = mean_field(WATER, charge=1, spin=1, symmetry=True)
    ours = with_solver(driver, reference, 7, 7, lambda_=1.5, orbitals=orbitals).run()
    assert ours.converged
    assert abs(np.diag(ours.ci.wavefunction.orbitals)).min() < 0.9999
    dense = fci.direct_spin1.FCI()
    for solver in (ours.fcisolver, dense):
        assert energy_from(solver, ours.ci, ours) == pytest.approx(ours.e_tot, abs=1e-9)
    mine, other = (s.make_rdm12s(ours.ci, 7, (4, 3)) for s in (ours.fcisolver, dense))
    for first, second in zip(mine, other):
        np.testing.assert_allclose(first, second, atol=1e-10)


@pytest.mark.parametrize(("driver", "exact"), [(mcscf.CASCI, CASCI), (mcscf.CASSCF, CASSCF)])
def test_lambda_fci_returns_its_estimate(driver, exact, monkeypatch):
    # So small a space would be solved whole, and leave nothing to estimate.
    tune(monkeypatch, solved_outright=0)
    ours = with_solver(
        driver, mean_field(WATER, symmetry=True), 10, 8, method="lambda-fci", accuracy=1e-4
    ).run()
    assert ours.converged
    assert ours.e_tot == pytest.approx(exact, abs=1e-4)
    assert 0 < ours.ci.uncertainty <= 1e-4
    variational = ours.ci.wavefunction.energies[0]
    assert variational > ours.e_tot + 1e-7
    assert energy_from(ours.fcisolver, ours.ci, ours) == pytest.approx(variational, abs=1e-9)


def test_an_option_of_another_method_is_refused():
    with pytest.raises(InputError, match="TAU is for the paper's methods"):
        Solver(method="lambda-fci", tau=1e-6)
    ours = with_solver(mcscf.CASCI, mean_field(WATER), 4, 4, lambda_=1.0)
    ours.fcisolver.accuracy = 1e-3
    with pytest.raises(InputError, match="ACCURACY is for lambda-fci"):
        ours.run()
