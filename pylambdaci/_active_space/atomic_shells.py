"""The shells of free atoms, expressed in the molecule's own basis."""

from __future__ import annotations

import numpy as np

from .._problem import Atom, BasisShell, Subshell
from .._runtime import Floats
from .free_atom import RADII, radial_functions, shells_in_ecp, valence_shells

_NOTHING_LEFT = 1e-3  # the norm of a function once the shells below it are projected out


def shell_functions(atom: Atom, wanted: Subshell) -> Floats | None:
    """Its functions as [given orbital, m], or None if the basis has none for it."""
    own = [shell for shell in atom.basis if shell.momentum == wanted.momentum]
    replaced = shells_in_ecp(atom.number, atom.ecp_electrons)
    if not own or wanted in replaced:
        return None
    values = np.array([_on_grid(shell) for shell in own]).T
    found = np.zeros((len(RADII), 0))
    for n in range(wanted.momentum + 1, wanted.n + 1):
        if (shell := Subshell(n, wanted.momentum)) in replaced:
            continue
        function = values @ _fit(values, _radial_function(atom.number, shell, found))
        function -= found @ (found.T @ function)
        if np.linalg.norm(function) < _NOTHING_LEFT:
            return None
        found = np.column_stack([found, function / np.linalg.norm(function)])
    return np.stack([shell.overlaps for shell in own], axis=2) @ _fit(values, found[:, -1])


def _radial_function(number: int, shell: Subshell, below: Floats) -> Floats:
    """An empty shell is made to correlate the valence shell: it is no Rydberg orbital."""
    occupied, valence = radial_functions(number), valence_shells(number)
    if shell in occupied:
        return occupied[shell]
    previous = Subshell(shell.n - 1, shell.momentum)
    if below.size and (previous in valence or previous not in occupied):
        return RADII * below[:, -1]
    partners = [each for each in valence if each in occupied and each.momentum < shell.momentum]
    return occupied[max(partners, key=lambda each: each.momentum)]


def _on_grid(shell: BasisShell) -> Floats:
    gaussians = np.exp(-np.outer(RADII**2, shell.exponents)) @ shell.coefficients
    values = RADII ** (shell.momentum + 1.5) * gaussians
    return values / np.linalg.norm(values)


def _fit(values: Floats, function: Floats) -> Floats:
    return np.linalg.lstsq(values, function, rcond=1e-6)[0]
