"""The lowest roots in a spin-complete space, solved in the basis of its CSFs."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
from typing import TypeVar

import numpy as np

from .._csf_hamiltonian import DirectCsfHamiltonian, StoredCsfHamiltonian
from .._determinants import Space
from .._hamiltonian import Operator
from .._problem import TUNING
from .._runtime import Floats, TooLargeError, take
from .budget import index_bytes
from .davidson import DEGENERATE, Davidson, Eigenpairs, Listener, Tolerance
from .roots import Roots, RootSolver, fix_signs
from .subspace import Subspace

_Kind = TypeVar("_Kind", bound=Operator)


@dataclasses.dataclass(frozen=True)
class CsfSolver(RootSolver):
    def lowest(
        self,
        space: Space,
        count: int,
        *,
        tolerance: float,
        guess: Floats | None = None,
        listener: Listener = lambda vectors: None,
    ) -> Roots:
        """The `count` lowest roots, or all if there are fewer.

        A guess is refined without guard roots, so a lower state that it lacks is not looked for.
        """
        runtime, maxiter = self.runtime, self.options.maxiter
        with runtime.holding(space.nbytes + (0 if guess is None else guess.nbytes)):
            hamiltonian, size = self._prepared(space, count, _precision(len(space), tolerance))
            count = min(count, hamiltonian.dimension)
            start = None if guess is None else hamiltonian.contract(guess)
            with runtime.timing("Davidson-Liu"):
                pairs = None
                if start is not None and hamiltonian.dimension > TUNING.min_csfs_per_root * count:
                    refiner = _DiagonalDavidson(hamiltonian, runtime, maxiter, listener)
                    pairs = refiner.follow(start[:count], tolerance, size)
                if pairs is None or len(pairs.values) < count:
                    limits = Tolerance(tolerance, tolerance)
                    davidson = Davidson(hamiltonian, runtime, maxiter, listener)
                    pairs = davidson.solve(count, tolerance=limits, subspace_size=size, guess=start)
                if self.sector.any_spin or (np.diff(pairs.values) <= DEGENERATE).any():
                    return take(self._with_spin(space, hamiltonian, pairs), np.arange(count))
                spin, vectors = (space.electrons[0] - space.electrons[1]) / 2, pairs.vectors[:count]
                fix_signs(vectors)
                energies = pairs.values[:count] + hamiltonian.lowest_energy
                return Roots(
                    energies, np.full(count, spin * (spin + 1)), hamiltonian.expand(vectors)
                )

    def _prepared(self, space: Space, count: int, precision: type) -> tuple[Operator, int]:
        """The fastest form of H that fits, and the size of the subspace that it leaves room for."""
        runtime, spin_flip = self.runtime, self._uses_spin_flip(space)
        problem, ranks = (space, self.integrals, runtime), runtime.ranks

        def fitted(own: _Kind, held: int) -> tuple[_Kind, int]:
            with runtime.holding(held):
                return own, self._divide_memory(own, min(count, own.dimension), len(space))

        def stored() -> tuple[StoredCsfHamiltonian, int]:
            with runtime.holding(indices), runtime.timing("Hamiltonian"):
                own = StoredCsfHamiltonian(*problem, spin_flip=spin_flip, precision=precision)
            return fitted(own, indices)

        indices = index_bytes(space) - space.nbytes
        if self.sector.any_spin:
            return fitted(self._hamiltonian(space), indices)
        if (
            TUNING.min_stored_bytes * len(space)
            < min(ranks.gather(runtime.free_bytes)) * ranks.size
        ):
            with contextlib.suppress(TooLargeError):
                found = stored()
                if found[0].stored_fraction >= TUNING.min_stored_fraction:
                    return found
                del found
        with contextlib.suppress(TooLargeError), runtime.timing("Hamiltonian"):
            return fitted(DirectCsfHamiltonian(*problem, spin_flip=spin_flip), 0)
        return stored()  # as far as it fits, which can be not at all


def _precision(size: int, tolerance: float) -> type:
    """Rounding H to single precision moves an energy by about 1e-8 Eh, and saves memory."""
    is_large = size >= TUNING.min_single_precision_size
    is_loose = tolerance >= TUNING.min_single_precision_residual
    return np.float32 if is_large and is_loose else np.float64


class _DiagonalDavidson(Davidson):
    """Davidson-Liu from a good guess, with a diagonal preconditioner and no dense block."""

    def follow(self, guess: Floats, tolerance: float, subspace_size: int) -> Eigenpairs | None:
        """Refine the guess. Returns None if its vectors are linearly dependent."""
        subspace, count = Subspace(self._hamiltonian, self._runtime, subspace_size), len(guess)
        if subspace.extend(guess[:, self._hamiltonian.share].copy()) < count:
            return None
        values, rotation = self._converge(subspace, count, count, itertools.count(1), tolerance)
        return Eigenpairs(values, subspace.vectors(rotation))

    def _precondition(self, residuals: Floats, values: Floats, lowest: float) -> None:
        self._divide_by_gaps(residuals, values, TUNING.min_csf_denominator)
