"""The Psi4 wavefunction that a calculation returns, and the variables that go with it."""

from __future__ import annotations

from typing import Any

import numpy as np
from psi4 import core

from pylambdaci._problem import LAMBDA_CI
from pylambdaci._runtime import Floats

from .._calculation import Calculation
from .._host import block_diagonal, compat, fill_blocks, fill_vector, orbital_energies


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
    set_variables(wavefunction, _energy_variables(calculation))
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


def _energy_variables(calculation: Calculation) -> dict[str, float]:
    result, reference_energy = calculation.result, calculation.reference_energy
    followed, name = result.options.follow_root, result.method.upper()
    variables = {
        "CURRENT ENERGY": result.energy,
        "CURRENT REFERENCE ENERGY": reference_energy,
        "CURRENT CORRELATION ENERGY": result.energy - reference_energy,
    }

    terms = [f"{state.multiplicity}{state.irrep.upper()}" for state in result.states]

    def add(method: str, quantity: str, values: Floats) -> None:
        variables[f"{method} {quantity}"] = float(values[followed])
        for n, (term, value) in enumerate(zip(terms, values)):
            variables[f"{method} ROOT {n} {quantity}"] = float(value)
            variables[f"{method} {term} ROOT {terms[:n].count(term)} {quantity}"] = float(value)

    first = result._column(lambda block: block.reference.energies)
    stages = {
        LAMBDA_CI.upper(): (first, result._column(lambda block: block.reference.s2)),
        name: (result.energies, result.s2),
    }
    if (casscf := result.casscf) is None:
        variables[f"{LAMBDA_CI.upper()} DETERMINANTS"] = float(result.reference.num_determinants)
    else:
        del stages[LAMBDA_CI.upper()]
        variables[f"{name} STATE-AVERAGED ENERGY"] = casscf.averaged_energy
        variables[f"{name} ACTIVE ELECTRONS"] = float(casscf.spaces.num_active_electrons)
        variables[f"{name} ACTIVE ORBITALS"] = float(len(casscf.spaces.active))
        variables[f"{name} ITERATIONS"] = float(casscf.iterations)
    for method, (energies, s2) in stages.items():
        add(method, "TOTAL ENERGY", energies)
        add(method, "CORRELATION ENERGY", energies - reference_energy)
        add(method, "S2", s2)
    variables[f"{name} DETERMINANTS"] = float(result.num_determinants)
    if result.uncertainties is not None:
        add(name, "UNCERTAINTY", result.uncertainties)
        add(name, "VARIATIONAL ENERGY", result._column(lambda block: block.wavefunction.energies))
        variables[f"{name} CONVERGED"] = float(result.converged)
    if result.pt2_corrections is not None:
        add(name, "PT2 CORRECTION ENERGY", result.pt2_corrections)
    if (extrapolated := result._extrapolated) is not None:
        add(name, "EXTRAPOLATED ENERGY", extrapolated[0])
        add(name, "EXTRAPOLATION UNCERTAINTY", extrapolated[1])
    gaps = {"ENERGY": result.excitation_energies, "UNCERTAINTY": result.excitation_uncertainties}
    for quantity, values in gaps.items():
        for n, value in enumerate([] if values is None else values[1:], start=1):
            variables[f"{name} ROOT 0 -> ROOT {n} EXCITATION {quantity}"] = float(value)
    return variables
