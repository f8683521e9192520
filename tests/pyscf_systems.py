"""Mean fields and pairs of calculations for the tests of the PySCF solver."""

import functools

import numpy as np
from pyscf import ao2mo, gto, scf

from pylambdaci.pyscf import Solver

FULL_CI = 1e6
WATER = "O 0 0 0; H 0 0.8 0.6; H 0 -0.8 0.6"
OXYGEN = "O 0 0 0; O 0 0 1.21"


@functools.cache
def mean_field(atom, basis="6-31g", **keywords):
    return scf.RHF(gto.M(atom=atom, basis=basis, verbose=0, **keywords)).run(conv_tol=1e-12)


def with_solver(driver, reference, orbitals, electrons, /, **keywords):
    calculation = driver(reference, orbitals, electrons)
    calculation.fcisolver = Solver(reference.mol, **keywords)
    return calculation


def both(driver, reference, orbitals, electrons):
    """PySCF's own calculation, and ours with a huge Lambda."""
    theirs = driver(reference, orbitals, electrons)
    theirs.fcisolver.conv_tol = 1e-13
    return theirs, with_solver(driver, reference, orbitals, electrons, lambda_=FULL_CI)


def energy_from(solver, state, calculation):
    """What the densities of a state give in the orbitals of a calculation."""
    size = calculation.ncas
    one, two = solver.make_rdm12(state, size, calculation.nelecas)
    h, constant = calculation.get_h1eff()
    repulsion = ao2mo.restore(1, calculation.get_h2eff(), size)
    return constant + np.sum(h * one) + np.sum(repulsion * two) / 2
