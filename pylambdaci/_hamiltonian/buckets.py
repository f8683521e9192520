"""Finding the pairs of determinants that differ by one electron of each spin.

For one alpha string, the determinants of its single excitations are put in buckets by their beta
string. A bra then looks into the buckets of its beta string's single excitations. Most hold few
determinants or none, so the loops avoid branches, which the processor would mispredict.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._determinants import Holes, Rows, Strings, one_electron_holes, parity
from .._runtime import (
    Floats,
    Ints,
    Span,
    fetch,
    gathered,
    inline,
    over,
    parallel,
    sparingly_used,
)

_ALPHA, _TOUCHED, _HIGHEST = range(3)
FOUND_BYTES = 16  # for each ket


class Singles(NamedTuple):
    """`Holes`, packed so that the single excitations of a string take few cache lines."""

    group: Ints  # [string, electron, 2]: the first member of its group, and the last + 1
    member: Ints  # [member, 2]: the string, and twice the orbital, plus 1 for a minus sign


def make_singles(strings: Strings) -> Singles:
    holes = one_electron_holes(strings)
    singles = Singles(
        np.empty((*holes.group.shape, 2), dtype=np.uint32),
        np.empty((len(holes.string), 2), dtype=np.uint32),
    )
    _pack(over(len(holes.string), 2), holes, singles)
    return singles


@parallel
def _pack(span: Span, holes: Holes, singles: Singles) -> None:
    """Fill in the members of the span, and as many of the places [string, electron]."""
    for member in range(span.first, span.last):
        string, electron = divmod(member, holes.group.shape[1])
        singles.group[string, electron, 0] = holes.start[holes.group[string, electron]]
        singles.group[string, electron, 1] = holes.start[holes.group[string, electron] + 1]
        singles.member[member, 0] = holes.string[member]
        singles.member[member, 1] = 2 * holes.orbital[member] + (holes.sign[member] < 0)


class BucketSizes(NamedTuple):
    strings: int
    entries: int  # the most kets of one alpha string
    hits: int  # the most buckets that one bra looks into
    found: int  # the most kets of one bra

    @property
    def nbytes(self) -> int:
        return (
            12 * self.strings + 8 * self.entries + 28 * self.hits + (FOUND_BYTES + 4) * self.found
        )


class Found(NamedTuple):
    """The kets of one bra. The element of H is factor * two_body[position]."""

    column: Ints
    position: Ints
    factor: Floats


class MixedBuckets(NamedTuple):
    """A thread's scratch. The buckets stay filled until a bra has another alpha string."""

    state: Ints  # that alpha string, the number of buckets in use, and the highest of them
    span: Ints  # [beta string, 2]: first and last + 1 of its entries; zero when not in use
    touched: Ints  # the beta strings in use
    entry: Ints  # [entry, 2]: the column, and twice the alpha orbital pair, plus 1 for a minus sign
    hit: Ints  # [bucket that a bra finds filled, 3]: member, electron, and entry less ket
    hit_offset: Ints  # of the beta orbital pair
    hit_factor: Floats
    first_of_hit: Ints  # [ket]: the hit that begins with it, or zero
    found: Found


def bucket_sizes(rows: Rows, singles: tuple[Singles, Singles]) -> BucketSizes:
    def largest_counts(own: Singles, kets: Ints) -> list[int]:
        loop = over(len(own.group), 1 + own.group.shape[1])
        most = np.zeros((loop.threads, 2), dtype=np.int64)
        _largest_counts(loop, own.group, kets, most)
        return most.max(axis=0).tolist()

    alpha, beta = singles
    kets = np.zeros(max(len(alpha.member), len(beta.member)) + 1, dtype=np.int64)
    np.cumsum(gathered(np.diff(rows.start), alpha.member[:, 0]), out=kets[1:][: len(alpha.member)])
    entries, excitations = largest_counts(alpha, kets)
    hits = excitations if beta is alpha else largest_counts(beta, kets)[1]
    found = min(entries + excitations * beta.group.shape[1], excitations * hits)
    return BucketSizes(len(rows.strings.words), entries, hits, found)


@parallel
def _largest_counts(span: Span, group: Ints, kets: Ints, most: Ints) -> None:
    """most[thread] = the most determinants, and the most strings, in the groups of one string.

    kets [member + 1] counts the determinants in the rows of all earlier members.
    """
    most_kets, most_strings = most[span.thread]
    for own in group[span.first : span.last]:
        num_kets = num_strings = 0
        for electron in range(len(own)):
            first, last = int(np.int64(own[electron, 0])), int(np.int64(own[electron, 1]))
            num_kets, num_strings = num_kets + kets[last] - kets[first], num_strings + last - first
        most_kets, most_strings = max(most_kets, num_kets), max(most_strings, num_strings)
    most[span.thread, 0], most[span.thread, 1] = most_kets, most_strings


def room_for_kets(size: int) -> Found:
    # Single precision holds the factors exactly, since they are powers of two.
    return Found(*(sparingly_used(size, kind) for kind in (np.uint32, np.int64, np.float32)))


def mixed_buckets(sizes: BucketSizes) -> MixedBuckets:
    strings, entries, hits, found = sizes
    return MixedBuckets(
        np.array([-1, 0, 0]),
        np.zeros((strings, 2), dtype=np.uint32),
        np.empty(strings + 1, dtype=np.uint32),
        np.empty((entries, 2), dtype=np.uint32),
        np.empty((hits + 1, 3), dtype=np.uint32),
        np.empty(hits, dtype=np.int64),
        np.empty(hits),
        np.zeros(found + 1, dtype=np.uint32),
        room_for_kets(found),
    )


@inline
def _fill(
    rows: Rows,
    singles: Singles,
    column: Ints,
    pair_codes: Ints,
    alpha: int,
    later_only: bool,
    floor: int,
    buckets: MixedBuckets,
) -> None:
    """Bucket the determinants whose beta string is at least `floor`.

    With `later_only` the alpha strings are those after this one. Without it they include this one.
    """
    span, num_touched, highest = buckets.span, np.uint64(0), 0
    for beta in buckets.touched[: buckets.state[_TOUCHED]]:
        span[beta, 0] = span[beta, 1] = 0
    for counting in (True, False):
        for electron in range(singles.group.shape[1]):
            codes = pair_codes[rows.spectators.occupied[alpha, electron]]
            for member in range(
                singles.group[alpha, electron, 0], singles.group[alpha, electron, 1]
            ):
                other, orbital = singles.member[member, 0], singles.member[member, 1]
                if later_only and other <= alpha:
                    continue
                code = 2 * codes[orbital >> 1] + (electron + orbital & 1)
                for place in range(rows.start[other + 1] - 1, rows.start[other] - 1, -1):
                    ket = np.uint64(place)
                    beta = rows.string[ket]
                    if beta < floor:
                        break
                    entry = span[beta, 1]
                    span[beta, 1] = entry + 1
                    if counting:
                        buckets.touched[num_touched] = beta
                        num_touched += np.uint64(entry == 0)
                    else:
                        buckets.entry[entry, 0], buckets.entry[entry, 1] = column[ket], code
        if counting:
            total = 0
            for beta in buckets.touched[:num_touched]:
                count, highest = span[beta, 1], max(highest, beta)
                span[beta, 0] = span[beta, 1] = total
                total += count
    state = buckets.state
    state[_ALPHA], state[_TOUCHED], state[_HIGHEST] = alpha, num_touched, highest


@inline
def list_mixed(
    rows: Rows,
    singles: tuple[Singles, Singles],
    column: Ints,
    index: tuple[Ints, Ints],
    bra: int,
    triangle: bool,
    spin_flip: bool,
    buckets: MixedBuckets,
) -> int:
    """List the kets with <bra| p+ r+ s q |ket> = factor in `buckets.found`. Returns their number.

    r and s have the spin of the spectators, and the position is index[0][p, q] + index[1][r, s].
    With `triangle`, only true double excitations to a later row are taken.

    With `spin_flip` the bra must have alpha <= beta, and the factor is that between combinations
    of partners. A ket whose beta string is the bra's alpha string is the partner of one in the
    bra's own row. Such a pair is met from both ends, so it counts half.
    """
    alpha, beta, (group, members) = rows.spectator[bra], rows.string[bra], singles[1]
    if buckets.state[_ALPHA] != alpha:
        floor = alpha if spin_flip else 0
        _fill(rows, singles[0], column, index[1], alpha, triangle, floor, buckets)
    span, hit, highest = buckets.span, buckets.hit, buckets.state[_HIGHEST]
    count = num_hits = np.uint64(0)
    skipped = np.int64(beta) if triangle else -1
    # The next determinants are nearly always the next bras.
    following = rows.string[min(bra + 1, len(rows.string) - 1)]
    later = rows.string[min(bra + 3, len(rows.string) - 1)] * group.shape[1]
    fetch(rows.strings.occupied, later)
    for electron in range(group.shape[1] if buckets.state[_TOUCHED] else 0):
        fetch(group, 2 * (later + electron))
        fetch(members, 2 * group[following, electron, 0])
        fetch(members, 2 * group[following, electron, 1] - 1)
        for member in range(
            np.uint64(group[beta, electron, 0]), np.uint64(group[beta, electron, 1])
        ):
            other = members[member, 0]
            if other > highest:
                break
            size = (span[other, 1] - span[other, 0]) * np.uint64(other != skipped)
            hit[num_hits, 0], hit[num_hits, 1] = member, electron
            hit[num_hits, 2], buckets.first_of_hit[count] = span[other, 0] - count, num_hits
            count += size
            num_hits += np.uint64(size != 0)
    buckets.first_of_hit[count] = 0

    occupied, halved = rows.strings.occupied[beta], np.int64(alpha) if spin_flip else -1
    scale = 0.5 if beta == halved else 1.0
    for number in range(num_hits):
        member, electron = hit[number, 0], hit[number, 1]
        other, orbital = members[member, 0], members[member, 1]
        buckets.hit_offset[number] = index[0][occupied[electron], orbital >> np.uint32(1)]
        factor = scale * parity(electron + orbital)
        buckets.hit_factor[number] = factor * (0.5 if other == halved else 1.0)

    current, found = np.uint32(0), buckets.found
    for ket in range(count):
        current, buckets.first_of_hit[ket] = max(current, buckets.first_of_hit[ket]), 0
        entry = np.uint32(hit[current, 2] + ket)
        code = buckets.entry[entry, 1]
        found.column[ket] = buckets.entry[entry, 0]
        found.position[ket] = buckets.hit_offset[current] + (code >> 1)
        found.factor[ket] = buckets.hit_factor[current] * parity(code)
    return int(np.int64(count))
