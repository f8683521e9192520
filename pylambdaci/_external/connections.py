"""String connections: the excitations from the generators' alpha strings to a target alpha string.

The connections of a target lead to every coupling of the external determinants that have this alpha
string. So their second-order terms can be summed one target at a time, and none is stored.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._determinants import lowest_bit
from .._runtime import (
    Ints,
    Partitions,
    Runtime,
    Sink,
    Words,
    enough_tasks,
    even_slices,
    kernel,
    partitioned,
    piece_size,
    sparingly_used,
    store_piece,
)
from .coupling_table import enter
from .excitations import (
    ANY_RISE,
    Excitations,
    Filter,
    empty_excitations,
    list_doubles,
    list_singles,
    record,
    unpack,
)
from .generators import Generators
from .string_classes import NUM_CODES, RANDOM_BITS, most_excitations

# The fields of `Excitations`, and the code of the target.
CONNECTION = np.dtype(
    [("key", "u8"), ("move", "u8"), ("value", "f8"), ("source", "u4"), ("code", "u4")]
)
_FEWEST_STRINGS = 128  # in a task


class _Buffer(NamedTuple):
    size: int
    records: Any
    fields: Excitations  # views of the records, as is `codes`
    codes: Ints
    partition: Ints


def connections_into(psi: Generators, code: int, shift: int, epsilon: float) -> Any:
    """The connections into one class of strings."""
    buffer, pieces, done, last = _buffer(psi, piece_size(1)), [], 0, len(psi.alpha.key)
    while done < last:
        done, count = _list_connections(psi, code, shift, epsilon, done, last, buffer)
        pieces.append(buffer.records[:count].copy())
    return np.concatenate(pieces)


def connections_by_class(
    psi: Generators, codes: list[int], shift: int, epsilon: float, capacity: int, runtime: Runtime
) -> Partitions | None:
    """The connections into many classes, from one scan of the heat-bath lists.

    The classes must together make up a wider one. A rank's partitions are its `share` of them.
    Returns None if one rank would have more than `capacity` connections.
    """
    ranks, size = runtime.ranks, len(psi.alpha.key)
    wide = max(shift, *((code ^ codes[0]).bit_length() for code in codes))
    each, places = -(-len(codes) // ranks.size), np.arange(len(codes))
    partition = np.zeros(NUM_CODES >> shift, dtype=np.uint32)
    partition[np.array(codes) >> shift] = places % ranks.size * each + places // ranks.size

    def work(span: slice, buffer: _Buffer, sink: Sink) -> None:
        classes = codes[0], wide, shift, partition
        _store_connections(psi, classes, epsilon, span.start, span.stop, buffer, sink)

    return partitioned(
        work,
        even_slices(size, max(size // enough_tasks(runtime), _FEWEST_STRINGS)),
        scratch=lambda: _buffer(psi, piece_size(len(codes))),
        kind=CONNECTION,
        each=each,
        capacity=capacity,
        runtime=runtime,
        label="Selecting",
    )


def by_target(connections: Any) -> tuple[Excitations, Ints]:
    """The connections grouped by target, and where those of each target start.

    If a target is itself a string of the generators, its first connection is the identity.
    """
    size = len(connections)
    slots, keys = np.empty(2 << size.bit_length(), dtype=np.uint32), np.empty(size + 1, np.uint64)
    out, start = empty_excitations(size), np.empty(size + 1, dtype=np.int64)
    return out, start[: _group(connections, slots, keys, start, out) + 1]


def _buffer(psi: Generators, size: int) -> _Buffer:
    """Room for so many connections, and beyond them for those of one more string."""
    room = size + most_excitations(psi.classes, psi.alpha.occupied.shape[1])
    records = sparingly_used(room, CONNECTION)
    fields = Excitations(*(records[name] for name in Excitations._fields))
    return _Buffer(size, records, fields, records["code"], np.empty(room, dtype=np.uint32))


@kernel
def _store_connections(
    psi: Generators,
    classes: tuple[int, int, int, Ints],
    epsilon: float,
    first: int,
    last: int,
    buffer: _Buffer,
    sink: Sink,
) -> None:
    """`classes` has the code and shift of the wide class, and the others' shift and partitions."""
    code, wide, shift, partition = classes
    while first < last:
        first, count = _list_connections(psi, code, wide, epsilon, first, last, buffer)
        for index in range(count):
            buffer.partition[index] = partition[buffer.codes[index] >> shift]
        if not store_piece(sink, buffer.records[:count], buffer.partition[:count]):
            return


@kernel
def _list_connections(
    psi: Generators,
    code: int,
    shift: int,
    epsilon: float,
    first: int,
    last: int,
    buffer: _Buffer,
) -> tuple[int, int]:
    """List the identities, singles and doubles into a class, from the strings first <= s < last.

    An excitation is kept if |H| max|c| can reach epsilon, with c from the string's row. It stops
    once the buffer is full, and returns the next string and the number listed.
    """
    alpha, count, (size, _, out, codes, _) = psi.alpha, 0, buffer
    for string in range(first, last):
        if count >= size:
            return string, count
        change, weight = code ^ int(alpha.code[string]), psi.kets[psi.start[string]].weight
        room, before = psi.highest_level[string] - alpha.level[string], count
        record(out, count, alpha.key[string], string, np.uint64(0), 1.0)
        count += change >> shift == 0
        if weight >= 0 and room >= -2 * psi.largest_rise:
            least = epsilon / weight if epsilon else 0.0
            highest = room + psi.largest_rise
            wanted = Filter(string, string, change, shift, -ANY_RISE, highest, least)
            count = list_singles(psi, alpha, wanted, out, count)
            if change >> max(shift, RANDOM_BITS) == 0:
                wanted = Filter(string, string, change, shift, -ANY_RISE, room, least)
                count = list_doubles(psi, alpha, wanted, out, count)
        for index in range(before, count):
            reached = alpha.code[string]
            for place in range(4):
                reached ^= psi.classes.code[unpack(out.move[index], place)]
            codes[index] = reached
    return last, count


@kernel
def _group(connections: Any, slots: Ints, keys: Words, start: Ints, out: Excitations) -> int:
    """Fill `out` and start [target + 1], and return the number of targets.

    `slots` and `keys` are scratch for a hash table, and the connections' codes are overwritten.
    """
    bits, count = lowest_bit(np.uint64(len(slots))), 0
    for slot in range(len(slots)):
        slots[slot] = 0
    start[0] = 0
    for own in connections:
        entry, is_new = enter(slots, keys, bits, own.key, count)
        own.code, count = entry, count + is_new
        start[entry] = 1 if is_new else start[entry] + 1
    total = 0
    for target in range(1, count + 1):
        start[target], total = total, total + start[target]
    for is_identity in (True, False):
        for own in connections:
            if (own.move == 0) == is_identity:
                record(out, start[own.code], own.key, own.source, own.move, own.value)
                start[own.code] += 1
    return count
