"""Refuse Psi4's own finite differences where they would be wrong.

Psi4 takes them when it is told to, as by `dertype=0`, and runs a new calculation at each geometry.
Their differences are valid only if all have the same determinants, in orbitals that have hardly
rotated. So each is compared with the first, which is that of the central geometry.
"""

from __future__ import annotations

import dataclasses
import itertools
from typing import Any, NamedTuple

import numpy as np
from psi4 import core

from pylambdaci import InputError
from pylambdaci._problem import LAMBDA_FCI, NUM_IRREPS, WITH_CASSCF, OrbitalCounts, full_ci_sizes
from pylambdaci._runtime import Floats, Ints

from .._host import ao_to_so, block_diagonal, compat, orbital_energies, point_group
from .steps import Calculation

WIDE_GAP = 0.25  # Eh: canonical orbitals with a wider gap rotate into each other only slowly
_MAX_ROTATION_RATE = 2.0  # radians for each bohr
_NOISE = 1e-5  # radians
_MAX_JOBS = 256  # a composite job has one for each basis and each fragment


class _Point(NamedTuple):
    geometry: Floats
    classes: Any  # what `_complete_excitation_classes` gives
    determinants: tuple[int, ...] | None  # the group and a checksum; None if H is smoothed
    orbitals: Floats  # [atomic orbital, orbital]
    duals: Floats
    energies: Floats  # all alike, unless the orbitals are canonical
    is_extrapolated: bool
    varying: Ints  # the orbitals that are neither always full nor always empty


_central_points: dict[str, _Point] = {}


def is_displaced(arguments: dict[str, Any]) -> bool:
    """Whether this is one of Psi4's own displacements, which it runs with write_orbitals off."""
    return arguments.get("write_orbitals") is False


def is_invariant(calculation: Calculation) -> bool:
    """Whether the energy is the same however the occupied, or the virtual, orbitals are mixed."""
    return _complete_excitation_classes(calculation) is not None


def check_finite_difference(calculation: Calculation, arguments: dict[str, Any]) -> None:
    job, point = _job(calculation), _describe(calculation)
    central = _central_points.get(job) if is_displaced(arguments) else None
    distance = np.inf if central is None else np.linalg.norm(central.geometry - point.geometry)
    # Psi4's steps are mass-weighted, and it takes up to two along each of two coordinates.
    if central is None or distance > 8 * core.get_option("FINDIF", "DISP_SIZE"):
        _central_points.pop(job, None)
        _central_points[job] = point
        if len(_central_points) > _MAX_JOBS:
            del _central_points[next(iter(_central_points))]
    elif fault := _difference(central, point, float(distance)):
        compat.leave_finite_differences()
        raise InputError(
            f"{fault} between the geometries that Psi4 has displaced to, which would ruin the "
            "finite difference. To use lambdaci's own derivatives, leave out "
            f"{compat.causes_of_finite_differences()}."
        )


def _difference(central: _Point, point: _Point, distance: float) -> str | None:
    if central.classes is not None and central.classes == point.classes:
        return None
    if point.is_extrapolated:
        return "The error of the extrapolation changes"
    if central.determinants != point.determinants:
        return "The determinants change"
    # The functions move with their atoms, so no overlap between geometries is needed.
    overlaps = np.abs(point_group.nearest_orthogonal(central.duals.T @ point.orbitals))
    overlaps *= np.abs(central.energies[:, None] - point.energies) < WIDE_GAP
    angle = np.sort(overlaps[:, point.varying], axis=0)[:-1].max(initial=0)
    if angle > _MAX_ROTATION_RATE * distance + _NOISE:
        return "Orbitals of similar energy turn into each other"
    return None


def _job(calculation: Calculation) -> str:
    reference, orbitals, result = calculation.reference, calculation.orbitals, calculation.result
    molecule = reference.molecule()
    atoms = [(molecule.Z(atom), molecule.symbol(atom)) for atom in range(molecule.natom())]
    state = molecule.molecular_charge(), molecule.multiplicity(), len(orbitals.correlated)
    options = dataclasses.replace(
        result.options, r_convergence=0.5, checkpoint=None, counts=OrbitalCounts()
    )
    basis = reference.basisset()
    return repr((result.method, atoms, state, basis.name(), basis.nbf(), options))


def _describe(calculation: Calculation) -> _Point:
    reference, orbitals, result = calculation.reference, calculation.orbitals, calculation.result
    molecule, space = reference.molecule(), result.wavefunction._space
    determinants = None
    if result.options.smooth_lambda is None:
        # This runs for every energy, so the checksum is a plain sum, which needs no sorting.
        keys = space.alpha.keys[:, 0].take(space.alpha_index)
        keys *= space.beta.keys[:, 1].take(space.beta_index)
        determinants = molecule.point_group().bits(), len(space), int(keys.sum())
    mean_occupation = sum(
        np.bincount(strings.occupied.ravel(), minlength=space.num_orbitals) / len(strings.words)
        for strings in (space.alpha, space.beta)
    )
    change = ao_to_so(reference)
    return _Point(
        np.array(molecule.geometry()),
        _complete_excitation_classes(calculation),
        determinants,
        change @ orbitals.coefficients,
        change @ block_diagonal(reference.S()) @ orbitals.coefficients,
        orbital_energies(reference) * (result.orbitals is None),
        result.method in (LAMBDA_FCI, *WITH_CASSCF),
        orbitals.correlated[(mean_occupation > 0) & (mean_occupation < 2)],
    )


def _complete_excitation_classes(calculation: Calculation) -> Any:
    """The classes of excitation in the space if each is complete, as in CISD; else None."""
    orbitals, result = calculation.orbitals, calculation.result
    space, irreps = result.wavefunction._space, result.wavefunction._system.orbital_irreps
    irrep = space.irrep(irreps)
    if result.options.smooth_lambda is not None and len(space) > 1:
        return None
    if len(space) == full_ci_sizes(irreps, *space.electrons)[irrep]:
        return "full CI"
    if result.orbitals is not None:
        return None
    blocks = orbitals.occupation[orbitals.correlated]

    def sizes(electrons: Ints) -> list[int]:
        """How many strings of each irrep have so many electrons in each block."""
        total = [1] + [0] * (NUM_IRREPS - 1)
        for block, count in enumerate(electrons):
            own = full_ci_sizes(irreps[blocks == block], int(count), 0)
            total = [sum(n * own[g ^ h] for g, n in enumerate(total)) for h in range(NUM_IRREPS)]
        return total

    def classify(occupied: Ints) -> tuple[Ints, Ints]:
        """The distinct counts by block, and which of them each string has."""
        base = len(blocks) + 1
        codes, kind = np.unique((base**blocks).take(occupied).sum(axis=1), return_inverse=True)
        return codes[:, None] // base ** np.arange(3) % base, kind

    (alpha_kinds, alpha), (beta_kinds, beta) = (
        classify(strings.occupied) for strings in (space.alpha, space.beta)
    )
    present = np.bincount(
        alpha.take(space.alpha_index) * len(beta_kinds) + beta.take(space.beta_index),
        minlength=len(alpha_kinds) * len(beta_kinds),
    )
    classes = set()
    for (a, b), count in zip(itertools.product(alpha_kinds, beta_kinds), present):
        if count:
            of_beta = sizes(b)
            if count != sum(n * of_beta[h ^ irrep] for h, n in enumerate(sizes(a))):
                return None
            classes.add((*a.tolist(), *b.tolist()))
    return classes
