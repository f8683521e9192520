"""The Psi4 wavefunction that a calculation returns, and the variables that go with it."""

from __future__ import annotations

from typing import Any

import numpy as np
from psi4 import core

from .._calculation import Calculation
from .._host import block_diagonal, compat, fill_blocks, fill_vector, orbital_energies
from .variables import energy_variables


def set_variables(wavefunction: Any, variables: dict[str, Any]) -> None:
    """Some of Psi4 reads the global variables, and some those of the wavefunction."""
    for name, value in variables.items():
        core.set_variable(name, value)
        wavefunction.set_variable(name, value)


def make_wavefunction(calculation: Calculation) -> Any:
    result = calculation.result
    wavefunction = with_density(calculation, result.options.follow_root)
    for name in wavefunction.variables():
        if name.startswith(("LAMBDA", "CURRENT")):
            wavefunction.del_variable(name)
    wavefunction.set_name(result.method.upper())
    compat.name_module(wavefunction)
    _set_orbitals(wavefunction, calculation)
    _attach_occupations(wavefunction)
    wavefunction.set_energy(result.energy)
    set_variables(wavefunction, energy_variables(calculation.result, calculation.reference_energy))
    wavefunction._lambdaci = calculation
    return wavefunction


def with_density(calculation: Calculation, root: int) -> Any:
    """A copy of the reference that holds the 1-RDM of one root."""
    own = calculation.of_state(root)
    reference, orbitals, result = own.reference, own.orbitals, own.result
    wavefunction = core.Wavefunction(reference.molecule(), reference.basisset())
    wavefunction.deep_copy(reference)
    wavefunction.set_reference_wavefunction(reference)
    densities = result.wavefunction.rdm1s(result._followed_root)
    if wavefunction.same_a_b_dens():  # Psi4 then reads only Da, and the flag cannot be changed
        densities[:] = densities.mean(axis=0)
    inner, outer = (orbitals.coefficients[:, part] for part in (orbitals.core, orbitals.correlated))
    for target, density in zip((wavefunction.Da(), wavefunction.Db()), densities):
        fill_blocks(target, inner @ inner.T + outer @ density @ outer.T)
    return wavefunction


def _set_orbitals(wavefunction: Any, calculation: Calculation) -> None:
    """Store the determinants' orbitals or natural ones, with diagonal Fock elements as energies.

    Psi4 cannot hold orbitals of a lower symmetry than the molecule's, so those are replaced by
    natural orbitals too. Within each irrep, natural orbitals are in order of falling occupation.
    """
    reference, orbitals, result = calculation.reference, calculation.orbitals, calculation.result
    correlated, irreps = orbitals.correlated, orbitals.irreps[orbitals.correlated]
    own = np.eye(len(correlated)) if result.orbitals is None else result.orbitals
    chosen = own if result.casscf is None else np.eye(len(own))
    if result.options.nat_orbs or chosen[irreps[:, None] != irreps].any():
        density = own @ result.wavefunction.rdm1(result._followed_root) @ own.T
        chosen = np.zeros_like(own)
        for irrep in np.unique(irreps):
            block = np.ix_(irreps == irrep, irreps == irrep)
            chosen[block] = np.linalg.eigh(density[block])[1][:, ::-1]
    energies = (
        result.casscf.orbital_energies.copy() if result.casscf else orbital_energies(reference)
    )
    energies[correlated] = energies[correlated] @ chosen**2
    for target in (wavefunction.Ca(), wavefunction.Cb()):
        fill_blocks(target, orbitals.rotated(own.T @ chosen).coefficients)
    for target in (wavefunction.epsilon_a(), wavefunction.epsilon_b()):
        fill_vector(target, energies, wavefunction)


def _attach_occupations(wavefunction: Any) -> None:
    """Psi4's Molden writer asks for these methods, which only an SCF wavefunction has."""
    dual = block_diagonal(wavefunction.S()) @ block_diagonal(wavefunction.Ca())
    for name, density in (("occupation_a", wavefunction.Da()), ("occupation_b", wavefunction.Db())):
        values = (block_diagonal(density) @ dual * dual).sum(axis=0)
        vector = fill_vector(core.Vector(wavefunction.nmopi()), values, wavefunction)
        setattr(wavefunction, name, lambda vector=vector: vector)
