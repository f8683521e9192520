"""The Epstein-Nesbet terms of external determinants, and their importance for selection."""

from typing import NamedTuple

import numpy as np

from .._external import padded_zeros
from .._runtime import Floats, Ints, Words, inline, sparingly_used

VANISHING_DENOMINATOR = 1e-8  # Eh
ALWAYS = 1e300  # the importance of a determinant whose denominator vanishes
# Importances are binned by the leading bits of their float: 16 bins for each factor of two.
BIN_SHIFT = 48
NUM_BINS = 1 << (63 - BIN_SHIFT)
BIN_EDGES = (np.arange(NUM_BINS, dtype=np.uint64) << np.uint64(BIN_SHIFT)).view(np.float64)
AT_ONCE = 256


class PT2(NamedTuple):
    """The second-order correction. Each array has the shape [root]."""

    energy: Floats
    error: Floats  # the standard deviation of the energy
    norm: Floats  # the squared length of the first-order wavefunction


class SelectionRule(NamedTuple):
    by_energy: bool  # the importance is |e(2)|; otherwise it is |C(1)|^2
    threshold: float  # a determinant of at least this importance becomes a candidate
    epsilon: float = 0.0  # the heat-bath threshold: couplings |H_IJ c_J| below it are left out
    bins_all: bool = False  # all determinants are counted in the histogram of `Totals`


class Candidates(NamedTuple):
    """The determinants whose importance reaches the threshold."""

    alpha: Words  # [determinant, word], as is `beta`
    beta: Words
    copies: Ints  # [determinant]: 2 if it counts for its spin-flip partner too, and else 1
    importance: Floats  # [determinant]: the largest over the roots
    energy: Floats  # [determinant, root]: its second-order energy


class Totals(NamedTuple):
    discarded_energy: Floats  # [root], of the determinants below the threshold
    discarded_importance: Floats  # [1]: the summed importance of the same determinants
    energy: Floats  # [root]: the second-order energy of all external determinants
    norm: Floats  # [root]: the squared length of the first-order wavefunction
    couplings: Ints  # [1]: how many were summed
    externals: Ints  # [1]: the number of external determinants
    bin_counts: Ints  # [bin]: a histogram of the importances; only with `bins_all`, as is the next
    bin_sums: Floats  # [bin]: the summed importance


class TermBuffer(NamedTuple):
    """A thread's scratch and results. The caller of `add_pt2_terms` fills the first two fields."""

    energy: Floats
    copies: Floats  # [determinant]: as in Candidates, or 0 if its spin-flip partner counts for it
    importance: Floats
    term: Floats  # [root, determinant]
    chosen: Ints
    candidates: Candidates
    totals: Totals


def make_term_buffer(num_roots: int, num_words: int, room: int, rule: SelectionRule) -> TermBuffer:
    """Allocate a buffer that has room for so many candidates."""
    alpha, beta = sparingly_used((2, room, num_words), np.uint64)
    copies, importance = sparingly_used(room, np.uint8), sparingly_used(room)
    bins = NUM_BINS if rule.bins_all else 0
    sums = [padded_zeros(size) for size in (num_roots, 1, num_roots, num_roots)]
    counts = [padded_zeros(size).view(np.int64) for size in (1, 1, bins)]
    return TermBuffer(
        *(padded_zeros(AT_ONCE) for _ in range(3)),  # type: ignore[call-arg]
        np.empty((num_roots, AT_ONCE)),
        padded_zeros(AT_ONCE).view(np.uint64),
        Candidates(alpha, beta, copies, importance, sparingly_used((room, num_roots))),
        Totals(*sums, *counts, padded_zeros(bins)),  # type: ignore[call-arg]
    )


@inline
def second_order(coupling: float, gap: float) -> tuple[float, float]:
    """The energy V^2 / gap, and the squared amplitude (V / gap)^2."""
    amplitude = coupling / gap
    vanishes = abs(gap) < VANISHING_DENOMINATOR  # two degenerate states split by their coupling
    return -abs(coupling) if vanishes else amplitude * coupling, 0.0 if vanishes else amplitude**2


@inline
def add_pt2_terms(
    levels: Floats,
    sums: Floats,
    first: int,
    size: int,
    rule: SelectionRule,
    buffer: TermBuffer,
    count: int,
) -> int:
    """Add sums[root, I]^2 / (levels[root] - E_I) to the totals, for `size` I from `first` on.

    Returns how many determinants become candidates, after the `count` that there are. The caller
    writes their strings, and `buffer.chosen` says which they are.
    """
    energy, copies, importance = buffer.energy, buffer.copies, buffer.importance
    totals, out, every = buffer.totals, buffer.candidates, range(np.uint64(size))
    for root in range(len(levels)):
        couplings, terms, level = sums[root][first:], buffer.term[root], levels[root]
        total = norm = 0.0
        for k in every:
            term, square = second_order(couplings[k], level - energy[k])
            own = abs(term) if rule.by_energy else square
            own = ALWAYS if abs(level - energy[k]) < VANISHING_DENOMINATOR else own
            terms[k], earlier = term, importance[k] if root else 0.0
            importance[k] = own if own > earlier else earlier
            total, norm = total + copies[k] * term, norm + copies[k] * square
        totals.energy[root] += total
        totals.norm[root] += norm

    externals = kept = discarded = 0.0
    for k in every:
        externals += copies[k]
        kept += copies[k] if importance[k] >= rule.threshold else 0.0
        discarded += copies[k] * importance[k] if importance[k] < rule.threshold else 0.0
    totals.externals[0] += int(externals)
    totals.discarded_importance[0] += discarded
    for root in range(len(levels)):
        terms, total = buffer.term[root], 0.0
        for k in every:
            total += copies[k] * terms[k] if importance[k] < rule.threshold else 0.0
        totals.discarded_energy[root] += total

    found = 0
    if kept or rule.bins_all:
        for k in every:
            is_kept = (importance[k] >= rule.threshold) & (copies[k] > 0)
            if rule.bins_all:
                bin_index = np.float64(importance[k]).view(np.uint64) >> np.uint64(BIN_SHIFT)
                totals.bin_counts[bin_index] += int(copies[k])
                totals.bin_sums[bin_index] += copies[k] * min(importance[k], 1e100)
            if is_kept:
                at, buffer.chosen[found] = count + found, k
                out.copies[at], out.importance[at] = copies[k], importance[k]
                for root in range(len(levels)):
                    out.energy[at, root] = buffer.term[root, k]
                found += 1
    return found
