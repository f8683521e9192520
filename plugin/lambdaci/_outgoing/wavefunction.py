"""The Psi4 wavefunction that a calculation returns, and the variables that go with it."""

from __future__ import annotations

from typing import Any

import numpy as np
from psi4 import core

from pylambdaci._problem import LAMBDA_CI
from pylambdaci._runtime import Floats

from .._calculation import Calculation
from .._host import block_diagonal, compat, fill_blocks, fill_vector, orbital_energies
from .._incoming import underlying_scf


def set_variables(wavefunction: Any, variables: dict[str, Any]) -> None:
    """Some of Psi4 reads the global variables, and some those of the wavefunction."""
    for name, value in variables.items():
        core.set_variable(name, value)
        wavefunction.set_variable(name, value)


def make_wavefunction(calculation: Calculation) -> Any:
    reference, _, result = calculation
    wavefunction = with_density(calculation, result.options.follow_root)
    for name in wavefunction.variables():
        if name.startswith(("LAMBDA", "CURRENT")):
            wavefunction.del_variable(name)
    wavefunction.set_name(result.method.upper())
    compat.name_module(wavefunction)
    if result.natural_orbitals is not None:
        _rotate_to_natural_orbitals(wavefunction, calculation)
    _attach_occupations(wavefunction)
    wavefunction.set_energy(result.energy)
    set_variables(wavefunction, _energy_variables(calculation, underlying_scf(reference).energy()))
    wavefunction._lambdaci = calculation
    return wavefunction


def with_density(calculation: Calculation, root: int) -> Any:
    """A copy of the reference that holds the density of one root."""
    reference, orbitals, result = calculation
    wavefunction = core.Wavefunction(reference.molecule(), reference.basisset())
    wavefunction.deep_copy(reference)
    wavefunction.set_reference_wavefunction(reference)
    densities = result.wavefunction.rdm1s(root)
    if wavefunction.same_a_b_dens():  # Psi4 then reads only Da, and the flag cannot be changed
        densities[:] = densities.mean(axis=0)
    inner, outer = (orbitals.coefficients[:, part] for part in (orbitals.core, orbitals.correlated))
    for target, density in zip((wavefunction.Da(), wavefunction.Db()), densities):
        fill_blocks(target, inner @ inner.T + outer @ density @ outer.T)
    _set_orbitals(wavefunction, orbitals.coefficients)
    return wavefunction


def _set_orbitals(wavefunction: Any, coefficients: Floats) -> None:
    for target in (wavefunction.Ca(), wavefunction.Cb()):
        fill_blocks(target, coefficients)


def _rotate_to_natural_orbitals(wavefunction: Any, calculation: Calculation) -> None:
    """Within each irrep by falling occupation. Their energies are diagonal Fock elements."""
    reference, orbitals, result = calculation
    assert result.natural_orbitals is not None
    natural, correlated = result.natural_orbitals.coefficients, orbitals.correlated
    irreps = orbitals.irreps[correlated][np.abs(natural).argmax(axis=0)]
    rotation = np.eye(len(orbitals.irreps))
    rotation[np.ix_(correlated, correlated)] = natural[:, np.argsort(irreps, kind="stable")]
    _set_orbitals(wavefunction, orbitals.coefficients @ rotation)
    for target in (wavefunction.epsilon_a(), wavefunction.epsilon_b()):
        fill_vector(target, orbital_energies(reference) @ rotation**2, wavefunction)


def _attach_occupations(wavefunction: Any) -> None:
    """Psi4's Molden writer asks for these methods, which only an SCF wavefunction has."""
    dual = block_diagonal(wavefunction.S()) @ block_diagonal(wavefunction.Ca())
    for name, density in (("occupation_a", wavefunction.Da()), ("occupation_b", wavefunction.Db())):
        values = (block_diagonal(density) @ dual * dual).sum(axis=0)
        vector = fill_vector(core.Vector(wavefunction.nmopi()), values, wavefunction)
        setattr(wavefunction, name, lambda vector=vector: vector)


def _energy_variables(calculation: Calculation, scf_energy: float) -> dict[str, float]:
    result = calculation.result
    followed, name = result.options.follow_root, result.method.upper()
    variables = {
        "CURRENT ENERGY": result.energy,
        "CURRENT REFERENCE ENERGY": scf_energy,
        "CURRENT CORRELATION ENERGY": result.energy - scf_energy,
    }

    def add(method: str, quantity: str, values: Floats) -> None:
        variables[f"{method} {quantity}"] = float(values[followed])
        variables.update({f"{method} ROOT {n} {quantity}": float(v) for n, v in enumerate(values)})

    for method, roots in {LAMBDA_CI.upper(): result.reference, name: result.wavefunction}.items():
        add(method, "TOTAL ENERGY", roots.energies)
        add(method, "CORRELATION ENERGY", roots.energies - scf_energy)
        add(method, "S2", roots.s2)
        variables[f"{method} DETERMINANTS"] = float(roots.num_determinants)
    if result.pt2_corrections is not None:
        add(name, "PT2 CORRECTION ENERGY", result.pt2_corrections)
    if result.extrapolation is not None:
        add(name, "EXTRAPOLATED ENERGY", result.extrapolation.energies)
        add(name, "EXTRAPOLATION UNCERTAINTY", result.extrapolation.uncertainties)
    return variables
