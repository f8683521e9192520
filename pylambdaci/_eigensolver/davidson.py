"""The block Davidson-Liu eigensolver.

A dense block of H over the lowest determinants gives both the guess and the preconditioner. The
block can put states in the wrong order, and one of a hidden symmetry would then never be reached.
So the block's next states are carried as guard roots, a few at a time. Each is refined until it can
no longer fall below the roots asked for.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._hamiltonian import Operator
from .._problem import TUNING
from .._runtime import (
    ConvergenceError,
    Floats,
    Ints,
    Iteration,
    Runtime,
    Span,
    StoppedError,
    TimeLimitError,
    over,
    parallel,
)
from .subspace import Subspace

DEGENERATE = 1e-9  # Eh

# Called in each iteration, with a function that returns the current vectors.
Listener = Callable[[Callable[[], Floats]], None]


class Eigenpairs(NamedTuple):
    values: Floats
    vectors: Floats  # [root, dimension]


class Tolerance(NamedTuple):
    """Residual norms. If the iterations run out before the `target`, the `required` one will do."""

    target: float
    required: float


def most_tracked(num_roots: int) -> int:
    """The number of roots and guard roots that are refined together."""
    return num_roots + TUNING.davidson_guard_roots + num_roots // 2


def subspace_range(num_roots: int) -> tuple[int, int]:
    """The fewest basis vectors that the solver can work with, and the most that it can use."""
    return 3 * most_tracked(num_roots), 8 + 4 * most_tracked(num_roots)


def block_size(dimension: int, num_roots: int) -> int:
    """The size of the dense block. If that is the dimension, H is diagonalised outright."""
    usual = min(max(int(0.6 * dimension**0.5), TUNING.min_dense_block), TUNING.max_dense_block)
    return min(max(usual, 12 * num_roots), dimension)


def block_bytes(dimension: int, num_roots: int) -> int:
    """What building and diagonalising the dense block takes."""
    return 48 * block_size(dimension, num_roots) ** 2


class Davidson:
    """Finds the lowest eigenpairs of a Hamiltonian, and can be asked again for more."""

    def __init__(
        self, hamiltonian: Operator, runtime: Runtime, maxiter: int, listener: Listener
    ) -> None:
        self._hamiltonian, self._runtime = hamiltonian, runtime
        self._maxiter, self._listener = maxiter, listener
        self._chosen: Ints = np.empty(0, dtype=np.int64)

    def solve(
        self, num_roots: int, *, tolerance: Tolerance, subspace_size: int, guess: Floats | None
    ) -> Eigenpairs:
        """At least `num_roots` lowest pairs: those that are degenerate with the last come too."""
        self._diagonalise_block(num_roots)
        levels, most = self._block.values, most_tracked(num_roots)
        if len(self._chosen) == self._hamiltonian.dimension:
            count = int(np.searchsorted(levels, levels[num_roots - 1] + DEGENERATE, side="right"))
            return Eigenpairs(levels[:count], self._block.vectors[:count])

        def within(window: float) -> int:
            return int(np.searchsorted(levels, levels[num_roots - 1] + window))

        subspace = Subspace(self._hamiltonian, self._runtime, subspace_size)
        tracked = tried = min(max(within(TUNING.max_davidson_window), num_roots + 1), most)
        if guess is not None:
            subspace.extend(guess[:most, self._hamiltonian.share].copy())
        subspace.extend(self._block_states(0, tried))
        numbers = itertools.count(1)
        while True:
            converge = functools.partial(self._converge, subspace, num_roots, tracked, numbers)
            try:
                values, rotation = converge(tolerance.target)
            except (StoppedError, TimeLimitError):
                raise
            except ConvergenceError:
                if tolerance.target >= tolerance.required:
                    raise
                tolerance = Tolerance(tolerance.required, tolerance.required)
                values, rotation = converge(tolerance.required)
            gain = (levels[:num_roots] - values[:num_roots]).max()
            window = max(TUNING.davidson_window_fraction * gain, TUNING.min_davidson_window)
            guard_roots = within(min(window, TUNING.max_davidson_window))
            if tried >= guard_roots:
                return Eigenpairs(values, subspace.vectors(rotation))
            # The old guard roots must go, or they would hide the new ones among the Ritz values.
            kept = rotation[: most - 1]
            subspace.restart(kept, kept[:0])
            following = min(tried + most - len(kept), guard_roots)
            subspace.extend(self._block_states(tried, following))
            tracked, tried = len(subspace), following

    def _converge(
        self,
        subspace: Subspace,
        num_roots: int,
        tracked: int,
        numbers: Iterator[int],
        tolerance: float,
    ) -> tuple[Floats, Floats]:
        """Return the Ritz values and vectors of the roots and of any converged guard roots."""
        previous: Floats = np.zeros((0, 0))
        norms = np.full(tracked, np.inf)
        settled = np.zeros(tracked, dtype=bool)
        for number in itertools.islice(numbers, self._maxiter):
            values, rotation = subspace.ritz_pairs(tracked)
            # Roots can change places, so the settled ones are looked at again before the end.
            for roots in (np.flatnonzero(~settled), np.flatnonzero(settled)):
                residuals, norms[roots] = subspace.residuals(values[roots], rotation[roots])
                converged = norms < tolerance
                fall = np.minimum(norms, TUNING.ritz_fall_factor * norms**2)
                settled = converged | (values - fall > values[num_roots - 1] + DEGENERATE)
                if not settled[roots].all():
                    break
            energy = self._hamiltonian.lowest_energy + values[num_roots - 1]
            self._runtime.report(Iteration(number, energy, norms[:num_roots].max(), len(subspace)))
            if settled.all():
                count = tracked if converged.all() else int(np.argmin(converged))
                return values[:count], rotation[:count]
            self._listener(functools.partial(subspace.vectors, rotation))

            is_open = ~settled[roots]
            corrections = residuals if is_open.all() else residuals[is_open]
            self._precondition(corrections, values[roots[is_open]], values[0])
            if len(subspace) + len(corrections) > subspace.capacity:
                earlier = np.zeros((len(previous), len(subspace)))
                earlier[:, : previous.shape[1]] = previous
                earlier = earlier[~settled[: len(earlier)]]
                # In a dense spectrum the next states would have to be found again and again.
                spare = max(subspace.capacity - tracked - len(earlier) - len(corrections), 0)
                kept = subspace.ritz_pairs(tracked + spare // 2)[1]
                rotation = subspace.restart(kept, earlier)[:tracked]
            previous = rotation
            if not subspace.extend(corrections):
                break
        raise ConvergenceError(
            f"Davidson-Liu did not converge in {number} iterations: the residual is "
            f"{norms[~settled].max():.1e}, not {tolerance:.1e}. Raise MAXITER.",
            number,
        )

    def _diagonalise_block(self, num_roots: int) -> None:
        size = block_size(self._hamiltonian.dimension, num_roots)
        if size > len(self._chosen):
            chosen, dense = self._hamiltonian.principal_block(size)
            values, vectors = np.linalg.eigh(dense)
            block = Eigenpairs(values, vectors.T.copy())
            self._chosen, self._block = self._runtime.ranks.agree((chosen, block))

    def _block_states(self, first: int, last: int) -> Floats:
        share, (places, vectors) = self._hamiltonian.share, self._own_part_of_block()
        states = np.zeros((last - first, share.stop - share.start))
        states[:, places] = vectors[first:last]
        return states

    def _own_part_of_block(self) -> tuple[Ints, Floats]:
        """Where the block lies in this rank's share of a vector, and that part of its vectors."""
        share = self._hamiltonian.share
        own = slice(*np.searchsorted(self._chosen, [share.start, share.stop]))
        return self._chosen[own] - share.start, self._block.vectors[:, own]

    def _precondition(self, residuals: Floats, values: Floats, lowest: float) -> None:
        """Divide by |H_0 - value| in place. Kept positive, the step can never stall."""
        block, (places, vectors) = self._block, self._own_part_of_block()
        # The correlation that the block lacks lowers all of its low states about equally.
        gain = block.values[0] - lowest
        blur = max(TUNING.block_denominator_factor * gain, TUNING.min_denominator)
        inner = residuals[:, places] @ vectors.T
        self._hamiltonian.vector_ranks.sum_in_place(inner)
        inner /= np.maximum(np.abs(block.values - gain - values[:, None]), blur)
        self._divide_by_gaps(residuals, values, TUNING.min_denominator)
        residuals[:, places] = inner @ vectors

    def _divide_by_gaps(self, residuals: Floats, values: Floats, least: float) -> None:
        diagonal = self._hamiltonian.diagonal[self._hamiltonian.share]
        _divide(over(len(diagonal), len(values) / 2), residuals, values, diagonal, least)


@parallel
def _divide(span: Span, residuals: Floats, values: Floats, diagonal: Floats, least: float) -> None:
    """residuals[k, i] /= max(|diagonal[i] - values[k]|, least)."""
    for root in range(len(values)):
        residual, value = residuals[root], values[root]
        for index in range(np.uint64(span.first), np.uint64(span.last)):
            residual[index] /= max(abs(diagonal[index] - value), least)
