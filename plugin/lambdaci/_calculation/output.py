"""The parts of the output file that speak of Psi4's orbitals and keywords."""

from __future__ import annotations

from typing import Any

import numpy as np
from psi4 import core

from pylambdaci import Diagnostic, Result
from pylambdaci._formats import section

from .._host import compat, orbital_energies
from .._incoming import Orbitals


def write(text: str) -> None:
    if text:
        core.print_out(text + "\n")  # which flushes


def draw(result: Result, reference: Any, orbitals: Orbitals) -> None:
    """Write the pictures, if PLOTS is set."""
    if not result.options.plots:
        return
    from pylambdaci.plots import save_all  # Matplotlib is slow to import

    file = compat.lasting_output_file()
    prefix = "lambdaci" if file is None else file.with_suffix("")
    everything = result.casscf.orbital_energies if result.casscf else orbital_energies(reference)
    energies = everything[orbitals.correlated]
    is_rotated = result.reference.orbitals is not None
    paths = save_all(result, prefix, orbital_energies=None if is_rotated else energies)
    write("\n" + "\n".join(f"    Picture written to {path}" for path in paths))


def render_orbitals(orbitals: Orbitals) -> str:
    everything = np.arange(len(orbitals.irreps))
    spaces = {
        "Doubly occupied in the reference": everything[orbitals.occupation == 2],
        "Singly occupied in the reference": everything[orbitals.occupation == 1],
        "Frozen or restricted occupied": orbitals.core,
        "Correlated": orbitals.correlated,
        "Frozen or restricted virtual": np.setdiff1d(
            everything, [*orbitals.core, *orbitals.correlated]
        ),
    }
    lines = [" " * 32 + "".join(f"{label:>5}" for label in (*orbitals.irrep_labels, "Sum"))]
    for name, indices in spaces.items():
        numbers = (*orbitals.count_by_irrep(indices), len(indices))
        lines.append(f"{name:<32}" + "".join(f"{number:5d}" for number in numbers))
    return section("Orbitals", lines)


def active_space_keywords(orbitals: Orbitals, diagnostic: Diagnostic) -> dict[str, list[int]]:
    if not len(diagnostic.suggested_active):
        return {}
    return {
        "frozen_docc": orbitals.count_by_irrep(orbitals.core),
        "restricted_docc": orbitals.count_by_irrep(
            orbitals.correlated[diagnostic.suggested_inactive]
        ),
        "active": orbitals.count_by_irrep(orbitals.correlated[diagnostic.suggested_active]),
    }


def render_active_space(orbitals: Orbitals, diagnostic: Diagnostic) -> str:
    keywords = active_space_keywords(orbitals, diagnostic)
    lines = [f"set {name:<16}{counts}" for name, counts in keywords.items()]
    return section("Suggested active space, for a CASSCF or PSIMRCC input", lines) if lines else ""
