"""Gradients and Hessians of a state-specific CASSCF.

Its energy is stationary in the orbitals and the CI vector. So the gradient is that of the integrals
at fixed RDMs, in orbitals that merely stay orthonormal. The Hessian is a difference of gradients.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from psi4 import core

from pylambdaci import InputError
from pylambdaci._derivatives import CIVector, Expectation
from pylambdaci._problem import Options
from pylambdaci._runtime import Floats, Runtime

from .._calculation import Calculation, is_invariant, output
from .._host import compat
from .coordinates import Coordinates
from .differences import stencil
from .displaced import DisplacedGeometries
from .fitted_gradient import fitted_gradient, has_fitted_gradient
from .nearby import axes_of, dipole, followed_to, require_smooth

# Central differences, as steps in bohr and their weights. Fitting and X2C invert matrices that are
# nearly singular, and the rounding errors of that call for longer steps.
_NARROW_STEPS = ((4e-4, 1.0),)
_WIDE_STEPS = ((4e-3, 4 / 3), (8e-3, -1 / 3))


def require_one_state(options: Options, order: int) -> None:
    """Needs no SCF, so it can fail early."""
    if np.count_nonzero(options.weights) > 1 or (order == 2 and options.num_roots > 1):
        raise InputError(
            "lambda-casscf has derivatives only for orbitals that are optimised for one state. Ask "
            "for one, or pass dertype=0, with which Psi4 takes differences of the energies."
        )


def gradient(centre: Calculation, arguments: dict[str, Any], runtime: Runtime) -> Floats:
    """As [3 * atom + axis]."""
    result, coordinates = centre.result, Coordinates(centre.reference.molecule(), arguments)
    assert result.casscf is not None
    if result.casscf.weights[result.options.follow_root] != 1:
        raise InputError(
            "FOLLOW_ROOT is not the state that the orbitals are optimised for, so it has no "
            f"gradient. Set it to {result.casscf.weights.argmax()}."
        )
    directions, spaces = coordinates.directions(0), result.casscf.spaces
    if not len(directions):
        return np.zeros(coordinates.size)
    has_frozen = bool(len(spaces.frozen) or len(spaces.frozen_virtual))
    if not has_frozen and has_fitted_gradient(centre, arguments):
        with runtime.threads.lent_to_blas():
            return fitted_gradient(centre)
    displaced, wavefunction = (
        DisplacedGeometries(centre, directions, arguments),
        result.wavefunction,
    )
    state = CIVector(wavefunction._space, wavefunction.vectors[result._followed_root])
    energy, active = Expectation(state, result.options, runtime), np.arange(len(spaces.active))

    def energy_at(displacement: Floats) -> float:
        # Frozen orbitals follow the SCF. And only an SCF knows the nuclei's external energy.
        if has_frozen or not coordinates.is_free or compat.HAMILTONIAN_NEEDS_SCF:
            return energy(displaced.point(displacement, active).integrals)
        return energy(displaced.integrals_without_scf(displacement))

    is_noisy = result.options.integrals == "DF" or core.get_global_option("RELATIVISTIC") != "NO"
    steps = _WIDE_STEPS if is_noisy else _NARROW_STEPS
    slopes = [
        sum(weight * (energy_at(h * way) - energy_at(-h * way)) / (2 * h) for h, weight in steps)
        for way in directions
    ]
    return np.asarray(slopes @ coordinates.duals(directions))


def hessian(
    centre: Calculation, arguments: dict[str, Any], runtime: Runtime, only_irrep: int | None
) -> tuple[Floats, Floats]:
    """The Hessian, and the dipole's gradient [3 * atom + axis, component] for IR intensities."""
    if not is_invariant(centre):
        raise InputError(
            "A Hessian of lambda-casscf needs an active space that is solved completely, and this "
            "one is too large. Choose a smaller one."
        )
    coordinates = Coordinates(centre.reference.molecule(), arguments)
    total, dipole_gradient = np.zeros((coordinates.size,) * 2), np.zeros((coordinates.size, 3))
    slope = gradient(centre, arguments, runtime)
    for irrep in range(centre.reference.nirrep()):
        directions = coordinates.directions(irrep)
        if not len(directions) or only_irrep not in (None, irrep):
            continue
        label = centre.orbitals.irrep_labels[irrep]
        output.write(f"\n  The Hessian's block of irrep {label} has {len(directions)} directions.")
        displaced = DisplacedGeometries(centre, directions, arguments)
        duals = coordinates.duals(directions)
        # A displacement that lowers the symmetry has its mirror image on the other side.
        steps = [step for step in stencil() if irrep == 0 or step.length > 0]
        for direction, dual in zip(directions, duals):
            for length, in_slope, _ in steps:
                shift = length * direction
                there = followed_to(centre, displaced, shift, runtime)
                require_smooth(there.result.energy - centre.result.energy - slope @ shift, shift)
                weight = in_slope * len(stencil()) / len(steps)
                slopes = directions @ gradient(there, arguments, runtime)
                total += weight * np.outer(dual, slopes @ duals)
                dipole_gradient += weight * np.outer(dual, dipole(there) * axes_of(centre, irrep))
    total += coordinates.rigid_curvature(slope)
    dipole_gradient += coordinates.rigid_dipole_gradient(dipole(centre))
    return coordinates.finished(total, dipole_gradient, only_irrep)
