"""Gradients and Hessians from differences of the integrals. No displaced point is diagonalised."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from psi4 import core

from pylambdaci._derivatives import CIVector, DisplacedSelection, Expectation, Response, combined
from pylambdaci._integrals import PackedIntegrals
from pylambdaci._problem import LAMBDA_SD_CI, Options
from pylambdaci._rdm import one_rdms
from pylambdaci._runtime import Floats, Ints, Runtime, TooLargeError

from .._calculation import Calculation, output
from .coordinates import Coordinates
from .displaced import DisplacedGeometries, Point
from .symmetrisation import find_state_symmetry

_SELECTION_STEP = 0.005  # bohr: fixed, so that no determinant depends on DISP_SIZE


class _StencilPoint(NamedTuple):
    """A displacement, and its weights in the first and the second derivative."""

    length: float
    in_slope: float
    in_curvature: float


def stencil() -> list[_StencilPoint]:
    size = core.get_option("FINDIF", "DISP_SIZE")
    weights = {1: 1.0} if core.get_option("FINDIF", "POINTS") == 3 else {1: 4 / 3, 2: -1 / 3}
    return [
        _StencilPoint(length, weight / (2 * length), weight / length**2)
        for multiple, weight in weights.items()
        for length in (multiple * size, -multiple * size)
    ]


def has_stationary_orbitals(options: Options) -> bool:
    """State-averaged orbitals are not stationary for any one root."""
    return options.orbitals == "OPTIMIZED" and options.num_roots == 1


def _followed(centre: Calculation) -> CIVector:
    wavefunction = centre.result.wavefunction
    return CIVector(wavefunction._space, wavefunction.vectors[centre.result.options.follow_root])


def gradient(centre: Calculation, arguments: dict[str, Any], runtime: Runtime) -> Floats:
    """The gradient, as [3 * atom + axis]."""
    coordinates = Coordinates(centre.reference.molecule(), arguments)
    directions = coordinates.directions(0)
    if not len(directions):
        return np.zeros(coordinates.size)
    symmetry = find_state_symmetry(centre, arguments, free=coordinates.is_free)
    symmetric, others = symmetry.split(directions)
    displaced = DisplacedGeometries(centre, directions, arguments)
    space, vector = _gradient_state(centre, displaced, 0 * directions[0], runtime)
    used = space.occupied_orbitals()
    energy = Expectation(CIVector(space.over(used), vector), centre.result.options, runtime)
    slopes = np.zeros(len(directions))
    for length, weight, _ in stencil():
        for index, direction in enumerate(symmetric):
            slopes[index] += weight * energy(displaced.point(length * direction, used).integrals)
        for index, direction in enumerate(() if symmetry.is_exact else others, len(symmetric)):
            slopes[index] += weight * displaced.scf_energy(length * direction)
    return np.asarray(slopes @ coordinates.duals(np.vstack([symmetric, others])))


def _gradient_state(
    centre: Calculation, displaced: DisplacedGeometries, zero: Floats, runtime: Runtime
) -> CIVector:
    result, system = centre.result, displaced.orbitals.system()
    selection = DisplacedSelection(result, system, runtime)
    is_selected = result.method == LAMBDA_SD_CI and result.options.tau > 0
    if not (is_selected and selection.needs_selection) or has_stationary_orbitals(result.options):
        return _followed(centre)
    integrals = displaced.point(zero, np.arange(system.num_orbitals)).integrals
    try:
        with runtime.holding(integrals.two_body.nbytes):
            state = selection.at_the_centre(integrals)
    except TooLargeError:
        output.write(
            "\n  Warning: There is no room for a tighter selection, so the gradient has only the "
            "determinants\n  of the energy, and is less accurate. Give more memory."
        )
        return _followed(centre)
    output.write(f"\n  A tighter selection gives the gradient {len(state.space)} determinants.")
    return state


def hessian(
    centre: Calculation, arguments: dict[str, Any], runtime: Runtime, only_irrep: int | None
) -> tuple[Floats, Floats]:
    """The Hessian, and the dipole's gradient [3 * atom + axis, component] for IR intensities."""
    coordinates = Coordinates(centre.reference.molecule(), arguments)
    # Each quantity is a pair: that of the wavefunction, and that of the SCF.
    hessians: Floats = np.zeros((2, coordinates.size, coordinates.size))
    dipole_gradient: Floats = np.zeros((coordinates.size, 3))
    molecule = centre.reference.molecule()
    dipole = molecule.molecular_charge() * np.array(molecule.geometry())[0]  # if it is one atom
    state = _followed(centre)
    for irrep in range(centre.reference.nirrep()):
        directions = coordinates.directions(irrep)
        # The symmetric block gives the others their root, and the gradient.
        if not len(directions) or (irrep and only_irrep not in (None, irrep)):
            continue
        block = _Block(centre, directions, arguments, runtime, state, is_symmetric=irrep == 0)
        output.write(
            f"\n  The Hessian's block of irrep {centre.orbitals.irrep_labels[irrep]} has "
            f"{len(directions)} directions and {len(block.state.space)} determinants."
        )
        slopes, curvatures, dipole_slopes = block.derivatives()
        duals = coordinates.duals(directions)
        hessians += duals.T @ curvatures @ duals
        dipole_gradient += duals.T @ dipole_slopes
        if irrep == 0:
            state, dipole = block.state, block.dipole
            hessians += [coordinates.rigid_curvature(each) for each in slopes @ duals]
    total, scf = hessians
    dipole_gradient += coordinates.rigid_dipole_gradient(dipole)
    if only_irrep is None:
        symmetry = find_state_symmetry(centre, arguments, free=coordinates.is_free)
        total = scf + symmetry.averaged(total - scf)
        dipole_gradient = symmetry.averaged_dipole_gradient(dipole_gradient)
    return coordinates.finished(total, dipole_gradient, only_irrep)


class _Block:
    """The second derivatives among the displacements of one irrep."""

    def __init__(
        self,
        centre: Calculation,
        directions: Floats,
        arguments: dict[str, Any],
        runtime: Runtime,
        state: CIVector,
        *,
        is_symmetric: bool,
    ) -> None:
        result = centre.result
        self._directions, self._is_symmetric = directions, is_symmetric
        self._options, self._runtime = result.options, runtime
        self._displaced = DisplacedGeometries(centre, directions, arguments)
        selection = DisplacedSelection(result, self._displaced.orbitals.system(), runtime)
        if selection.needs_selection:
            self._used: Ints = np.arange(state.space.num_orbitals)
            self._here = self._point(0 * directions[0])
            self.state = selection.to_both_sides(
                state, self._here.integrals, self._integral_slopes()
            )
        else:
            # The search used these orbitals. Only full CI may have others, and it takes all.
            self.state = state.within(selection.with_newly_allowed(state.space, result._diagonal))
            self._used = self.state.space.occupied_orbitals()
            self._here = self._point(0 * directions[0])
        # The determinants of other irreps have no weight at the centre.
        space, vector = self.state if is_symmetric else state
        self._energy = Expectation(
            CIVector(space.over(self._used), vector), result.options, runtime
        )
        self._rdm1 = self._transition_rdm1(self.state.vector)
        self.dipole = self._here.dipole.expectation(self._rdm1)

    def derivatives(self) -> tuple[Floats, Floats, Floats]:
        """The slopes and curvatures of the CI and the SCF energy, and the slopes of the dipole."""
        directions, here = self._directions, self._energies(self._here)
        state = CIVector(self.state.space.over(self._used), self.state.vector)
        response = Response(state, self._here.integrals, self._options, self._runtime)
        slopes, changes = np.zeros((2, len(directions))), []
        curvatures = np.zeros((2, len(directions), len(directions)))
        dipole_slopes = np.zeros((len(directions), 3))
        for index, direction in enumerate(directions):
            slope = combined((0.0, self._here.integrals))
            for step in stencil():
                point = self._point(step.length * direction)
                rise = self._energies(point) - here
                slopes[:, index] += step.in_slope * rise
                curvatures[:, index, index] += step.in_curvature * rise
                slope = combined((1.0, slope), (step.in_slope, point.integrals))
                dipole_slopes[index] += step.in_slope * point.dipole.expectation(self._rdm1)
            changes.append(response.to(slope))
            relaxed = self._transition_rdm1(changes[-1].vector)
            dipole_slopes[index] += 2 * np.tensordot(self._here.dipole.one_body, relaxed)
        del response

        # A displacement that lowers the symmetry has its mirror image on the other side.
        steps = [step for step in stencil() if self._is_symmetric or step.length > 0]
        for i, j in itertools.combinations(range(len(directions)), 2):
            both = directions[i] + directions[j]
            along = (len(stencil()) / len(steps)) * sum(
                step.in_curvature * (self._energies(self._point(step.length * both)) - here)
                for step in steps
            )
            mixed = (along - curvatures[:, i, i] - curvatures[:, j, j]) / 2
            curvatures[:, i, j] = curvatures[:, j, i] = mixed
        relaxation = np.array([[a.vector @ b.coupling for a in changes] for b in changes])
        curvatures[0] += relaxation + relaxation.T
        return slopes, curvatures, dipole_slopes

    def _transition_rdm1(self, bra: Floats) -> Floats:
        space, ket = self.state.space.over(self._used), self.state.vector
        return np.asarray(one_rdms(space, bra, ket, core.get_num_threads()).sum(axis=0))

    def _point(self, displacement: Floats) -> Point:
        return self._displaced.point(displacement, self._used)

    def _energies(self, point: Point) -> Floats:
        return np.array([self._energy(point.integrals), point.scf_energy])

    def _integral_slopes(self) -> Iterator[PackedIntegrals]:
        for direction in self._directions:
            there = self._point(_SELECTION_STEP * direction).integrals
            weight = 1 / _SELECTION_STEP
            yield combined((weight, there), (-weight, self._here.integrals))
