"""The functions that the entries of ACTIVE_SPACE name, as columns over the given orbitals."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._problem import PI, RULES, VALENCE, Atom, Molecule, NamedShell, Subshell, System
from .._runtime import Floats, InputError
from .atomic_shells import shell_functions
from .free_atom import inner_shells, metal_shell, shells_in_ecp, valence_shells
from .pi_system import pi_directions
from .projection import projector_onto

_SAME_FUNCTION = 0.99  # an overlap


def named_functions(entry: str | NamedShell, system: System, molecule: Molecule | None) -> Floats:
    """For any entry but AUTO. There are none for a ghost, or for the atoms of another fragment."""
    if isinstance(entry, str) and entry not in RULES:
        return _orbital(entry, system)
    if molecule is None:
        raise InputError(
            f"ACTIVE_SPACE {entry} needs the atoms and their basis, which integrals alone do not "
            "give. Choose AUTO, list the orbitals by their numbers, or run it in Psi4."
        )
    atoms = molecule.atoms
    if _is_elsewhere(entry, molecule):
        return np.empty((system.num_orbitals, 0))
    if isinstance(entry, NamedShell):
        functions = np.hstack([_shell(atom, entry) for atom in _named_atoms(entry, atoms)])
    else:
        functions = {PI: _pi, VALENCE: _valence}[entry](atoms)
    return _clear_of_inner_shells(functions, atoms)


def _is_elsewhere(entry: str | NamedShell, molecule: Molecule) -> bool:
    if not isinstance(entry, NamedShell):
        return entry == PI and molecule.is_fragment and not pi_directions(molecule.atoms)
    own = {name.lower() for atom in molecule.atoms for name in (atom.symbol, atom.label)}
    return entry.atoms.lower() in molecule.names - own


def metal_functions(atoms: Sequence[Atom]) -> list[Floats]:
    """The f shell of each lanthanide or actinide, and two d shells of each transition metal."""
    found = []
    for atom in atoms:
        if shell := metal_shell(atom.number):
            shells = [shell, shell._replace(n=shell.n + 1)] if shell.momentum == 2 else [shell]
            found += _available(atom, shells)
    return [_clear_of_inner_shells(np.hstack(found), atoms)] if found else []


def _clear_of_inner_shells(functions: Floats, atoms: Sequence[Atom]) -> Floats:
    """Else the antibonding combination of N2's two 2p functions would be mostly 2s."""
    inner = [part for atom in atoms for part in _available(atom, inner_shells(atom.number))]
    if not inner:
        return functions
    columns = np.hstack(inner)
    is_inner = np.abs(columns.T @ functions).max(axis=0) > _SAME_FUNCTION
    functions = np.where(is_inner, functions, functions - projector_onto(columns) @ functions)
    return functions / np.linalg.norm(functions, axis=0)


def _named_atoms(entry: NamedShell, atoms: Sequence[Atom]) -> list[Atom]:
    name = entry.atoms.lower()
    found = [atom for atom in atoms if name in (atom.symbol.lower(), atom.label.lower())]
    if not found:
        known = dict.fromkeys(name for atom in atoms for name in (atom.symbol, atom.label))
        raise InputError(
            f"ACTIVE_SPACE has {entry}, but the molecule has no atom {entry.atoms}. Choose from "
            f"{', '.join(known)}, or label atoms in the geometry, as in {atoms[0].symbol}1."
        )
    return found


def _orbital(name: str, system: System) -> Floats:
    labels = [label.upper() for label in system.orbital_labels]
    if name not in labels:
        first, last = system.orbital_labels[0], system.orbital_labels[-1]
        raise InputError(
            f"ACTIVE_SPACE has {name}, which names no orbital. Write a shell with its atom, as in "
            f"[O 2p], or an orbital as they are named here, from {first} to {last}."
        )
    return np.eye(len(labels))[:, [labels.index(name)]]


def _shell(atom: Atom, entry: NamedShell) -> Floats:
    if (functions := shell_functions(atom, entry.shell)) is not None:
        return functions
    if entry.shell in shells_in_ecp(atom.number, atom.ecp_electrons):
        valence = " and ".join(map(str, valence_shells(atom.number)))
        raise InputError(
            f"ACTIVE_SPACE has {entry}, which the effective core potential replaces. The valence "
            f"shells of {atom.symbol} are {valence}."
        )
    raise InputError(
        f"ACTIVE_SPACE has {entry}, but the basis has no functions for that shell. Choose a larger "
        "basis, or leave the shell out."
    )


def _available(atom: Atom, shells: Sequence[Subshell]) -> list[Floats]:
    found = (shell_functions(atom, shell) for shell in shells)
    return [functions for functions in found if functions is not None]


def _valence(atoms: Sequence[Atom]) -> Floats:
    return np.hstack([f for atom in atoms for f in _available(atom, valence_shells(atom.number))])


def _pi(atoms: Sequence[Atom]) -> Floats:
    columns = [
        functions @ direction
        for index, direction in pi_directions(atoms).items()
        for functions in _available(atoms[index], valence_shells(atoms[index].number)[1:])
    ]
    if not columns:
        heavy = [atom for atom in atoms if atom.number > 2] or atoms
        shells = dict.fromkeys(f"{a.symbol} {valence_shells(a.number)[-1]}" for a in heavy)
        raise InputError(
            "ACTIVE_SPACE PI needs a plane of conjugated atoms, and this molecule has none. "
            f"Choose AUTO or VALENCE, or name shells, such as [{', '.join(shells)}]."
        )
    return np.array(columns).T
