"""What H and the RDMs of a space have in common, kept from one orbital step to the next.

That is the basis, and the pattern of the opposite-spin doubles, whose search takes the most time.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._determinants import Space
from .._integrals import PackedIntegrals
from .._problem import TUNING
from .._runtime import Ints, Runtime, inline, part
from .basis import Basis, make_basis
from .buckets import FOUND_BYTES, Found, MixedBuckets, list_mixed, room_for_kets
from .kept import kept_for

_MEMORY_SHARE = (
    1 / 50
)  # for each kept space; together they fit in the reserve of `Runtime.free_bytes`


class Pattern(NamedTuple):
    """The kets of some consecutive rows, as far as they are known and there is room."""

    known: Ints  # the first row, and the last known one + 1
    start: Ints  # [row - first + 1], into `kets`
    kets: Found


def empty_pattern(span: slice, room: Found) -> Pattern:
    start = np.zeros(span.stop - span.start + 1, dtype=np.int64)
    return Pattern(np.array([span.start, span.start]), start, room)


class Layout:
    """A basis, with the pattern of each task. Patterns are recorded from its second use on."""

    def __init__(self, basis: Basis) -> None:
        self.basis, self.pattern_bytes = basis, 0
        self._patterns: dict[tuple[int, int], Pattern] = {}
        self._none = empty_pattern(slice(-1, -1), room_for_kets(0))  # it never learns a row

    def make_room(self, spans: list[slice]) -> None:
        """For the patterns of these tasks. Pages that are never written take no memory."""
        if self.pattern_bytes and not self._patterns:
            longest = min(self.basis.sizes.found, self.basis.dimension)
            each = self.pattern_bytes // (FOUND_BYTES * max(len(spans), 1))
            sizes = [min(each, longest * (span.stop - span.start)) for span in spans]
            kets, first = room_for_kets(sum(sizes)), 0
            for span, size in zip(spans, sizes):
                own = part(kets, slice(first, first := first + size))
                self._patterns[span.start, span.stop] = empty_pattern(span, own)

    def pattern(self, span: slice) -> Pattern:
        return self._patterns.get((span.start, span.stop), self._none)


def layout_of(
    space: Space, integrals: PackedIntegrals, runtime: Runtime, *, spin_flip: bool
) -> Layout:
    """A new layout, or the earlier one if the space is small and was in use just now."""
    kind = spin_flip, integrals.irreps.tobytes(), integrals.is_fourfold
    layout, was_kept = kept_for(
        space, kind, runtime, lambda: Layout(make_basis(space, spin_flip=bool(spin_flip)))
    )
    if was_kept:
        layout.pattern_bytes = min(int(_MEMORY_SHARE * runtime.memory), TUNING.max_pattern_bytes)
    return layout


@inline
def _part(kets: Found, first: int, last: int) -> Found:
    return Found(kets.column[first:last], kets.position[first:last], kets.factor[first:last])


@inline
def mixed_kets(
    basis: Basis, index: tuple[Ints, Ints], row: int, pattern: Pattern, buckets: MixedBuckets
) -> Found:
    """The opposite-spin doubles in one row of U: from the pattern, or else found and recorded."""
    place, start = row - pattern.known[0], pattern.start
    if row < pattern.known[1]:
        return _part(pattern.kets, start[place], start[place + 1])
    rows, _, column, entry = basis.sides[0]
    count = list_mixed(
        rows, basis.singles, column, index, entry[row], True, basis.spin_flip, buckets
    )
    found = _part(buckets.found, 0, count)
    if row == pattern.known[1] and start[place] + count <= len(pattern.kets.column):
        copy = _part(pattern.kets, start[place], start[place] + count)
        for ket in range(count):
            copy.column[ket], copy.position[ket] = found.column[ket], found.position[ket]
            copy.factor[ket] = found.factor[ket]
        start[place + 1], pattern.known[1] = start[place] + count, row + 1
    return found
