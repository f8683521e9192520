"""The growing basis of Davidson-Liu, with its vector algebra spread over the threads."""

from __future__ import annotations

import numpy as np

from .._hamiltonian import Hamiltonian
from .._runtime import Floats, Runtime, add_combinations, overlaps, spans

_DEPENDENT = 1e-7  # a direction that loses all but this to orthogonalisation is dropped


class Subspace:
    """Orthonormal basis vectors V, their images HV, and the small matrix V H V^T."""

    def __init__(self, hamiltonian: Hamiltonian, runtime: Runtime, capacity: int) -> None:
        self._hamiltonian, self._threads, self._ranks = hamiltonian, runtime.threads, runtime.ranks
        self._basis = np.empty((capacity, hamiltonian.dimension))
        self._images = np.empty_like(self._basis)
        self._projected = np.zeros((0, 0))
        self._spans = spans(hamiltonian.dimension)
        self.capacity = capacity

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
        out, scaled = np.empty((len(values), self._basis.shape[1])), -values[:, None] * rotation

        def fill(span: slice) -> Floats:
            out[:, span] = 0.0
            add_combinations(rotation, self._images, out, span)
            add_combinations(scaled, self._basis, out, span)
            return np.diag(overlaps(out, out, span))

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
            border = self._overlaps(self._images[new], self._basis[: new.stop])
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

    def _overlaps(self, left: Floats, right: Floats) -> Floats:
        parts = self._threads.map(lambda span: overlaps(left, right, span), self._spans)
        return np.asarray(np.sum(parts, axis=0))

    def _combine(self, rotation: Floats, source: Floats, target: Floats) -> None:
        def fill(span: slice) -> None:
            target[: len(rotation), span] = rotation @ source[: rotation.shape[1], span]

        self._threads.map(fill, self._spans)

    def _orthonormalised(self, directions: Floats) -> tuple[Floats, float]:
        known = self._overlaps(directions, self._basis[: len(self)])

        def project(span: slice) -> Floats:
            add_combinations(-known, self._basis, directions, span)
            return overlaps(directions, directions, span)

        gram = np.sum(self._threads.map(project, self._spans), axis=0)
        lengths = np.sqrt(np.diag(gram) + (known**2).sum(axis=1) + np.finfo(float).tiny)
        squares, axes = self._ranks.agree(np.linalg.eigh(gram / np.outer(lengths, lengths)))
        useful = squares > _DEPENDENT**2
        rotation = (axes[:, useful] / np.sqrt(squares[useful])).T / lengths
        self._combine(rotation, directions, directions)
        return directions[: len(rotation)], float(np.sqrt(squares[useful].min(initial=1.0)))
