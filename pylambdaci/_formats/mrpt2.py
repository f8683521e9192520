"""The text of `lambda-mrpt2`: its transformation, and what its uncertainty means."""

from __future__ import annotations

from .._runtime import TransformationDone, Transformed
from .layout import indented, item, section, table

SCOPE = (
    "The uncertainties cover the solution within the active space, and NOT the error of second "
    "order. That has been 0.1 eV on average, and up to 0.5 eV, in the excitation energies of small "
    "molecules, and 10 kcal/mol or more between isomers of a metal complex."
)


def render_extrapolation(done: TransformationDone) -> str:
    head = f"Determinants{'Above CASSCF':>14}{'Extrapolated by':>17}{'Last change':>13}{'+/-':>9}"
    line = indented(
        f"{done.num_determinants:12d}{done.excess:14.1e}{done.shift:17.1e}{done.change:13.1e}"
        f"{done.uncertainty:9.1e}"
    )
    heading = section("The DSRG transformation from selected wavefunctions", [head])
    return f"{heading}\n{line}" if done.number == 1 else line


def transformed_lines(done: Transformed) -> list[str]:
    columns = {
        "Root": [str(root) for root in range(len(done.terms))],
        "Term": done.terms,
        "CASSCF": [f"{energy:.10f}" for energy in done.casscf],
        "Correction": [f"{energy:.10f}" for energy in done.unrelaxed - done.casscf],
        "Unrelaxed DSRG-MRPT2": [f"{energy:.10f}" for energy in done.unrelaxed],
    }
    three_body = f"{done.three_body:.10f} +/- {done.three_body_uncertainty:.1e}"
    return [
        item("Frozen, core, active, virtual", ", ".join(map(str, done.orbitals))),
        item("Three-body term", f"{three_body}, from {done.three_body_determinants} determinants"),
        "",
        *table(columns, left=("Term",)),
    ]
