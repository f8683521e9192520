"""Sorting by label, and labelling equal rows, in linear time and on all threads.

The results do not depend on the number of threads.
"""

from __future__ import annotations

import numpy as np

from .._runtime import (
    Ints,
    Words,
    even_slices,
    fetch,
    filled,
    in_parallel,
    in_row_spans,
    in_spans,
    inline,
    joined,
    kernel,
    loop_spans,
    loop_threads,
)

_PART = 16_384  # rows that are hashed together, so that their table stays in the cache
_MOST_PARTS = 4096  # beyond so many, sorting the rows into parts misses the cache instead
_LINE = 16  # counts to a cache line
_FREE = np.uint32(2**32 - 1)


def grouped(labels: Ints, count: int) -> tuple[Ints, Ints]:
    """Return (start, order): label g occurs at order[start[g]:start[g + 1]], ascending."""
    labels = np.ascontiguousarray(labels, dtype=np.uint32)
    spans, before, sizes = _counts(labels, count)
    start, order = np.zeros(count + 1, dtype=np.int64), np.empty(len(labels), dtype=np.uint32)
    np.cumsum(sizes, out=start[1:])

    def place(task: int) -> None:
        _place(labels, spans[task].start, spans[task].stop, start, before[task], order)

    in_parallel(place, list(range(len(spans))))
    return start, order


def counted(labels: Ints, count: int) -> Ints:
    """How often each label occurs."""
    return _counts(np.ascontiguousarray(labels, dtype=np.uint32), count)[2]


def labelled(rows: Words) -> tuple[Ints, Ints]:
    """Give equal rows one label. Returns the labels, and where each of them first appears.

    The labels count in order of first appearance.
    """
    rows, size = np.ascontiguousarray(rows), len(rows)
    num_parts = min(1 + size // _PART, _MOST_PARTS)
    earliest = np.empty(size, dtype=np.uint32)  # at first the part of each row
    in_spans(lambda span: _choose_parts(rows, span.start, span.stop, num_parts, earliest), size)
    start, order = grouped(earliest, num_parts)

    def match(parts: slice) -> None:
        edges = start[parts.start : parts.stop + 1]
        slots = np.empty(4 * int(np.diff(edges).max()) + 2, dtype=np.uint32)
        _match(rows, order, edges, slots, earliest)

    def firsts(span: slice) -> Ints:
        own = np.arange(span.start, span.stop, dtype=np.uint32)
        return own[earliest[span] == own]

    def number(span: slice) -> None:
        order[first[span]] = np.arange(span.start, span.stop, dtype=np.uint32)

    in_row_spans(match, start, cost=2)
    first = joined(in_spans(firsts, size))
    in_spans(number, len(first))
    return filled(earliest, lambda span: order.take(earliest[span])), first


def _counts(labels: Ints, count: int) -> tuple[list[slice], Ints, Ints]:
    """Spans of the labels, how often each label occurs before each [span, label], and in all."""
    # Each span has counts of its own, which together should not outgrow the labels by much.
    tasks = min(loop_threads(), len(loop_spans(len(labels))), 1 + 2 * len(labels) // (count + 1))
    spans = even_slices(len(labels), max(-(-len(labels) // tasks), 1))
    before = np.empty((len(spans), count + _LINE), dtype=np.uint32)
    sizes = np.zeros(count, dtype=np.int64)
    in_parallel(lambda task: _count(labels[spans[task]], before[task]), list(range(len(spans))))
    in_spans(lambda own: _accumulate(before, own.start, own.stop, sizes), count, len(spans) // 4)
    return spans, before, sizes


@kernel
def _count(labels: Ints, counts: Ints) -> None:
    """counts[g] = how often g is among the labels."""
    for label in range(len(counts)):
        counts[label] = 0
    for label in labels:
        counts[label] += 1


@kernel
def _accumulate(counts: Ints, first: int, last: int, sizes: Ints) -> None:
    """Replace counts[span, g] by the sum over earlier spans, and add all to sizes[g]."""
    for own in counts:
        for label in range(np.uint64(first), np.uint64(last)):
            own[label], sizes[label] = sizes[label], sizes[label] + own[label]


@kernel
def _place(labels: Ints, first: int, last: int, start: Ints, before: Ints, order: Ints) -> None:
    """Write each first <= i < last to order[start[g] + before[g]], where g is its label."""
    for index in range(np.uint64(first), np.uint64(last)):
        label = labels[index]
        order[np.uint64(start[label] + before[label])] = index
        before[label] += 1


@inline
def _hash(row: Words) -> np.uint64:
    mixed = np.uint64(0)
    for word in row:
        mixed = (mixed ^ word ^ word >> np.uint64(32)) * np.uint64(0x9E3779B97F4A7C15)
        mixed = (mixed ^ mixed >> np.uint64(32)) * np.uint64(0xC2B2AE3D27D4EB4F)
    return mixed


@kernel
def _choose_parts(rows: Words, first: int, last: int, count: int, parts: Ints) -> None:
    """parts[i] is one of `count`, by the high bits of the hash of rows[i, word]."""
    for index in range(np.uint64(first), np.uint64(last)):
        parts[index] = (_hash(rows[index]) >> np.uint64(32)) * np.uint64(count) >> np.uint64(32)


@kernel
def _match(rows: Words, order: Ints, edges: Ints, slots: Ints, earliest: Ints) -> None:
    """earliest[i] = the first row equal to row i, for each part order[edges[p]:edges[p + 1]].

    `slots` is scratch, four times as long as a part.
    """
    for part in range(len(edges) - 1):
        members, size = order[edges[part] : edges[part + 1]], 2
        while size < 2 * len(members):
            size *= 2
        for place in range(size):
            slots[place] = _FREE
        for place in range(len(members)):
            later = np.int64(members[min(place + 12, len(members) - 1)])
            fetch(rows, later * rows.shape[1])
            fetch(earliest, later)
            index = members[place]
            slot = _hash(rows[index]) >> np.uint64(16) & np.uint64(size - 1)
            while slots[slot] != _FREE and _differ(rows[slots[slot]], rows[index]):
                slot = (slot + np.uint64(1)) & np.uint64(size - 1)
            earliest[index] = slots[slot] = min(slots[slot], index)


@inline
def _differ(first: Words, second: Words) -> bool:
    difference = np.uint64(0)
    for word in range(len(first)):
        difference |= first[word] ^ second[word]
    return bool(difference)
