"""The block Davidson-Liu eigensolver.

A dense block over the lowest determinants gives both the guess and the preconditioner. Beyond the
roots asked for, a few guard roots are refined until they can no longer fall below those. Without
them, a state of a hidden symmetry that the guess puts too high would be missed.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ._errors import ConvergenceError
from ._events import Iteration
from ._hamiltonian import Hamiltonian
from ._runtime import Runtime
from ._threads import Threads, even_slices
from ._typing import Floats, Ints

DENSE_LIMIT = 300  # a matrix this small is diagonalised outright
_GUARD_WINDOW = 0.15  # Eh; correlation outside the dense block seldom shifts a state by more
_MOST_GUARDS = 3
_SMALLEST_DENOMINATOR = 0.05  # Eh
_DEPENDENT = 1e-7  # a direction that loses all but this to orthogonalisation is dropped


class Eigenpairs(NamedTuple):
    values: Floats
    vectors: Floats  # [root, dimension]


def most_tracked(num_roots: int) -> int:
    """The roots and their guards."""
    return num_roots + _MOST_GUARDS + num_roots // 2


def subspace_range(num_roots: int) -> tuple[int, int]:
    """The fewest basis vectors that the solver can work with, and the most that it can use."""
    return 3 * most_tracked(num_roots), 8 + 4 * most_tracked(num_roots)


class Davidson:
    """Finds the lowest eigenpairs of a Hamiltonian, and can be asked again for more."""

    def __init__(
        self, hamiltonian: Hamiltonian, runtime: Runtime, *, tolerance: float, maxiter: int
    ) -> None:
        self._hamiltonian, self._runtime = hamiltonian, runtime
        self._tolerance, self._maxiter = tolerance, maxiter
        self._chosen: Ints = np.empty(0, dtype=np.int64)

    def solve(
        self,
        num_roots: int,
        *,
        subspace_size: int,
        guess: Floats | None = None,
        on_iteration: Callable[[Callable[[], Floats]], None] = lambda vectors: None,
    ) -> Eigenpairs:
        """At least `num_roots` lowest pairs: any guard that is degenerate with the last comes too.

        `on_iteration` gets a function that returns the current vectors.
        """
        hamiltonian, ranks = self._hamiltonian, self._runtime.ranks
        self._diagonalise_block(num_roots)
        if len(self._chosen) == hamiltonian.dimension:
            count = int(
                np.searchsorted(self._block.values, self._block.values[num_roots - 1] + 1e-6)
            )
            return Eigenpairs(self._block.values[:count], self._block.vectors[:count])

        highest = self._block.values[num_roots - 1] + _GUARD_WINDOW
        tracked = int(np.searchsorted(self._block.values, highest))
        tracked = min(max(tracked, num_roots + 1), most_tracked(num_roots))
        subspace = _Subspace(hamiltonian, self._runtime, subspace_size)
        if guess is not None:
            subspace.extend(guess[:tracked].copy())
        start = np.zeros((tracked, hamiltonian.dimension))
        start[:, self._chosen] = self._block.vectors[:tracked]
        subspace.extend(start)
        del start

        previous = np.zeros((0, 0))
        settled = np.zeros(tracked, dtype=bool)
        norms = np.full(tracked, np.inf)
        for number in range(1, self._maxiter + 1):
            values, rotation = subspace.ritz_pairs(tracked)
            # Roots can change places, so the settled ones are looked at again before the end.
            for roots in (np.flatnonzero(~settled), np.flatnonzero(settled)):
                residuals, norms[roots] = subspace.residuals(values[roots], rotation[roots])
                converged = norms < self._tolerance
                settled = converged | (values - norms > values[num_roots - 1])
                if not settled[roots].all():
                    break
            energy = hamiltonian.lowest_energy + values[num_roots - 1]
            self._runtime.report(Iteration(number, energy, norms[:num_roots].max(), len(subspace)))
            if settled.all():
                count = tracked if converged.all() else int(np.argmin(converged))
                return Eigenpairs(values[:count], subspace.vectors(rotation[:count]))
            on_iteration(lambda kept=rotation: subspace.vectors(kept))  # type: ignore[misc]

            open_roots = ~settled[roots]
            corrections = residuals if open_roots.all() else residuals[open_roots]
            self._precondition(corrections, values[roots[open_roots]], values[0])
            if len(subspace) + len(corrections) > subspace_size:
                earlier = np.zeros((len(previous), len(subspace)))
                earlier[:, : previous.shape[1]] = previous
                rotation = subspace.restart(rotation, earlier[~settled[: len(earlier)]])
            previous = rotation
            if not ranks.agree(subspace.extend(corrections)):
                break
        raise ConvergenceError(
            f"Davidson-Liu did not converge in {number} iterations: the residual is "
            f"{norms[~settled].max():.1e}, not {self._tolerance:.1e}. Raise MAXITER.",
            number,
        )

    def _diagonalise_block(self, num_roots: int) -> None:
        dimension = self._hamiltonian.dimension
        size = min(
            max(DENSE_LIMIT, min(int(0.6 * dimension**0.5), 1200), 12 * num_roots), dimension
        )
        if size > len(self._chosen):
            chosen, dense = self._hamiltonian.principal_block(size)
            values, vectors = np.linalg.eigh(dense)
            self._chosen, self._block = self._runtime.ranks.agree(
                (chosen, Eigenpairs(values, vectors.T.copy()))
            )

    def _precondition(self, residuals: Floats, values: Floats, lowest: float) -> None:
        """Divide by |H_0 - value| in place. Kept positive, the step can never stall."""
        block, diagonal = self._block, self._hamiltonian.diagonal
        # The block lacks correlation, which lowers all of its low states by about as much.
        shifted = block.values - (block.values[0] - lowest)
        inner = residuals[:, self._chosen] @ block.vectors.T
        inner /= np.maximum(np.abs(shifted - values[:, None]), _SMALLEST_DENOMINATOR)

        def divide(span: slice) -> None:
            gaps = np.abs(diagonal[span] - values[:, None])
            residuals[:, span] /= np.maximum(gaps, _SMALLEST_DENOMINATOR, out=gaps)

        self._runtime.threads.map(divide, _spans(len(diagonal)))
        residuals[:, self._chosen] = inner @ block.vectors


def _spans(dimension: int) -> list[slice]:
    return even_slices(dimension, 24_576)


def _overlaps(threads: Threads, left: Floats, right: Floats) -> Floats:
    parts = threads.map(lambda span: left[:, span] @ right[:, span].T, _spans(left.shape[1]))
    return np.asarray(np.sum(parts, axis=0))


class _Subspace:
    """Orthonormal basis vectors V, their images HV, and the small matrix V H V^T."""

    def __init__(self, hamiltonian: Hamiltonian, runtime: Runtime, capacity: int) -> None:
        self._hamiltonian, self._threads, self._ranks = hamiltonian, runtime.threads, runtime.ranks
        self._basis = np.empty((capacity, hamiltonian.dimension))
        self._images = np.empty_like(self._basis)
        self._projected = np.zeros((0, 0))
        self._spans = _spans(hamiltonian.dimension)

    def __len__(self) -> int:
        return len(self._projected)

    def ritz_pairs(self, count: int) -> tuple[Floats, Floats]:
        values, vectors = self._ranks.agree(np.linalg.eigh(self._projected))
        return values[:count], vectors.T[:count].copy()

    def vectors(self, rotation: Floats) -> Floats:
        out = np.empty((len(rotation), self._basis.shape[1]))
        self._combine(rotation, self._basis, out)
        return out

    def residuals(self, values: Floats, rotation: Floats) -> tuple[Floats, Floats]:
        basis, images = self._basis[: len(self)], self._images[: len(self)]
        out, scaled = np.empty((len(values), basis.shape[1])), values[:, None] * rotation

        def fill(span: slice) -> Floats:
            part = np.subtract(
                rotation @ images[:, span], scaled @ basis[:, span], out=out[:, span]
            )
            return np.asarray(np.einsum("ij,ij->i", part, part))

        squares = np.sum(self._threads.map(fill, self._spans), axis=0)
        return out, self._ranks.agree(np.sqrt(squares))

    def extend(self, directions: Floats) -> int:
        """Add what is new in some directions, which are overwritten. Returns how many are."""
        old = len(self)
        for _ in range(3):
            directions, kept_fraction = self._orthonormalised(directions)
            if kept_fraction > 0.1:  # no digits were lost, so another pass would change nothing
                break
        new = slice(old, old + len(directions))
        if len(directions):
            self._basis[new] = directions
            self._hamiltonian.apply(self._basis[new], self._images[new])
            self._projected = np.pad(self._projected, (0, len(directions)))
            border = _overlaps(self._threads, self._images[new], self._basis[: new.stop])
            self._projected[new], self._projected[:, new] = border, border.T
        return len(directions)

    def restart(self, current: Floats, earlier: Floats) -> Floats:
        """Shrink to the current and the earlier Ritz vectors; return the former's new rotation.

        Together they hold the direction of the last step, so convergence hardly slows.
        """
        kept = self._ranks.agree(np.linalg.qr(np.vstack([current, earlier]).T)[0].T.copy())
        self._combine(kept, self._basis, self._basis)
        self._combine(kept, self._images, self._images)
        self._projected = kept @ self._projected @ kept.T
        return current @ kept.T

    def _combine(self, rotation: Floats, source: Floats, target: Floats) -> None:
        def fill(span: slice) -> None:
            target[: len(rotation), span] = rotation @ source[: rotation.shape[1], span]

        self._threads.map(fill, self._spans)

    def _orthonormalised(self, directions: Floats) -> tuple[Floats, float]:
        basis = self._basis[: len(self)]
        overlaps = _overlaps(self._threads, directions, basis)

        def project(span: slice) -> Floats:
            part = directions[:, span]
            part -= overlaps @ basis[:, span]
            return part @ part.T

        gram = np.sum(self._threads.map(project, self._spans), axis=0)
        lengths = np.sqrt(np.diag(gram) + (overlaps**2).sum(axis=1) + np.finfo(float).tiny)
        squares, axes = self._ranks.agree(np.linalg.eigh(gram / np.outer(lengths, lengths)))
        useful = squares > _DEPENDENT**2
        rotation = (axes[:, useful] / np.sqrt(squares[useful])).T / lengths
        self._combine(rotation, directions, directions)
        return directions[: len(rotation)], float(np.sqrt(squares[useful].min(initial=1.0)))
