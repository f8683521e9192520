"""Catch a space that changes between the points of Psi4's own finite differences.

Our gradients and Hessians hold the space fixed. Psi4 displaces by itself only if it is told to,
as by `dertype=0`, and then calls us afresh at each point.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from psi4 import core

from pylambdaci import InputError
from pylambdaci._problem import full_ci_sizes
from pylambdaci._runtime import Floats

from .steps import Calculation


class _Point(NamedTuple):
    job: tuple[Any, ...]
    geometry: Floats
    determinants: tuple[int, ...] | None  # a checksum; None if the energy cannot jump


_latest: list[_Point] = []


def check_for_jump(calculation: Calculation, arguments: dict[str, Any]) -> None:
    point = _describe(calculation)
    # Psi4 marks its displaced points in no other way.
    is_displaced = arguments.get("write_orbitals") is False
    anchor = _latest[0] if _latest and is_displaced and _latest[0].job == point.job else None
    reach = 4 * core.get_option("FINDIF", "DISP_SIZE")
    if anchor is None or np.abs(anchor.geometry - point.geometry).max() > reach:
        _latest[:] = [point]
    elif anchor.determinants != point.determinants:
        raise InputError(
            "The determinants change between displaced geometries, which would ruin the finite "
            "difference. Set SMOOTH_LAMBDA, or let lambdaci take the steps: leave out dertype "
            "and irrep, and in current Psi4, RELATIVISTIC."
        )


def _describe(calculation: Calculation) -> _Point:
    reference, orbitals, result = calculation
    molecule, space = reference.molecule(), result.wavefunction._space
    atoms = [molecule.Z(atom) for atom in range(molecule.natom())]
    job = result.method, atoms, molecule.molecular_charge(), reference.basisset().name()
    complete = full_ci_sizes(orbitals.irreps[orbitals.correlated], *space.electrons)[
        result._model.irrep
    ]
    checksum = None
    if result.options.smooth_lambda is None and len(space) < complete:
        alpha, beta = (np.cos(s.occupied**2.0).sum(axis=1) for s in (space.alpha, space.beta))
        total = (alpha[space.alpha_index] * beta[space.beta_index]).sum()
        checksum = len(space), round(float(total) * 1e4), molecule.point_group().bits()
    return _Point(job, np.array(molecule.geometry()), checksum)
