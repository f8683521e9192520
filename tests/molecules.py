"""Molecules and shorthands for the tests that run Psi4."""

from pathlib import Path

import psi4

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
    psi4.set_options({"basis": basis, "reference": "rhf" if molecule.multiplicity() == 1 else "rohf"})
    set_options(**options)
    return molecule


def set_options(**options):
    psi4.set_options({"lambda" if name == "cutoff" else name: v for name, v in options.items()})


def detci(method="fci", call=psi4.energy, **keywords):
    psi4.core.clean()
    psi4.set_options({"detci__r_convergence": 1e-7, "detci__ci_maxiter": 200})
    value = call(method, **keywords)
    psi4.core.clean()
    return value


def roots(count, quantity="TOTAL ENERGY", method="LAMBDA-CI"):
    return [psi4.variable(f"{method} ROOT {root} {quantity}") for root in range(count)]


def output():
    return Path(psi4.core.get_output_file()).read_text()
