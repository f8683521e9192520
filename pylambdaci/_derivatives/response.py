"""The response of one root to a change of the integrals, from which its derivatives are made.

With H(x) over fixed determinants, and c an eigenvector of H(0),

    dE/dx     = <c|dH/dx|c>
    d2E/dx dy = <c|d2H/dx dy|c> + 2 <dc/dx|dH/dy|c>,   (H - E) dc/dx = -(dH/dx - dE/dx) c.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._determinants import Space
from .._hamiltonian import Hamiltonian
from .._integrals import PackedIntegrals
from .._problem import Options
from .._rdm import averaged_rdms
from .._runtime import Floats, InputError, Runtime

_STEP = 1e-6  # smoothing makes H nonlinear in the integrals, so dH/dx is a finite difference
_LEAST_GAP = 0.1  # Eh, in the preconditioner
_FASTEST_CHANGE = 50.0  # a larger norm of dc/dx means that two roots cross
_VECTORS = 24  # what the iterations and the products hold, in vectors


class CIVector(NamedTuple):
    """One root."""

    space: Space
    vector: Floats

    def within(self, larger: Space) -> CIVector:
        return CIVector(larger, larger.embed(self.space.listing(), self.vector[None])[0])


class Change(NamedTuple):
    """The first derivatives of a root. Both vectors are orthogonal to it."""

    energy: float
    vector: Floats
    coupling: Floats  # dH/dx c


def combined(*terms: tuple[float, PackedIntegrals]) -> PackedIntegrals:
    """A weighted sum of integrals that are laid out alike."""
    total = terms[0][1]._replace(
        constant=0.0,
        one_body=np.zeros_like(terms[0][1].one_body),
        two_body=np.zeros_like(terms[0][1].two_body),
    )
    for weight, term in terms:
        total.one_body[:] += weight * term.one_body
        total.two_body[:] += weight * term.two_body
    return total._replace(constant=sum(weight * term.constant for weight, term in terms))


class Expectation:
    """<c|H|c> for any integrals of one layout. The RDMs are made once."""

    def __init__(self, state: CIVector, options: Options, runtime: Runtime) -> None:
        self._state, self._options, self._runtime = state, options, runtime
        self._rdms: PackedIntegrals | None = None

    def __call__(self, integrals: PackedIntegrals) -> float:
        (space, vector), options = self._state, self._options
        if options.smooth_lambda is not None:  # H is then not linear in the integrals
            hamiltonian = _hamiltonian(space, integrals, options, self._runtime)
            vector = hamiltonian.contract(vector[None])[0]
            return float(vector @ hamiltonian.times(vector)) + hamiltonian.lowest_energy
        if self._rdms is None:
            self._rdms = averaged_rdms(
                space,
                vector[None],
                integrals,
                self._runtime,
                spin_flip=_uses_spin_flip(space, options),
            )
        one = np.vdot(self._rdms.one_body, integrals.one_body)
        return float(one + self._rdms.two_body @ integrals.two_body) + integrals.constant


class Response:
    """The first-order equations of one root, which share one stored H."""

    def __init__(
        self, state: CIVector, integrals: PackedIntegrals, options: Options, runtime: Runtime
    ) -> None:
        self._space, self._integrals = state.space, integrals
        self._options, self._runtime = options, runtime
        self._hamiltonian = hamiltonian = _hamiltonian(state.space, integrals, options, runtime)
        held = 2 * hamiltonian.workspace_bytes + 8 * _VECTORS * len(state.space)
        hamiltonian.store(int(0.7 * (runtime.free_bytes - held - 4 * integrals.two_body.nbytes)))
        self._vector = hamiltonian.contract(state.vector[None])[0]
        self._image = hamiltonian.times(self._vector)
        self._level = float(self._vector @ self._image)
        self.energy = self._level + hamiltonian.lowest_energy

    def to(self, slope: PackedIntegrals) -> Change:
        """`slope` holds the derivatives of the integrals."""
        from scipy.sparse.linalg import LinearOperator, minres  # slow to import, and rarely needed

        hamiltonian, root = self._hamiltonian, self._vector
        displaced = combined((1.0, self._integrals), (_STEP, slope))
        other = _hamiltonian(self._space, displaced, self._options, self._runtime)
        coupling: Floats = (other.times(root) - self._image) / _STEP
        energy = root @ coupling + (other.lowest_energy - hamiltonian.lowest_energy) / _STEP
        gaps = np.maximum(np.abs(hamiltonian.diagonal - self._level), _LEAST_GAP)

        def outside(vector: Floats) -> Floats:
            return np.asarray(vector - root * (root @ vector))

        def shifted(vector: Floats) -> Floats:
            """H - E, with the root itself moved away from zero."""
            inner = outside(vector)
            return outside(hamiltonian.times(inner) - self._level * inner) + vector - inner

        coupling, shape = outside(coupling), (len(root), len(root))
        # Unlike conjugate gradients, MINRES allows for the states below an excited root.
        vector, failed = minres(
            LinearOperator(shape, shifted, dtype=float),
            -coupling,
            M=LinearOperator(shape, lambda residual: residual / gaps, dtype=float),
            maxiter=self._options.maxiter,
        )
        if failed or np.linalg.norm(vector) > _FASTEST_CHANGE:
            raise InputError(
                "The followed root mixes with another as soon as the atoms move, so its energy "
                "has no second derivative here. Move away from the degeneracy."
            )
        return Change(float(energy), *hamiltonian.expand(np.array([outside(vector), coupling])))


def _hamiltonian(
    space: Space, integrals: PackedIntegrals, options: Options, runtime: Runtime
) -> Hamiltonian:
    start, stop = options.smooth_lambda, options.lambda_
    return Hamiltonian(
        space,
        integrals,
        runtime,
        spin_flip=_uses_spin_flip(space, options),
        smoothing=None if start is None or stop is None else (start, stop),
    )


def _uses_spin_flip(space: Space, options: Options) -> bool:
    return space.has_spin_flip and options.multiplicity != 0
