"""The candidates that the threads of one rank have found so far."""

from __future__ import annotations

import numpy as np

from .._runtime import Ints, Ranks, head, in_spans, kernel, lock, make_locks, unlock
from .epstein_nesbet import BIN_EDGES, BIN_SHIFT, NUM_BINS, Candidates, SelectionRule

_COUNT, _FIRST_BIN, _FROM_FIRST_BIN = range(3)
_USUAL_PIECE = 2000  # candidates


class CandidatePool:
    """Counts the candidates. If only the `best` are wanted, it raises the threshold of `rule`."""

    def __init__(self, rule: SelectionRule, best: float) -> None:
        self._rule, self._best, self._lock = rule, float(best), make_locks(1)
        self.bin_counts, self._tally = np.zeros(NUM_BINS, np.int64), np.zeros(3, np.int64)

    @property
    def rule(self) -> SelectionRule:
        edge = float(BIN_EDGES[self._tally[_FIRST_BIN]])
        return self._rule._replace(threshold=max(edge, self._rule.threshold))

    @property
    def count(self) -> int:
        return int(self._tally[_COUNT])

    def keep(self, buffer: Candidates, count: int) -> Candidates:
        """Count the first rows of a buffer, and copy those that may be among the best."""
        first = _count(buffer, count, self._best, self.bin_counts, self._tally, self._lock)
        return head(buffer, _move_to_front(buffer, count, BIN_EDGES[first]))

    def prune(self, pieces: list[Candidates], ranks: Ranks) -> None:
        """Agree on the threshold with the other ranks, and drop what is below it, in place."""
        if self._best == np.inf:
            return
        bin_counts = self.bin_counts.copy()
        ranks.sum_in_place(bin_counts)
        enough = np.count_nonzero(np.cumsum(bin_counts[::-1]) >= self._best)
        first = self._tally[_FIRST_BIN] = max(enough - 1, self._tally[_FIRST_BIN])
        self._tally[_FROM_FIRST_BIN] = self.bin_counts[first:].sum()

        def prune(places: slice) -> None:
            for place in range(places.start, places.stop):
                piece = pieces[place]
                kept = _move_to_front(piece, len(piece.copies), BIN_EDGES[first])
                pieces[place] = head(piece, kept) if kept < len(piece.copies) else piece

        in_spans(prune, len(pieces), cost=_USUAL_PIECE)


@kernel
def _count(found: Candidates, count: int, best: float, bins: Ints, tally: Ints, locks: Ints) -> int:
    """Add candidates to the histogram. Returns the highest bin from which there are enough."""
    lock(locks, 0)
    total, first, enough = tally[_COUNT], tally[_FIRST_BIN], tally[_FROM_FIRST_BIN]
    for index in range(count):
        own = np.int64(np.float64(found.importance[index]).view(np.int64) >> BIN_SHIFT)
        bins[own] += found.copies[index]
        total, enough = total + found.copies[index], enough + found.copies[index] * (own >= first)
    while enough - bins[first] >= best and first < NUM_BINS - 1:
        enough, first = enough - bins[first], first + 1
    tally[_COUNT], tally[_FIRST_BIN], tally[_FROM_FIRST_BIN] = total, first, enough
    unlock(locks, 0)
    return int(np.int64(first))


@kernel
def _move_to_front(found: Candidates, count: int, threshold: float) -> int:
    """Keep those of the first `count` whose importance reaches the threshold. Returns how many."""
    kept = 0
    for index in range(count):
        for word in range(found.alpha.shape[1]):
            found.alpha[kept, word] = found.alpha[index, word]
            found.beta[kept, word] = found.beta[index, word]
        for root in range(found.energy.shape[1]):
            found.energy[kept, root] = found.energy[index, root]
        found.copies[kept], found.importance[kept] = found.copies[index], found.importance[index]
        kept += found.importance[index] >= threshold
    return kept


def of_all_ranks(own: Candidates, ranks: Ranks) -> Candidates:
    """The candidates of every rank, on every rank."""
    return Candidates(*map(ranks.join_rows, own))
