"""The minimisation of the averaged energy over the orbitals.

Each iteration takes a Newton step, and solves the states again in the new orbitals. The orbital
Hessian is exact, and its coupling to the CI vectors is learnt from the earlier steps.
"""

from __future__ import annotations

import collections
import dataclasses
import functools
import itertools
import time
from collections.abc import Callable

import numpy as np

from .._integrals import OrbitalIntegrals, members
from .._problem import TUNING, OrbitalSpaces
from .._runtime import ConvergenceError, Floats, OrbitalIteration, Runtime
from .active_states import ActiveStates, RDMs
from .fock import Fock, TransformedIntegrals
from .hessian import OrbitalHessian, free_rotations
from .newton import Product, lowest_curvature, newton_step, with_ci_response

_ROUNDING = 2e-14  # of the energy
_PROBE = 1e-3  # radians: the step of a finite difference of the gradient
_SMALL = 1e-4  # a gradient norm; a larger one with no gain marks a crossing of states
_FINEST_RESIDUAL = 1e-9


@dataclasses.dataclass(frozen=True, eq=False)
class Point:
    """A set of orbitals, with the states solved in them."""

    transformed: TransformedIntegrals
    states: ActiveStates
    runtime: Runtime
    known_rdms: RDMs | None = None

    @property
    def spaces(self) -> OrbitalSpaces:
        return self.transformed.spaces

    @functools.cached_property
    def energy(self) -> float:
        return self.runtime.ranks.agree(self.states.energy)

    @functools.cached_property
    def rdms(self) -> RDMs:
        return self.known_rdms or self.states.rdms(self.transformed.active)

    @functools.cached_property
    def fock(self) -> Fock:
        return self.fock_of(self.rdms)

    @functools.cached_property
    def gradient_norm(self) -> float:
        norm = np.linalg.norm(self.fock.gradient[free_rotations(self.spaces)])
        return self.runtime.ranks.agree(float(norm))

    def with_states(self, states: ActiveStates) -> Point:
        return Point(self.transformed, states, self.runtime)

    def fock_of(self, rdms: RDMs) -> Fock:
        with self.runtime.timing("Fock matrices"), self.runtime.threads.lent_to_blas():
            return self.transformed.fock(rdms)

    def rotated(self, angles: Floats, residual: float) -> Point:
        from scipy.linalg import expm  # slow to import

        spaces, runtime = self.spaces, self.runtime
        orbitals = spaces.orbitals.copy()
        for own in members(spaces.irreps).values():
            block = np.ix_(own, own)
            orbitals[block] = orbitals[block] @ expm(angles[block])
        spaces = spaces.with_orbitals(runtime.ranks.agree(orbitals))
        transformed = transform(self.transformed.integrals, spaces, runtime)
        return Point(transformed, self.states.with_integrals(transformed.active, residual), runtime)


def transform(
    integrals: OrbitalIntegrals, spaces: OrbitalSpaces, runtime: Runtime
) -> TransformedIntegrals:
    with runtime.timing("Transformation"), runtime.threads.lent_to_blas():
        transformed = TransformedIntegrals(integrals, spaces)
    transformed.active = runtime.ranks.agree(transformed.active)
    return transformed


class Optimiser:
    """Holds the lowest point so far, and reports each new one.

    Attributes:
        iterations: The orbital steps that were taken.
        expected_gain: What one more step would have gained when `minimise` last returned.
        on_point: Is told of each new point.
    """

    def __init__(self, point: Point) -> None:
        self.point, self.iterations, self.expected_gain = point, 0, 0.0
        self.on_point: Callable[[Point], None] = lambda point: None
        self._runtime, self._start = point.runtime, time.monotonic()
        self._radius = TUNING.casscf_first_radius
        self._history: collections.deque[tuple[Floats, Floats]] = collections.deque(
            maxlen=TUNING.casscf_history
        )
        self.begin_table(point, "")

    def begin_table(self, point: Point, remark: str) -> None:
        """Go on from a point whose energy does not follow from the last one."""
        self.point, self._lines = point, 0
        self.move_to(point, remark)

    def move_to(self, point: Point, remark: str) -> None:
        change, self.point = point.energy - self.point.energy, point
        self._lines += 1
        numbers = point.states.num_determinants, point.energy, change, point.gradient_norm
        seconds = time.monotonic() - self._start
        self._runtime.report(OrbitalIteration(self._lines, *numbers, seconds, remark))
        self.on_point(point)

    def take_if_lower(self, states: ActiveStates, remark: str, margin: float = 0.0) -> float:
        """Take other solutions in the present orbitals. Returns what that has gained."""
        point = self.point.with_states(states)
        if (gain := self.point.energy - point.energy) <= margin:
            return 0.0
        self.move_to(point, remark)
        return gain

    def replace(self, point: Point) -> None:
        """Go on from orbitals that may be mixed differently within their spaces."""
        rotation = self.point.spaces.orbitals.T @ point.spaces.orbitals
        for matrix in itertools.chain(*self._history):
            matrix[:] = rotation.T @ matrix @ rotation
        self.point = point

    def minimise(self, min_gain: float, max_gradient: float = np.inf, max_steps: int = -1) -> bool:
        """Take steps until both thresholds are met, and return whether they were.

        Raises:
            ConvergenceError: If no step lowers the energy, or there were too many in all.
        """
        agree, end = self._runtime.ranks.agree, self.iterations + max_steps
        self._radius = max(self._radius, TUNING.casscf_first_radius / 4)
        while self.iterations != end:
            here = self.point
            if not here.gradient_norm:
                self.expected_gain = 0.0
                return True
            with self._runtime.timing("Orbital steps"), self._runtime.threads.lent_to_blas():
                hessian, model = self._model()
                gradient = hessian.vector(here.fock.gradient)
                step = newton_step(gradient, model, hessian.diagonal, self._radius)
                angles, self.expected_gain = agree((hessian.matrix(step.angles), step.gain))
                del hessian, model
            if self.expected_gain < min_gain and here.gradient_norm < max_gradient:
                return True
            if self.iterations >= TUNING.casscf_max_iterations or self._radius < 1e-7:
                raise ConvergenceError(
                    f"After {self.iterations} steps the orbital gradient is still "
                    f"{here.gradient_norm:.1e}. States may be crossing: average over those that "
                    "are close in energy, with equal STATE_WEIGHTS, or change the active space."
                )
            is_hidden_by_rounding = self.expected_gain < TUNING.casscf_gain
            if not self._try_step(angles) and is_hidden_by_rounding and here.gradient_norm < _SMALL:
                return True
        return False

    def leave_saddle_point(self, min_gain: float) -> bool:
        """Go downhill along a direction of negative curvature. Returns False if none is found.

        Steps that follow the gradient keep every symmetry of the starting orbitals, also one that
        the point group does not show. So they can end on a saddle point.
        """
        here, agree = self.point, self._runtime.ranks.agree
        if not free_rotations(here.spaces).any():
            return False
        residual = _PROBE * TUNING.casscf_relative_residual
        with self._runtime.timing("Orbital steps"), self._runtime.threads.lent_to_blas():
            hessian, model = self._model()
            diagonal = hessian.diagonal
            start = np.random.default_rng(0).normal(size=len(diagonal)) / diagonal
            _, start = lowest_curvature(model, diagonal, start, TUNING.casscf_soft_products)
        if not here.states.is_complete:
            here = here.with_states(here.states.with_integrals(here.transformed.active, residual))

        def exact(vector: Floats) -> Floats:
            length = _PROBE / float(np.linalg.norm(vector))
            there = here.rotated(hessian.matrix(length * vector), residual)
            return agree(hessian.vector(there.fock.gradient - here.fock.gradient)) / length

        products = TUNING.casscf_saddle_products
        curvature, direction = agree(lowest_curvature(exact, diagonal, start, products, agree))
        if curvature > -TUNING.casscf_negative_curvature:
            return False
        angles = hessian.matrix(direction / np.linalg.norm(direction))
        for length in TUNING.casscf_saddle_steps:
            there = here.rotated(length * angles, residual)
            if there.energy < here.energy - min_gain:
                self.iterations, self._radius = self.iterations + 1, TUNING.casscf_first_radius
                self.move_to(there, "left a saddle point")
                return True
        return False

    def _model(self) -> tuple[OrbitalHessian, Product]:
        here = self.point
        hessian = OrbitalHessian(here.transformed, here.fock, here.rdms, self._runtime.threads)
        history = [(hessian.vector(step), hessian.vector(change)) for step, change in self._history]
        return hessian, with_ci_response(hessian, hessian.diagonal, history)

    def _try_step(self, angles: Floats) -> bool:
        """Take it unless the energy would rise, and adjust the radius to how well it went."""
        here, expected, length = self.point, self.expected_gain, np.linalg.norm(angles) / 2**0.5
        residual = TUNING.casscf_relative_residual * min(here.gradient_norm, expected**0.5)
        there = here.rotated(angles, max(residual, _FINEST_RESIDUAL))
        self._history.append((angles, there.fock.gradient - there.fock_of(here.rdms).gradient))
        gain, rounding = here.energy - there.energy, _ROUNDING * abs(here.energy)
        if expected > 10 * rounding or gain < -rounding:
            if gain < expected / 4:
                self._radius = float(length) / 2
            elif gain > 0.7 * expected:
                self._radius = min(max(self._radius, 2 * float(length)), TUNING.casscf_max_radius)
        if gain >= -rounding:
            self.iterations += 1
            self.move_to(there, "")
        return gain >= -rounding
