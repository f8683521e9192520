"""The growing basis of Davidson-Liu, with its vector algebra divided among ranks and threads."""

from __future__ import annotations

import numpy as np

from .._hamiltonian import Operator
from .._runtime import Floats, Runtime, add_combinations, overlaps, recombine

_DEPENDENT = 1e-7  # a direction that loses all but this to orthogonalisation is dropped


class Subspace:
    """Orthonormal basis vectors V, their images HV, and the small matrix V H V^T.

    Directions and residuals are this rank's `Operator.share` of them.
    """

    def __init__(self, hamiltonian: Operator, runtime: Runtime, capacity: int) -> None:
        self._hamiltonian, self._ranks = hamiltonian, runtime.ranks
        length = hamiltonian.share.stop - hamiltonian.share.start
        self._basis = np.empty((capacity, length))
        self._images = np.empty_like(self._basis)
        self._projected = np.zeros((0, 0))
        self.capacity = capacity

    def __len__(self) -> int:
        return len(self._projected)

    def ritz_pairs(self, count: int) -> tuple[Floats, Floats]:
        values, vectors = self._ranks.agree(np.linalg.eigh(self._projected))
        return values[:count], vectors.T[:count].copy()

    def vectors(self, rotation: Floats) -> Floats:
        """Whole vectors, on every rank."""
        out = np.empty((len(rotation), self._basis.shape[1]))
        recombine(rotation, self._basis, out)
        return self._hamiltonian.vector_ranks.join_shares(out, self._hamiltonian.dimension)

    def residuals(self, values: Floats, rotation: Floats) -> tuple[Floats, Floats]:
        out = np.empty((len(values), self._basis.shape[1]))
        recombine(rotation, self._images, out)
        add_combinations(-values[:, None] * rotation, self._basis, out)
        return out, self._ranks.agree(np.sqrt(self._overlaps(out, out).diagonal()))

    def extend(self, directions: Floats) -> int:
        """Add what is new in some directions, which are overwritten. Returns how many are."""
        old = len(self)
        for _ in range(3):
            directions, kept_fraction = self._orthonormalised(directions)
            if kept_fraction > 0.1:  # no digits were lost, so another pass would change nothing
                break
        new = slice(old, old + len(directions))
        if len(directions):
            self._hamiltonian.apply_to_shares(self._basis[new], self._images[new])
            earlier, self._projected = self._projected, np.empty((new.stop, new.stop))
            self._projected[:old, :old] = earlier
            border = self._overlaps(self._images[new], self._basis[: new.stop])
            self._projected[new], self._projected[:, new] = border, border.T
        return len(directions)

    def restart(self, current: Floats, earlier: Floats) -> Floats:
        """Shrink to the current and the earlier Ritz vectors; return the former's new rotation.

        Together they hold the direction of the last step, so convergence hardly slows.
        """
        kept = self._ranks.agree(np.linalg.qr(np.vstack([current, earlier]).T)[0].T.copy())
        recombine(kept, self._basis, self._basis)
        recombine(kept, self._images, self._images)
        self._projected = kept @ self._projected @ kept.T
        return current @ kept.T

    def _overlaps(self, left: Floats, right: Floats) -> Floats:
        total = overlaps(left, right)
        self._hamiltonian.vector_ranks.sum_in_place(total)
        return total

    def _orthonormalised(self, directions: Floats) -> tuple[Floats, float]:
        """The result follows the basis vectors, in the room that is kept for them."""
        known = self._overlaps(directions, self._basis[: len(self)])
        add_combinations(-known, self._basis, directions)
        gram = self._overlaps(directions, directions)
        lengths = np.sqrt(np.diag(gram) + (known**2).sum(axis=1) + np.finfo(float).tiny)
        squares, axes = self._ranks.agree(np.linalg.eigh(gram / np.outer(lengths, lengths)))
        useful = squares > _DEPENDENT**2
        rotation = (axes[:, useful] / np.sqrt(squares[useful])).T / lengths
        new = self._basis[len(self) : len(self) + len(rotation)]
        recombine(rotation, directions, new)
        return new, float(np.sqrt(squares[useful].min(initial=1.0)))
