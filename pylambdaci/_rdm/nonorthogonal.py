"""The transition 1-RDM between two states whose determinants stand in different orbitals.

With the coefficients as matrices over alpha and beta strings, <A|B> is the sum of the elements of
A * (O_alpha B O_beta^T), where O holds the overlaps of the strings. The cost is that of the pairs
of strings. If there are too many, those in which both strings are unimportant are left out.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._determinants import Space
from .._runtime import Floats, Ints, Threads, even_slices
from .string_overlaps import ThoulessStrings

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

_PAIRS_PER_TASK = 200_000
_STRINGS_PER_TASK = 256
_DETERMINANTS_AT_ONCE = 4096


class StringMatrix(NamedTuple):
    """A state, or a part of one, with its strings in order of falling weight."""

    alpha: Ints  # [string, electron]
    beta: Ints
    coefficients: csr_matrix  # [alpha string, beta string]

    @classmethod
    def of(cls, space: Space, vector: Floats) -> StringMatrix:
        from scipy.sparse import csr_matrix  # slow to import

        def order(index: Ints) -> Ints:
            return np.argsort(-np.bincount(index, vector**2), kind="stable")

        alpha = order(space.alpha_index)
        beta = alpha if space.has_spin_flip else order(space.beta_index)
        places = np.argsort(alpha).take(space.alpha_index), np.argsort(beta).take(space.beta_index)
        matrix = csr_matrix((vector, places))
        return cls(space.alpha.occupied[alpha], space.beta.occupied[beta], matrix)

    @property
    def num_strings(self) -> int:
        return max(len(self.alpha), len(self.beta))

    @property
    def norm(self) -> float:
        return float(np.linalg.norm(self.coefficients.data))

    def within(self, count: int) -> StringMatrix:
        """The determinants whose two strings are both among the first so many."""
        return StringMatrix(
            self.alpha[:count], self.beta[:count], self.coefficients[:count, :count]
        )

    def beyond(self, count: int) -> StringMatrix:
        """All the other determinants."""
        first = self.coefficients[:count, :count]
        first.resize(self.coefficients.shape)
        return self._replace(coefficients=self.coefficients - first)

    def flipped(self) -> StringMatrix:
        return StringMatrix(self.beta, self.alpha, self.coefficients.T.tocsr())

    def spin_flip_parity(self) -> int:
        """1 or -1 if exchanging alpha and beta keeps the state or changes its sign, and else 0."""
        if not np.array_equal(self.alpha, self.beta):
            return 0
        overlap = self.coefficients.multiply(self.coefficients.T).sum() / self.norm**2
        return round(overlap) if abs(overlap) > 1 - 1e-13 else 0


def nonorthogonal_rdms(
    bra: StringMatrix, ket: StringMatrix, overlap: Floats, most_pairs: float, threads: Threads
) -> tuple[Floats, float]:
    """[spin, p, q] = <bra| p+ q |ket>, with p among the bra's orbitals and q among the ket's.

    `overlap` is the orthogonal matrix <p|q>. The second result is a bound on the error of each
    element, which is zero if the states have no more than `most_pairs` pairs of strings.
    """
    sign = bra.spin_flip_parity() * ket.spin_flip_parity()

    def density(left: StringMatrix, right: StringMatrix) -> Floats:
        is_wide = left.num_strings <= right.num_strings
        rows, columns, between = (left, right, overlap) if is_wide else (right, left, overlap.T)
        alpha = _alpha_density(rows, columns, between, threads)
        beta = (
            sign * alpha
            if sign
            else _alpha_density(rows.flipped(), columns.flipped(), between, threads)
        )
        return np.array([alpha, beta] if is_wide else [alpha.T, beta.T])

    if bra.num_strings * ket.num_strings <= most_pairs:
        return density(bra, ket), 0.0
    # A few leading strings meet all those of the other state, and more meet as many.
    few = math.ceil(most_pairs / 2 / (bra.num_strings + ket.num_strings))
    many = math.ceil(math.sqrt(most_pairs / 2))
    bra_rest, ket_rest = bra.beyond(few), ket.beyond(few)
    total = density(bra.within(few), ket) + density(bra_rest, ket.within(few))
    total += density(bra_rest.within(many), ket_rest.within(many))
    bound = bra_rest.beyond(many).norm * ket_rest.norm + bra_rest.norm * ket_rest.beyond(many).norm
    return total, bound


def projected(state: StringMatrix, overlap: Floats, space: Space) -> Floats:
    """<state|I> for each determinant I of a space, with overlap[state's orbital, I's orbital]."""
    alpha = ThoulessStrings(state.alpha, overlap).overlaps(space.alpha.occupied).T.copy()
    beta = ThoulessStrings(state.beta, overlap).overlaps(space.beta.occupied)
    beta = (state.coefficients @ beta).T.copy()
    parts = [
        np.einsum("ia,ia->i", alpha[space.alpha_index[span]], beta[space.beta_index[span]])
        for span in even_slices(len(space), _DETERMINANTS_AT_ONCE)
    ]
    return np.concatenate(parts)


def _alpha_density(
    bra: StringMatrix, ket: StringMatrix, overlap: Floats, threads: Threads
) -> Floats:
    """[p, q] = <bra| p+ q |ket> of the alpha electrons. The bra should have the fewer strings."""
    spectators = np.empty((len(bra.beta), len(ket.beta)))
    size = min(1 + _PAIRS_PER_TASK // ket.num_strings, _STRINGS_PER_TASK)

    def fill(rows: slice) -> None:
        spectators[rows] = ThoulessStrings(bra.beta[rows], overlap).overlaps(ket.beta)

    def add(rows: slice, density: Floats) -> None:
        weights = ket.coefficients @ (bra.coefficients[rows] @ spectators).T
        density += ThoulessStrings(bra.alpha[rows], overlap).density(ket.alpha, weights.T.copy())

    threads.map(fill, even_slices(len(bra.beta), size))
    tasks = even_slices(len(bra.alpha), size)
    _, parts = threads.run(add, tasks, scratch=lambda: np.zeros(overlap.shape))
    return np.asarray(np.sum(parts, axis=0))
