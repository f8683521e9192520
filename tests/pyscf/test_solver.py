"""CASCI and CASSCF on our solver, against PySCF's own."""

import numpy as np
import pytest
from pyscf import fci, mcscf

from commands import ROOT, run
from manual import examples, run_example
from pylambdaci import InputError
from pylambdaci.pyscf import Solver
from pyscf_systems import WATER, mean_field

CASES = {
    "no symmetry": (WATER, {}, 6, 6),
    "C2v": (WATER, {"symmetry": True}, 6, 6),
    "linear": ("N 0 0 0; N 0 0 1.3", {"symmetry": True}, 6, 6),
    "triplet": ("O 0 0 0; O 0 0 1.2", {"spin": 2, "symmetry": "d2h"}, 6, 8),
}


@pytest.mark.parametrize("driver", [mcscf.CASCI, mcscf.CASSCF])
@pytest.mark.parametrize("case", CASES)
def test_a_huge_lambda_equals_pyscf(case, driver):
    atom, keywords, orbitals, electrons = CASES[case]
    reference = mean_field(atom, **keywords)
    theirs, ours = (driver(reference, orbitals, electrons).set(conv_tol=1e-11) for _ in range(2))
    ours.fcisolver = Solver(reference.mol, lambda_=1e6)
    theirs.fcisolver.conv_tol = 1e-13
    if driver is mcscf.CASSCF:  # without symmetry, rounding decides when they leave a saddle point
        theirs.max_cycle_macro = ours.max_cycle_macro = 200
    assert ours.run().e_tot == pytest.approx(theirs.run().e_tot, abs=1e-8)
    assert ours.converged
    assert ours.make_rdm1s() == pytest.approx(np.array(theirs.make_rdm1s()), abs=1e-4)


def test_densities_follow_pyscfs_conventions():
    reference = mean_field(WATER, charge=1, spin=1)
    theirs, ours = (mcscf.CASCI(reference, 6, 5) for _ in range(2))
    ours.fcisolver = Solver(lambda_=1e6, num_roots=2)
    theirs.fcisolver.set(nroots=2, conv_tol=1e-14)
    mine, other = ours.run().ci, theirs.run().ci
    assert ours.e_tot == pytest.approx(theirs.e_tot, abs=1e-8)
    shape = 6, (3, 2)
    for a, b in zip(
        ours.fcisolver.make_rdm12s(mine[1], *shape), theirs.fcisolver.make_rdm12s(other[1], *shape)
    ):
        np.testing.assert_allclose(a, b, atol=1e-6)
    transition = np.abs(theirs.fcisolver.trans_rdm1(*other, *shape))
    np.testing.assert_allclose(
        np.abs(ours.fcisolver.trans_rdm1(*mine, *shape)), transition, atol=1e-6
    )
    assert ours.fcisolver.spin_square(mine[0], *shape) == pytest.approx((0.75, 2))


def test_state_averaging_and_another_irrep():
    reference = mean_field(WATER, symmetry=True)
    theirs, ours = (mcscf.CASSCF(reference, 4, 4).set(conv_tol=1e-11) for _ in range(2))
    theirs.fcisolver = fci.direct_spin0_symm.FCI(reference.mol)
    ours.fcisolver = Solver(reference.mol, lambda_=1e6)
    for driver in (theirs, ours):
        driver.fcisolver.wfnsym = "B1"
        driver.state_average_([0.5, 0.5]).run()
    assert ours.e_tot == pytest.approx(theirs.e_tot, abs=1e-8)


def test_orbitals_converge_although_the_selection_depends_on_them():
    reference = mean_field("N 0 0 0; N 0 0 1.1", "cc-pvdz", symmetry="d2h")
    fixed, optimised = (driver(reference, 10, 10) for driver in (mcscf.CASCI, mcscf.CASSCF))
    fixed.fcisolver = optimised.fcisolver = Solver(
        reference.mol, "lambda+sd-ci", lambda_=1.5, tau=1e-6
    )
    assert optimised.run().converged
    assert optimised.e_tot < fixed.run().e_tot - 0.01
    exact = mcscf.CASCI(reference, 10, 10).run(optimised.mo_coeff).e_tot
    assert 0 < optimised.e_tot - exact < 0.01


def test_options_that_a_solver_cannot_honour_are_refused():
    with pytest.raises(InputError, match="no place in an fcisolver"):
        Solver(lambda_=1.0, extrapolate=True)


def test_the_manuals_example():
    ours = run_example(examples("how-to/pyscf.md")[0])["casscf"]
    assert ours.e_tot == pytest.approx(mcscf.CASSCF(ours._scf, 8, 10).run().e_tot, abs=1e-3)


def test_an_active_space_too_large_for_pyscf():
    finished = run("python", ROOT / "input_files" / "pyscf_casscf.py")
    fixed, optimised = (line.split() for line in finished.stdout.splitlines())
    assert "NOT" not in finished.stdout
    assert float(optimised[1]) < float(fixed[1]) - 0.05
