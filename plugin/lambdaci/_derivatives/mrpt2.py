"""Gradients and Hessians of `lambda-mrpt2`, from differences of its energies.

That energy is not stationary in the orbitals, so the CASSCF is converged again at each geometry. It
starts from the central orbitals, and so keeps the active space and the states.
"""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple

import numpy as np

from pylambdaci._runtime import Floats, Runtime

from .._calculation import Calculation, output
from .coordinates import Coordinates
from .differences import stencil
from .displaced import DisplacedGeometries
from .nearby import axes_of, dipole, followed_to, require_smooth


class _Derivatives(NamedTuple):
    """Along one direction."""

    slope: float
    curvature: float
    dipole_slope: Floats


def gradient(centre: Calculation, arguments: dict[str, Any], runtime: Runtime) -> Floats:
    """As [3 * atom + axis]."""
    coordinates = Coordinates(centre.reference.molecule(), arguments)
    directions = coordinates.directions(0)
    if not len(directions):
        return np.zeros(coordinates.size)
    output.write(f"\n  The gradient takes {len(stencil()) * len(directions)} more energies.")
    displaced = DisplacedGeometries(centre, directions, arguments)
    slopes = [_along(centre, displaced, way, 0, runtime).slope for way in directions]
    return np.asarray(slopes @ coordinates.duals(directions))


def hessian(
    centre: Calculation, arguments: dict[str, Any], runtime: Runtime, only_irrep: int | None
) -> tuple[Floats, Floats]:
    """The Hessian, and the gradient [3 * atom + axis, component] of the reference's dipole."""
    coordinates = Coordinates(centre.reference.molecule(), arguments)
    total = np.zeros((coordinates.size,) * 2)
    dipole_gradient = coordinates.rigid_dipole_gradient(dipole(centre))
    for irrep in range(centre.reference.nirrep()):
        directions = coordinates.directions(irrep)
        # The symmetric block gives the gradient, which the rigid motions need.
        if not len(directions) or (irrep and only_irrep not in (None, irrep)):
            continue
        label = centre.orbitals.irrep_labels[irrep]
        output.write(f"\n  The Hessian's block of irrep {label} has {len(directions)} directions.")
        displaced = DisplacedGeometries(centre, directions, arguments)
        slopes, own, dipole_slopes = zip(
            *(_along(centre, displaced, way, irrep, runtime) for way in directions)
        )
        curvatures, duals = np.diag(own), coordinates.duals(directions)
        for i, j in itertools.combinations(range(len(directions)), 2):
            both = _along(centre, displaced, directions[i] + directions[j], irrep, runtime)
            curvatures[i, j] = curvatures[j, i] = (both.curvature - own[i] - own[j]) / 2
        total += duals.T @ curvatures @ duals
        dipole_gradient += duals.T @ dipole_slopes * axes_of(centre, irrep)
        if irrep == 0:
            total += coordinates.rigid_curvature(slopes @ duals)
    return coordinates.finished(total, dipole_gradient, only_irrep)


def _along(
    centre: Calculation, displaced: DisplacedGeometries, way: Floats, irrep: int, runtime: Runtime
) -> _Derivatives:
    # A displacement that lowers the symmetry has its mirror image on the other side.
    steps = [step for step in stencil() if irrep == 0 or step.length > 0]
    lengths, in_slope, in_curvature = np.transpose(steps)
    points = (followed_to(centre, displaced, length * way, runtime) for length in lengths)
    changes = np.array([_values(point) for point in points]) - _values(centre)
    changes *= len(stencil()) / len(steps)
    slopes, curvatures = in_slope @ changes, in_curvature @ changes
    for curvature in curvatures[:2]:
        require_smooth(curvature / 2, way)
    return _Derivatives(slopes[0], curvatures[0], slopes[2:])


def _values(calculation: Calculation) -> Floats:
    """The energy, that of the CASSCF's average, and the dipole."""
    result = calculation.result
    assert result.casscf is not None
    return np.array([result.energy, result.casscf.averaged_energy, *dipole(calculation)])
