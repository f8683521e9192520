"""The angular momentum that an atom or a linear molecule conserves, for its term symbols."""

from __future__ import annotations

from typing import Any

import numpy as np

from pylambdaci._runtime import Floats

from .._host import ao_to_so, block_diagonal, point_group

_ON_AXIS = 1e-4  # bohr
_ANGLE = 1e-3


def rotations(reference: Any, coefficients: Floats) -> Floats | None:
    """<p| r x nabla |q> as [axis, p, q], or None if the molecule is not linear.

    It is the derivative of a rotation, since Psi4's own integrals hold only about the origin.
    """
    geometry = point_group.centred_geometry(reference.molecule())
    _, extents, axes = np.linalg.svd(geometry)
    if (extents[1:] > _ON_AXIS).any():
        return None
    change, atoms = ao_to_so(reference), np.arange(len(geometry))
    kets, bras = change @ coefficients, change @ block_diagonal(reference.S()) @ coefficients
    found = []
    for axis in axes[: 1 if len(atoms) > 1 else 3]:
        turn = point_group.nearest_orthogonal(np.eye(3) + _ANGLE * np.cross(np.eye(3), axis))
        matrix = point_group.Operation(turn, atoms, 0.0).on_functions(reference.basisset())
        turned = bras.T @ matrix @ kets
        found.append((turned.T - turned) / (2 * _ANGLE))
    return np.array(found)
