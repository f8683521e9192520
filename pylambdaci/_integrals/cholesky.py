"""The Cholesky decomposition of integrals that can only be read in sequence, as from a file.

Each reading collects the rows of the orbital pairs with the largest remaining diagonal elements.
The pivots are chosen among those, so that a few readings give all the factors.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from .._problem import TUNING
from .._runtime import Floats, Ints, even_slices, kernel, release_pages
from .factors import BATCH, Factors, empty_factors, members
from .packed import orbital_pairs

# Each call yields all the unique (pq|rs) again, in batches of indices [integral, 4] and values.
Listing = Callable[[], Iterable[tuple[Ints, Floats]]]
Allocator = Callable[[int], Floats]


class _Block:
    """The decomposition over the pairs of one irrep: (pq|rs) = sum_Q L[Q, pq] L[Q, rs]."""

    def __init__(self, diagonal: Floats, allocate: Allocator) -> None:
        self.remainder, self._allocate = diagonal, allocate
        self.batches: list[Floats] = []  # of rows of L
        self.pivots: list[float] = []  # the remainder that each row has removed

    def candidates(self, count: int) -> tuple[Ints, float]:
        """The pairs to read next, and the least pivot that is safe to take among them."""
        order = np.argsort(-self.remainder, kind="stable")
        order = order[self.remainder[order] > TUNING.exact_threshold]
        passed_over = self.remainder[order[count]] if len(order) > count else 0.0
        return order[:count], max(TUNING.exact_threshold, TUNING.cholesky_span * passed_over)

    def extend(self, pairs: Ints, rows: Floats, least: float) -> None:
        """`rows` are the integrals of the candidate `pairs`."""
        from scipy.linalg import blas, lapack  # slow to import

        square = rows[:, pairs]
        for batch in self.batches:
            part = batch[:, pairs]
            square -= part.T @ part
            release_pages(batch)
        self.remainder[pairs] = np.diag(square)  # the same but for rounding, which could stall us
        if self.remainder[pairs].max() <= least:
            return
        triangle, order, rank, _ = lapack.dpstrf(square.T, tol=least, lower=1, overwrite_a=1)
        chosen = order[:rank] - 1
        new = rows[chosen]
        for batch in self.batches:
            part = batch[:, pairs[chosen]].T
            for columns in even_slices(new.shape[1], max(1, BATCH // rank)):
                new[:, columns] -= part @ batch[:, columns]
            release_pages(batch)
        triangle = triangle[:rank, :rank]
        new = blas.dtrsm(1.0, triangle, new.T, side=1, lower=1, trans_a=1, overwrite_b=1).T
        self.remainder -= np.einsum("Qp,Qp->p", new, new)
        self.pivots += (np.diag(triangle) ** 2).tolist()
        self.batches.append(kept := self._allocate(new.size).reshape(new.shape))
        kept[:] = new
        release_pages(kept)


class Decomposition:
    """Of the integrals over basis functions of these `irreps`, to `TUNING.exact_threshold`."""

    def __init__(self, listing: Listing, irreps: Ints, memory: int, allocate: Allocator) -> None:
        """The rows of one reading take `memory` bytes. `allocate` gives room for the factors."""
        self._listing, self._irreps, self._pairs = listing, irreps, orbital_pairs(irreps)
        self._column = np.zeros((len(irreps),) * 2, dtype=np.int64)
        for p, q in self._pairs:
            self._column[p, q] = self._column[q, p] = np.arange(len(p))
        diagonal, _ = self._read([p[:0] for p, _ in self._pairs])
        self._blocks = [_Block(diagonal[p, q], allocate) for p, q in self._pairs]
        num_pairs = len(irreps) * (len(irreps) + 1) // 2
        count = min(max(memory // (8 * num_pairs), len(irreps)), TUNING.cholesky_candidates)
        while self._extend(count):
            pass

    @property
    def is_accurate(self) -> bool:
        """A negative remainder shows that the integrals were too noisy to be decomposed."""
        lowest = min(block.remainder.min(initial=0) for block in self._blocks)
        return bool(lowest > -10 * TUNING.exact_threshold)

    def leading_counts(self) -> list[int]:
        """For each irrep, the first factors that reach `TUNING.leading_threshold`."""
        return [
            1
            + int(np.flatnonzero(np.array(block.pivots) > TUNING.leading_threshold).max(initial=-1))
            for block in self._blocks
        ]

    def into_factors(self, orbitals: Floats, irreps: Ints, allocate: Allocator) -> Factors:
        """Over the columns of `orbitals`. The factors over basis functions are given up."""
        factors = empty_factors(irreps, [len(block.pivots) for block in self._blocks], allocate)
        functions, size = members(self._irreps), max(1, BATCH // len(self._irreps) ** 2)
        for irrep, block in enumerate(self._blocks):
            start = 0
            while block.batches:
                batch = block.batches.pop(0)
                for rows in even_slices(len(batch), size):
                    for first, p in factors.members.items():
                        if (second := first ^ irrep) > first or second not in factors.members:
                            continue
                        mu, nu, q = functions[first], functions[second], factors.members[second]
                        square = batch[rows].take(self._column[np.ix_(mu, nu)], axis=1)
                        part = orbitals[np.ix_(mu, p)].T @ square @ orbitals[np.ix_(nu, q)]
                        own = slice(start + rows.start, start + rows.stop)
                        factors.write(first, second, part, factors=own)
                    release_pages(batch)
                start += len(batch)
        return factors

    def _extend(self, count: int) -> bool:
        """Returns False if nothing was left to decompose."""
        candidates = [block.candidates(count) for block in self._blocks]
        if not any(len(pairs) for pairs, _ in candidates):
            return False
        _, rows = self._read([pairs for pairs, _ in candidates])
        for block, (pairs, least), own in zip(self._blocks, candidates, rows):
            if len(pairs):
                block.extend(pairs, own, least)
        return True

    def _read(self, wanted: list[Ints]) -> tuple[Floats, list[Floats]]:
        """(pq|pq) as a matrix, and for each irrep the rows of the `wanted` pairs."""
        row, ends = np.full_like(self._column, -1), [0]
        for (p, q), pairs in zip(self._pairs, wanted):
            starts = ends[-1] + len(p) * np.arange(len(pairs))
            row[p[pairs], q[pairs]] = row[q[pairs], p[pairs]] = starts
            ends.append(ends[-1] + len(p) * len(pairs))
        diagonal, out = np.zeros(row.shape), np.zeros(ends[-1])
        for labels, values in self._listing():
            _collect(labels, values, row, self._column, diagonal, out)
        parts = zip(np.split(out, ends[1:-1]), wanted, self._pairs)
        return diagonal, [part.reshape(len(pairs), len(p)) for part, pairs, (p, _) in parts]


@kernel
def _collect(
    labels: Ints, values: Floats, row: Ints, column: Ints, diagonal: Floats, out: Floats
) -> None:
    """Write (pq|rs) to out[row[p, q] + column[r, s]] if that row is not -1, and to the diagonal."""
    for k in range(len(values)):
        p, q, r, s = labels[k, 0], labels[k, 1], labels[k, 2], labels[k, 3]
        if row[p, q] >= 0:
            out[row[p, q] + column[r, s]] = values[k]
        if row[r, s] >= 0:
            out[row[r, s] + column[p, q]] = values[k]
        if (p == r and q == s) or (p == s and q == r):
            diagonal[p, q] = diagonal[q, p] = values[k]
