"""Gradients and Hessians by finite differences of energies, within this process.

Psi4 takes them for analytic ones. So it neither clears our options between the points, nor lets
the determinants change.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from psi4 import core

from pylambdaci import InputError
from pylambdaci._runtime import Floats

from .._calculation import Calculation, output
from .._host import as_psi4_errors, read_options
from .._outgoing import finish, set_variables, start
from .displaced import Surface

_RESIDUAL = 1e-7  # the error in the energy is about its square


def run_gradient(name: str, **kwargs: Any) -> Any:
    with as_psi4_errors():
        centre = _centre(name, kwargs)
        directions = _directions(centre, 0, kwargs, rotations_are_free=True)
        gradient = np.zeros(directions.shape[1])
        if len(directions):
            surface = Surface(centre, directions, kwargs)
            slopes = np.array([_slope(surface, direction) for direction in directions])
            gradient = slopes @ _duals(centre, directions)
        wavefunction = _finish(centre, "GRADIENT", gradient.reshape(-1, 3))
        wavefunction.set_gradient(core.Matrix.from_array(gradient.reshape(-1, 3)))
        return wavefunction


def run_hessian(name: str, **kwargs: Any) -> Any:
    with as_psi4_errors():
        centre = _centre(name, kwargs)
        hessian = np.zeros((3 * centre.reference.molecule().natom(),) * 2)
        # The driver has set FD_PROJECT if the geometry is stationary.
        rotations_are_free = bool(core.get_option("FINDIF", "FD_PROJECT"))
        for irrep in range(centre.reference.nirrep()):
            directions = _directions(centre, irrep, kwargs, rotations_are_free=rotations_are_free)
            if len(directions):
                block = _curvatures(
                    Surface(centre, directions, kwargs), directions, centre.result.energy
                )
                duals = _duals(centre, directions)
                hessian += duals.T @ block @ duals
        wavefunction = _finish(centre, "HESSIAN", hessian)
        wavefunction.set_hessian(core.Matrix.from_array(hessian))
        return wavefunction


def _centre(method: str, arguments: dict[str, Any]) -> Calculation:
    if arguments.get("ref_wfn") is not None:
        raise InputError("A ref_wfn has no orbitals for displaced geometries. Leave it out.")
    if core.get_option("FINDIF", "POINTS") not in (3, 5):
        raise InputError("POINTS must be 3 or 5 for finite differences. Choose one of them.")
    options = read_options()
    if method == "lambda-fci" or options.orbitals not in (None, "REFERENCE"):
        raise InputError("Derivatives need the paper's methods in ORBITALS REFERENCE.")
    options = dataclasses.replace(options, r_convergence=min(options.r_convergence, _RESIDUAL))
    return start(method, options, arguments)


def _finish(centre: Calculation, quantity: str, values: Floats) -> Any:
    """Set the central point's variables again, which each displaced SCF has overwritten."""
    for name, value in centre.reference.variables().items():
        core.set_variable(name, value)
    wavefunction, matrix = finish(centre), core.Matrix.from_array(values)
    matrix.name = f"{centre.result.method.upper()} TOTAL {quantity}"
    set_variables(wavefunction, {matrix.name: matrix, f"CURRENT {quantity}": matrix})
    output.write("\n  By finite differences, with the determinants of the central point:\n")
    matrix.print_out()
    return wavefunction


def _directions(
    centre: Calculation, irrep: int, arguments: dict[str, Any], *, rotations_are_free: bool
) -> Floats:
    """Orthonormal displacements of one irrep, less those that cannot change the energy."""
    molecule = centre.reference.molecule()
    geometry = np.array(molecule.geometry())
    salcs = core.CdSalcList(molecule, 1 << irrep, False, False)
    if not salcs.ncd():
        return np.zeros((0, geometry.size))
    directions = np.array(salcs.matrix())
    directions /= np.linalg.norm(directions, axis=1)[:, None]
    in_field = core.get_option("SCF", "PERTURB_H") or core.has_option_changed("SCF", "EXTERN")
    charges = getattr(core, "EXTERN", None), arguments.get("external_potentials")
    if in_field or any(source is not None for source in charges):
        return directions
    rigid = [np.tile(axis, len(geometry)) for axis in np.eye(3)]
    if rotations_are_free:
        rigid += [np.cross(axis, geometry - geometry.mean(axis=0)).ravel() for axis in np.eye(3)]
    # Eckart's conditions, as in Psi4: off a stationary point, the choice shows in the frequencies.
    _, values, axes = np.linalg.svd((np.array(rigid) * _masses(centre)) @ directions.T)
    return np.asarray(axes[np.count_nonzero(values > 1e-6) :] @ directions)


def _duals(centre: Calculation, directions: Floats) -> Floats:
    """They read off how far a displacement goes along each direction, and ignore rigid motions."""
    weighted = directions * _masses(centre)
    return np.asarray(np.linalg.solve(weighted @ directions.T, weighted))


def _masses(centre: Calculation) -> Floats:
    """One for each coordinate, relative to the heaviest."""
    molecule = centre.reference.molecule()
    masses = np.repeat([molecule.mass(atom) for atom in range(molecule.natom())], 3)
    return np.asarray(masses / masses.max())


def _extrapolated(difference: Callable[[float], float]) -> float:
    """A central difference; with five points, freed of its error of second order in the step."""
    step = core.get_option("FINDIF", "DISP_SIZE")
    if core.get_option("FINDIF", "POINTS") == 3:
        return difference(step)
    return (4 * difference(step) - difference(2 * step)) / 3


def _slope(surface: Surface, direction: Floats) -> float:
    return _extrapolated(
        lambda step: (
            (surface.energy(step * direction) - surface.energy(-step * direction)) / (2 * step)
        )
    )


def _curvatures(surface: Surface, directions: Floats, energy: float) -> Floats:
    def along(direction: Floats) -> float:
        def difference(step: float) -> float:
            ends = surface.energy(step * direction) + surface.energy(-step * direction)
            return (ends - 2 * energy) / step**2

        return _extrapolated(difference)

    block = np.diag([along(direction) for direction in directions])
    for i, j in itertools.combinations(range(len(directions)), 2):
        both = along(directions[i] + directions[j])
        block[i, j] = block[j, i] = (both - block[i, i] - block[j, j]) / 2
    return block
