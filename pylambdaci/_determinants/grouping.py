"""Sorting by label, and labelling equal rows, in linear time and on all threads.

The results do not depend on the number of threads.
"""

from __future__ import annotations

import numpy as np

from .._runtime import (
    Ints,
    Span,
    Words,
    fetch,
    gathered,
    inline,
    over,
    parallel,
)

_PART = 4096  # rows that are hashed together, so that their table stays in the cache
_MOST_PARTS = 4096  # beyond so many, sorting the rows into parts misses the cache instead
_LINE = 16  # counts to a cache line
_FREE = np.uint32(2**32 - 1)


def grouped(labels: Ints, count: int) -> tuple[Ints, Ints]:
    """Return (start, order): label g occurs at order[start[g]:start[g + 1]], ascending."""
    labels = np.require(labels, np.uint32, ["C", "W"])
    before, sizes = _counts(labels, count)
    start, order = np.zeros(count + 1, dtype=np.int64), np.empty(len(labels), dtype=np.uint32)
    np.cumsum(sizes, out=start[1:])
    _place(over(len(before), len(labels) / len(before)), labels, start, before, order)
    return start, order


def counted(labels: Ints, count: int) -> Ints:
    """How often each label occurs."""
    return _counts(np.require(labels, np.uint32, ["C", "W"]), count)[1]


def labelled(rows: Words) -> tuple[Ints, Ints]:
    """Give equal rows one label. Returns the labels, and where each of them first appears.

    The labels count in order of first appearance.
    """
    rows, size = np.require(rows, None, ["C", "W"]), len(rows)
    num_parts = min(1 + size // _PART, _MOST_PARTS)
    earliest = np.empty(size, dtype=np.uint32)  # at first the part of each row
    _choose_parts(over(size), rows, num_parts, earliest)
    start, order = grouped(earliest, num_parts)
    loop = over(num_parts, 4 * size / num_parts)
    slots = np.empty((loop.threads, 4 * int(np.diff(start).max()) + 2), dtype=np.uint32)
    _match(loop, rows, order, start, slots, earliest)
    loop, edges = over(num_parts, size / num_parts), np.zeros(num_parts + 1, dtype=np.int64)
    _number_firsts(loop, earliest, edges, order, order[:0])
    first = np.empty(np.cumsum(edges, out=edges)[-1], dtype=np.uint32)
    _number_firsts(loop, earliest, edges, order, first)
    return gathered(order, earliest), first


def _counts(labels: Ints, count: int) -> tuple[Ints, Ints]:
    """How often each label occurs before each [piece, label] of the labels, and in all."""
    # Each piece has counts of its own, which together should not outgrow the labels by much.
    pieces = min(over(len(labels)).threads, 1 + 2 * len(labels) // (count + 1))
    before, sizes = np.empty((pieces, count + _LINE), dtype=np.uint32), np.zeros(count, np.int64)
    _count(over(pieces, len(labels) / pieces), labels, before)
    _accumulate(over(count, pieces / 4), before, sizes)
    return before, sizes


@inline
def _piece(length: int, number: int, count: int) -> range:
    return range(np.uint64(length * number // count), np.uint64(length * (number + 1) // count))


@parallel
def _count(span: Span, labels: Ints, counts: Ints) -> None:
    """counts[piece, g] = how often g is among that piece of the labels."""
    for piece in range(span.first, span.last):
        own = counts[piece]
        for label in range(len(own)):
            own[label] = 0
        for index in _piece(len(labels), piece, len(counts)):
            own[labels[index]] += 1


@parallel
def _accumulate(span: Span, counts: Ints, sizes: Ints) -> None:
    """Replace counts[piece, g] by the sum over earlier pieces, and add all to sizes[g]."""
    for own in counts:
        for label in range(np.uint64(span.first), np.uint64(span.last)):
            own[label], sizes[label] = sizes[label], sizes[label] + own[label]


@parallel
def _place(span: Span, labels: Ints, start: Ints, before: Ints, order: Ints) -> None:
    """Write each i to order[start[g] + before[piece, g]], where g is its label."""
    for piece in range(span.first, span.last):
        own = before[piece]
        for index in _piece(len(labels), piece, len(before)):
            label = labels[index]
            order[np.uint64(start[label] + own[label])] = index
            own[label] += 1


@parallel
def _number_firsts(span: Span, earliest: Ints, edges: Ints, label: Ints, first: Ints) -> None:
    """Number the rows that are their own earliest, from edges[piece] on, and list them in `first`.

    If that is empty, they are only counted, in edges[piece + 1].
    """
    for piece in range(span.first, span.last):
        count = edges[piece] if len(first) else 0
        for index in _piece(len(earliest), piece, len(edges) - 1):
            if len(first) and earliest[index] == index:
                label[index], first[count] = count, index
            count += earliest[index] == index
        if not len(first):
            edges[piece + 1] = count


@inline
def _hash(row: Words) -> np.uint64:
    mixed = np.uint64(0)
    for word in row:
        mixed = (mixed ^ word ^ word >> np.uint64(32)) * np.uint64(0x9E3779B97F4A7C15)
        mixed = (mixed ^ mixed >> np.uint64(32)) * np.uint64(0xC2B2AE3D27D4EB4F)
    return mixed


@parallel
def _choose_parts(span: Span, rows: Words, count: int, parts: Ints) -> None:
    """parts[i] is one of `count`, by the high bits of the hash of rows[i, word]."""
    for index in range(np.uint64(span.first), np.uint64(span.last)):
        parts[index] = (_hash(rows[index]) >> np.uint64(32)) * np.uint64(count) >> np.uint64(32)


@parallel
def _match(
    span: Span, rows: Words, order: Ints, edges: Ints, scratch: Ints, earliest: Ints
) -> None:
    """earliest[i] = the first row equal to row i, for each part order[edges[p]:edges[p + 1]].

    Each thread's scratch is four times as long as a part.
    """
    slots = scratch[span.thread]
    for part in range(span.first, span.last):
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
