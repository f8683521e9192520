"""What the analysis of the states takes from Psi4's basis set, and their Molden files."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from psi4 import core

from pylambdaci import InputError, Result, State, StateAnalysis
from pylambdaci._active_space import AtomicShells
from pylambdaci._driver import Job
from pylambdaci._formats import (
    MAX_MOLDEN_MOMENTUM,
    MoldenAtom,
    MoldenOrbital,
    MoldenShell,
    write_molden,
)
from pylambdaci._runtime import Floats, require_writable
from pylambdaci._spectra import Properties, with_analysis

from .._host import ao_to_so, point_group
from .._incoming import Orbitals, plain_molecule
from . import output

_LEAST_WEIGHT = 1e-4  # of a pair of transition orbitals in a Molden file


def analysed(result: Result, job: Job, reference: Any, orbitals: Orbitals) -> Result:
    """The result with its analysis. The wavefunctions are given over `orbitals.correlated`."""
    if len(result.states) > 1:
        result = with_analysis(result, job, _properties(reference, orbitals))
    return result


def _properties(reference: Any, orbitals: Orbitals) -> Properties:
    mints, molecule = core.MintsHelper(reference.basisset()), reference.molecule()
    given = ao_to_so(reference) @ orbitals.coefficients[:, orbitals.correlated]
    # Psi4's integrals are about the origin, and include the charge of the electron.
    dipole = given.T @ np.array([np.asarray(axis) for axis in mints.ao_dipole()]) @ given
    xx, _, _, yy, _, zz = (np.asarray(part) for part in mints.ao_quadrupole())
    charges = [molecule.Z(atom) for atom in range(molecule.natom())]
    centre = np.average(np.array(molecule.geometry()), axis=0, weights=charges)
    # The constant that is left out cancels between states.
    extent = -given.T @ (xx + yy + zz) @ given + 2 * np.tensordot(centre, dipole, axes=1)
    shells = AtomicShells(plain_molecule(reference, orbitals.coefficients))
    among_all = np.eye(len(orbitals.irreps))[:, orbitals.correlated]
    return Properties(dipole, extent, lambda orbital: shells.of(among_all @ orbital))


def check_molden_prefix(prefix: str | None, reference: Any = None) -> None:
    """The basis is checked too, once there is a reference."""
    if prefix is None:
        return
    require_writable(_molden_path(prefix, 0, "natural"))
    if reference is not None and reference.basisset().max_am() > MAX_MOLDEN_MOMENTUM:
        raise InputError(
            "MOLDEN_PREFIX is set, but the Molden format has no functions beyond g. "
            "Leave it out, or choose a smaller basis."
        )


def write_molden_files(result: Result, reference: Any, orbitals: Orbitals) -> None:
    if (prefix := result.options.molden_prefix) is None:
        return
    basis = reference.basisset()
    norms = np.sqrt(np.diag(np.asarray(core.MintsHelper(basis).ao_overlap())))
    functions = norms[:, None] * (ao_to_so(reference) @ orbitals.coefficients)
    files = {
        _molden_path(prefix, root, "natural"): list(_natural_orbitals(state, orbitals, functions))
        for root, state in enumerate(result.states)
    }
    for root, found in enumerate(result.analysis):
        if pairs := list(_transition_orbitals(found, functions[:, orbitals.correlated])):
            files[_molden_path(prefix, root, "transition")] = pairs
    output.write(" ")
    for path, columns in files.items():
        write_molden(path, _atoms(basis), columns, is_spherical=basis.has_puream())
        output.write(f"    Orbitals written to {path}")


def _molden_path(prefix: str, root: int, kind: str) -> str:
    return f"{prefix}.root{root}.{kind}.molden"


def _atoms(basis: Any) -> list[MoldenAtom]:
    molecule = basis.molecule()

    def plain(shell: Any) -> MoldenShell:
        primitives = [(shell.exp(k), shell.original_coef(k)) for k in range(shell.nprimitive)]
        return MoldenShell(shell.am, shell.function_index, primitives)

    return [
        MoldenAtom(
            molecule.symbol(atom).capitalize(),
            round(molecule.Z(atom)),
            position,
            [plain(shell) for shell in shells],
        )
        for atom, (position, shells) in enumerate(
            zip(np.array(molecule.geometry()), point_group.shells_by_atom(basis))
        )
    ]


def _natural_orbitals(
    state: State, orbitals: Orbitals, functions: Floats
) -> Iterator[MoldenOrbital]:
    """The frozen and the correlated ones, by falling occupation. An energy is minus that."""
    for index in orbitals.core:
        yield MoldenOrbital(
            orbitals.irrep_labels[orbitals.irreps[index]], -2.0, 2.0, functions[:, index]
        )
    occupations, own = state.wavefunction.natural_orbitals(state.root)
    given = own if state.wavefunction.orbitals is None else state.wavefunction.orbitals @ own
    for occupation, orbital in zip(occupations, given.T):
        irrep = np.bincount(orbitals.irreps[orbitals.correlated], orbital**2).argmax()
        coefficients = functions[:, orbitals.correlated] @ orbital
        yield MoldenOrbital(orbitals.irrep_labels[irrep], -occupation, occupation, coefficients)


def _transition_orbitals(found: StateAnalysis, functions: Floats) -> Iterator[MoldenOrbital]:
    """Each hole and then its particle, occupied by their weight. A hole's energy is negative."""
    for weight, spin, hole, particle, *columns in found.transition_orbitals:
        if weight >= _LEAST_WEIGHT:
            for orbital, sign, column in zip((hole, particle), (-1, 1), columns):
                label = orbital.label + f"_{spin}" * bool(spin)
                yield MoldenOrbital(label, sign * weight, weight, functions @ column)
