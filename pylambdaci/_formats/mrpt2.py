"""The text of `lambda-mrpt2`: its transformation, and what its uncertainty means."""

from __future__ import annotations

from .._runtime import Transformed
from .layout import item, table

SCOPE = (
    "The uncertainties cover the solution within the active space, and NOT the error of second "
    "order."
)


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
        item("Determinants for the RDMs", done.num_determinants),
        item("Uncertainty from the RDMs", f"{done.uncertainty:.1e}"),
        item("Three-body term", f"{three_body}, from {done.three_body_determinants} determinants"),
        "",
        *table(columns, left=("Term",)),
    ]
