"""Molecules and shorthands for the tests that run Psi4."""

import multiprocessing
from pathlib import Path

import numpy as np
import psi4
import pytest

OLD_PSI4 = psi4.__version__.startswith("1.3")
SD = "lambda+sd-ci"
FULL_CI = 1e6
N2_DOCC = [3, 0, 0, 0, 0, 2, 1, 1]
C2_DOCC = [2, 0, 0, 0, 0, 2, 1, 1]
WATER = "O\nH 1 0.96\nH 1 0.96 2 104.5"
METHYL = "0 2\nC 0 0 0\nH 1.08 0 0\nH -0.54 0.935307 0\nH -0.54 -0.935307 0"


def diatomic(element, distance):
    return f"{element}\n{element} 1 {distance}"


def set_up(geometry, basis, **options):
    """Make a molecule the active one, and set global options. LAMBDA is `cutoff`."""
    molecule = psi4.geometry(geometry)
    molecule.update_geometry()
    psi4.set_options(
        {"basis": basis, "reference": "rhf" if molecule.multiplicity() == 1 else "rohf"}
    )
    set_options(**options)
    return molecule


def set_options(**options):
    psi4.set_options({"lambda" if name == "cutoff" else name: v for name, v in options.items()})


def isolated(function):
    """Call a function in a forked process, and take over the variables that it sets.

    DETCI 1.3.2 writes past the end of its arrays, which would bring down later tests.
    """
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=lambda: sender.send((function(), psi4.core.scalar_variables())))
    psi4.core.clean()
    child.start()
    sender.close()
    value, variables = receiver.recv()
    child.join()
    for name, number in variables.items():
        psi4.core.set_variable(name, number)
    return value


def detci(method="fci", call=psi4.energy, **keywords):
    """`call` must return something that can be pickled."""

    def job():
        set_options(qc_module="detci", detci__r_convergence=1e-7, detci__ci_maxiter=200)
        value = call(method, **keywords)
        psi4.core.clean()
        return value

    return isolated(job)


def refusal(words):
    """Within its own composite jobs, current Psi4 passes our errors on as QCEngine's."""
    return pytest.raises(Exception, match=words)


def roots(count, quantity="TOTAL ENERGY", method="LAMBDA-CI"):
    return [psi4.variable(f"{method} ROOT {root} {quantity}") for root in range(count)]


def dipole(title):
    """In atomic units. Psi4 1.3.2 keeps three scalars in debye."""
    if not OLD_PSI4:
        return np.array(psi4.variable(f"{title} DIPOLE"))
    debye = np.array([psi4.variable(f"{title} DIPOLE {axis}") for axis in "XYZ"])
    return debye / psi4.constants.dipmom_au2debye


def quadrupole(title):
    """The diagonal, in this Psi4's units."""
    if not OLD_PSI4:
        return np.diag(psi4.variable(f"{title} QUADRUPOLE"))
    return np.array([psi4.variable(f"{title} QUADRUPOLE {axes}") for axes in ("XX", "YY", "ZZ")])


def output():
    return Path(psi4.core.get_output_file()).read_text()
