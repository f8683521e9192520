"""Carrying the orbitals of a CASSCF to the next geometry of a scan or an optimisation."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from pylambdaci._driver import Curve
from pylambdaci._problem import Options

from .._host import ao_to_so, block_diagonal, compat, point_group
from .._incoming import Orbitals
from .curves import curves_of_scan

# The last call of optimize(), and what its steps have left. Nothing tells us when it ends.
_OPTIMISATION: dict[Hashable, Any] = {}


@contextlib.contextmanager
def kept_active_space(
    reference: Any, orbitals: Orbitals, options: Options, arguments: dict[str, Any]
) -> Iterator[Curve | None]:
    """The curve that this geometry belongs to, or None for a single point."""
    if (call := compat.running_optimisation()) is not _OPTIMISATION.get("call"):
        _OPTIMISATION.clear()
        _OPTIMISATION["call"] = call
    earlier = curves_of_scan() if call is None else _OPTIMISATION
    if earlier is None or arguments.get("ref_wfn") is not None:
        yield None
        return
    basis, molecule, change = reference.basisset(), reference.molecule(), ao_to_so(reference)
    charges = tuple(molecule.Z(atom) for atom in range(molecule.natom()))
    settings = repr(dataclasses.replace(options, checkpoint=None))
    key = basis.name(), basis.nbf(), charges, reference.nalpha(), reference.nbeta(), settings
    geometry, curve = point_group.centred_geometry(molecule), Curve()
    if key in earlier:
        curve.anchor, last_geometry, last_orbitals = earlier[key]
        # Psi4 may have turned the molecule. The identity fixes the axes that it leaves free.
        turn = point_group.nearest_orthogonal(geometry.T @ last_geometry + 1e-3 * np.eye(3))
        moved = point_group.Operation(turn, np.arange(len(charges)), 0.0).on_functions(basis)
        duals = change @ block_diagonal(reference.S()) @ orbitals.coefficients
        curve.rotation = duals.T @ moved @ last_orbitals
    anchor = curve.anchor
    yield curve
    if curve.anchor is not anchor:
        earlier[key] = curve.anchor, geometry, change @ orbitals.coefficients
