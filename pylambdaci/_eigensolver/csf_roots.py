"""The lowest roots in a spin-complete space, solved in the basis of its CSFs."""

from __future__ import annotations

import dataclasses
import itertools

import numpy as np

from .._determinants import CsfBlock, Space, csf_blocks
from .._hamiltonian import CsfHamiltonian, Hamiltonian
from .._problem import TUNING
from .._runtime import Floats, take
from .budget import index_bytes
from .davidson import DEGENERATE, Davidson, Eigenpairs, Listener, Tolerance
from .roots import Roots, RootSolver, fix_signs
from .subspace import Subspace


@dataclasses.dataclass(frozen=True)
class CsfSolver(RootSolver):
    def functions(self, space: Space) -> list[CsfBlock]:
        """Build the CSFs of a space once, for several calls of `lowest`."""
        with self.runtime.timing("Hamiltonian"):
            spin_flip = self._uses_spin_flip(space)
            return [] if self.sector.any_spin else csf_blocks(space, spin_flip=spin_flip)

    def lowest(
        self,
        space: Space,
        count: int,
        *,
        tolerance: float,
        guess: Floats | None = None,
        functions: list[CsfBlock] | None = None,
        listener: Listener = lambda vectors: None,
    ) -> Roots:
        """The `count` lowest roots, or all if there are fewer.

        A guess is refined without guard roots, so a lower state that it lacks is not looked for.
        """
        runtime, maxiter = self.runtime, self.options.maxiter
        with runtime.holding(index_bytes(space) + (0 if guess is None else guess.nbytes)):
            hamiltonian = self._csf_hamiltonian(
                space, functions or self.functions(space), _precision(len(space), tolerance)
            )
            count = min(count, hamiltonian.dimension)
            size = self._divide_memory(hamiltonian, count, len(space))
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

    def _csf_hamiltonian(
        self, space: Space, functions: list[CsfBlock], precision: type = np.float64
    ) -> Hamiltonian:
        if not functions:
            return self._hamiltonian(space)
        with self.runtime.timing("Hamiltonian"):
            spin_flip = self._uses_spin_flip(space)
            return CsfHamiltonian(
                space,
                self.integrals,
                self.runtime,
                functions,
                spin_flip=spin_flip,
                precision=precision,
            )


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
