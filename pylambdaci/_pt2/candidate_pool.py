"""The candidates that the threads of one rank have found so far."""

from __future__ import annotations

import threading

import numpy as np

from .._runtime import Ints, Ranks, concatenate, head, in_parallel, joined, take
from .epstein_nesbet import BIN_EDGES, BIN_SHIFT, NUM_BINS, Candidates, SelectionRule


class CandidatePool:
    """Counts the candidates. If only the `best` are wanted, it raises the threshold of `rule`."""

    def __init__(self, rule: SelectionRule, best: float) -> None:
        self.rule, self.count, self._best = rule, 0, best
        self.bin_counts, self._lock = np.zeros(NUM_BINS, dtype=np.int64), threading.Lock()
        self._used = NUM_BINS, 0  # the range of the bins that are not empty

    def keep(self, buffer: Candidates, count: int) -> Candidates:
        """Count the first rows of a buffer, and copy those that may be among the best."""
        bins = buffer.importance[:count].view(np.int64) >> BIN_SHIFT
        first = int(bins.min())
        counts = np.bincount(bins - first, buffer.copies[:count]).astype(np.int64)
        with self._lock:
            self.count += int(counts.sum())
            self.bin_counts[first : first + len(counts)] += counts
            low, high = min(self._used[0], first), max(self._used[1], first + len(counts))
            self._used = low, high
            self._raise_threshold(self.bin_counts[low:high], low)
        is_kept = buffer.importance[:count] >= self.rule.threshold
        return head(buffer, count) if is_kept.all() else take(buffer, np.flatnonzero(is_kept))

    def prune(self, pieces: list[Candidates], ranks: Ranks) -> None:
        """Agree on the threshold with the other ranks, and drop what is below it, in place."""
        if self._best == np.inf:
            return
        bin_counts = self.bin_counts.copy()
        ranks.sum_in_place(bin_counts)
        self._raise_threshold(bin_counts, 0)

        def prune(place: int) -> None:
            kept = np.flatnonzero(pieces[place].importance >= self.rule.threshold)
            if len(kept) < len(pieces[place].importance):
                pieces[place] = take(pieces[place], kept)

        in_parallel(prune, list(range(len(pieces))))

    def _raise_threshold(self, bin_counts: Ints, first: int) -> None:
        """To the highest edge of a bin that keeps enough candidates."""
        if enough := int(np.count_nonzero(np.cumsum(bin_counts[::-1]) >= self._best)):
            edge = float(BIN_EDGES[first + enough - 1])
            self.rule = self.rule._replace(threshold=max(edge, self.rule.threshold))


def of_all_ranks(pieces: list[Candidates], ranks: Ranks) -> Candidates:
    """Join the pieces of every rank. The list is emptied, so that their memory is freed."""
    own = concatenate(pieces)
    pieces.clear()
    if ranks.size == 1:
        return own
    return Candidates(*(joined(ranks.gather(array)) for array in own))
