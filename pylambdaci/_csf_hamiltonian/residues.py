"""Finding the configurations that H couples: those that have a residue in common.

A residue is what is left of a configuration without one or two of its electrons. Its key is the
sum of random keys of the electrons' orbitals. More than 96 bits of it are compared, so among 10^10
residues two are confused with a probability below 10^-9. Each MPI rank keeps its own range of keys.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._determinants import Csfs, grouped, lowest_bit
from .._problem import TUNING
from .._runtime import (
    Ints,
    Runtime,
    Span,
    TooLargeError,
    Words,
    fetch,
    fetch_add,
    format_bytes,
    gathered,
    inline,
    over,
    parallel,
    stop_if_overdue,
)
from .annihilation import (
    LOWER_PAIRED,
    SAME_ORBITAL,
    UPPER_PAIRED,
    Annihilation,
    exchange_patterns,
    table_bytes,
    tabulate,
)

# A configuration in a group: its first place, its holes, and how many members follow it.
_FIELDS = [("place", "u4"), ("pattern", "u2"), ("upper", "u2"), ("lower", "u2")]
_MEMBER = np.dtype([*_FIELDS, ("following", "u2")])
_LISTED = np.dtype([("key", "u8"), ("check", "u4"), *_FIELDS, ("unpaired", "u2")])
_PARTITION = 8192  # residues that are hashed together, so that their table stays in the cache
_NEARBY_BITS, _SIZES = 11, 4  # groups are sorted by their last 2**11 places, and then by size
_SORTING_BYTES = 2 * _MEMBER.itemsize + 16  # for each member
_MOST_MEMBERS, _MOST_UNPAIRED = 2**16 - 1, 60  # so that counts and arrangements fit their types
_END = np.uint32(2**32 - 1)


class Residues(NamedTuple):
    """The groups of configurations that share a residue, by its number of unpaired electrons."""

    members: np.ndarray
    start: Ints  # [unpaired + 1], into `members`
    largest: Ints  # [unpaired]: the most members of a group
    tables: Annihilation

    @property
    def nbytes(self) -> int:
        return self.members.nbytes + self.tables.entries.nbytes


class _Groups(NamedTuple):
    """In the order in which the threads have found them."""

    members: np.ndarray
    first: Ints  # [group], as are the next two
    size: Ints
    label: Ints
    labels_each: int  # for each number of unpaired electrons
    used: Ints  # how many members and groups there are
    is_used: Ints  # [unpaired, pattern]
    largest: Ints  # [thread, unpaired]


def find_residues(csfs: Csfs, num_orbitals: int, runtime: Runtime) -> Residues:
    """This rank's groups. A residue of one configuration alone is left out."""
    ranks, is_used = runtime.ranks, exchange_patterns(csfs)
    electrons = 2 * int(np.unpackbits(csfs.paired[0].view(np.uint8)).sum()) + csfs.num_unpaired[0]
    counts = np.arange(len(is_used) - 2)
    occupied = (electrons + counts) // 2
    each = occupied * (occupied + 3) // 2 - counts
    total = int(np.bincount(csfs.num_unpaired) @ each) // ranks.size
    free = max(min(ranks.gather(runtime.free_bytes)), 10**6)
    passes = min(1 + total // TUNING.min_residue_pass, TUNING.max_residue_passes)
    passes = max(passes, 1 + 4 * total * _LISTED.itemsize // free)
    partitions = 1 + total // (passes * _PARTITION)

    keys = np.random.default_rng(0).integers(2**64, size=(num_orbitals, 2), dtype=np.uint64)
    room = min(total * ranks.size, free // _SORTING_BYTES) + 2 * ranks.size
    found = _Groups(
        np.empty(room, dtype=_MEMBER),
        np.empty(room // 2, dtype=np.int64),
        np.empty(room // 2, dtype=np.uint16),
        np.empty(room // 2, dtype=np.uint32),
        _SIZES * ((csfs.num_places >> _NEARBY_BITS) + 1),
        np.zeros(2, dtype=np.int64),
        is_used.reshape(len(is_used), -1),
        np.zeros((runtime.threads.count, len(is_used) + 8), dtype=np.int64),
    )
    with runtime.threads.progress("Building H", passes) as advance:
        for number in range(ranks.rank * passes, (ranks.rank + 1) * passes):
            stop_if_overdue()
            wanted = number * partitions, partitions, ranks.size * passes * partitions
            _add_groups(csfs, keys, wanted, int(each.max()), found)
            advance()
    largest = found.largest.max(axis=0)[: len(is_used)]
    if max(ranks.gather(largest.max())) > _MOST_MEMBERS or csfs.num_unpaired[-1] > _MOST_UNPAIRED:
        raise TooLargeError("There are too many orbitals or open shells for CSFs. Correlate fewer.")
    needed = _SORTING_BYTES * found.used[0] + table_bytes(csfs, is_used)
    if (needed := max(ranks.gather(int(needed)))) > free:
        raise TooLargeError(
            f"The couplings among {csfs.dimension} CSFs do not fit. "
            f"Give at least {format_bytes(runtime.memory + 2 * (needed - free))} of memory."
        )
    return Residues(*_sorted(found), largest, tabulate(csfs, is_used))


def _add_groups(
    csfs: Csfs, keys: Words, wanted: tuple[int, int, int], each: int, found: _Groups
) -> None:
    """`wanted` has the first partition, their number, and that of all."""
    size, count = len(csfs.num_unpaired), wanted[1]
    threads = over(size, each).threads
    tasks = 4 * threads - 3
    loop, places = over(tasks, size * each / tasks), np.zeros((tasks, count + 9), dtype=np.int64)
    orbitals = np.empty((loop.threads, len(keys) + 8, 3), dtype=np.int64)
    _list(loop, csfs, keys, wanted, orbitals, places, np.empty(0, dtype=_LISTED))
    counts = places[:, :count].T.ravel()
    ends = np.cumsum(counts)
    places[:, :count] = (ends - counts).reshape(count, tasks).T
    edges, listed = np.append(0, ends[tasks - 1 :: tasks]), np.empty(ends[-1], _LISTED)
    _list(loop, csfs, keys, wanted, orbitals, places, listed)
    loop = over(count, 4 * len(listed) / count)
    scratch = np.empty((loop.threads, 7 * int(np.diff(edges).max()) + 16), dtype=np.uint32)
    _group(loop, listed, edges, scratch, found)


def _sorted(found: _Groups) -> tuple[np.ndarray, Ints]:
    """So that a thread meets loops of equal length in a row, and finds its places in the cache."""
    count, each = int(found.used[1]), found.labels_each
    start, order = grouped(found.label[:count], each * len(found.is_used))
    first = np.zeros(count + 1, dtype=np.int64)
    np.cumsum(gathered(found.size, order), out=first[1:])
    members = np.empty(first[-1], dtype=_MEMBER)
    _copy_groups(over(count, 4), found, order, first, members)
    return members, first[start[::each]]


@inline
def list_occupied(csfs: Csfs, own: int, out: Ints) -> int:
    """Write [orbital, whether it is paired, the unpaired electrons below it], and count them."""
    count = below = 0
    for word in range(csfs.paired.shape[1]):
        paired, rest = csfs.paired[own, word], csfs.paired[own, word] | csfs.unpaired[own, word]
        while rest:
            bit = lowest_bit(rest)
            is_paired = int(np.int64(paired >> np.uint64(bit) & np.uint64(1)))
            out[count, 0], out[count, 1], out[count, 2] = 64 * word + bit, is_paired, below
            rest, count, below = rest & rest - np.uint64(1), count + 1, below + 1 - is_paired
    return count


@parallel
def _list(
    span: Span,
    csfs: Csfs,
    keys: Words,
    wanted: tuple[int, int, int],
    orbitals: Ints,
    places: Ints,
    out: np.ndarray,
) -> None:
    """Write each residue at places[task, partition], which advances. An empty `out` only counts."""
    size, held, positions = len(csfs.num_unpaired), orbitals[span.thread], csfs.num_unpaired[-1] + 1
    first, count, total = np.uint64(wanted[0]), np.uint64(wanted[1]), np.uint64(wanted[2])
    for task in range(span.first, span.last):
        following = places[task]
        for own in range(size * task // len(places), size * (task + 1) // len(places)):
            occupied, key, check = list_occupied(csfs, own, held), np.uint64(0), np.uint64(0)
            for k in range(occupied):
                key += keys[held[k, 0], 0] << np.uint64(held[k, 1])
                check += keys[held[k, 0], 1] << np.uint64(held[k, 1])
            for k in range(np.uint64(occupied)):
                upper, is_paired = np.uint64(held[k, 0]), held[k, 1]
                # The last turn is that of no second hole.
                for m in range(k + np.uint64(1 + is_paired)):
                    is_alone = m == k + np.uint64(is_paired)
                    lower = upper if is_alone else np.uint64(held[m, 0])
                    rest = check - keys[upper, 1] - keys[lower, 1] * np.uint64(not is_alone)
                    part = min(((rest >> np.uint64(32)) * total >> np.uint64(32)) - first, count)
                    at = np.uint64(following[part])
                    following[part] += part < count
                    if len(out) and part < count:
                        kind, left = UPPER_PAIRED * is_paired, 2 * is_paired - 1
                        below = 0 if is_alone else held[m, 2]
                        if m < k:
                            kind += LOWER_PAIRED * held[m, 1]
                            left += 2 * held[m, 1] - 1
                        elif not is_alone:
                            kind, left = SAME_ORBITAL, 0
                        new = out[at]
                        new.key = key - keys[upper, 0] - keys[lower, 0] * np.uint64(not is_alone)
                        new.check, new.place = rest, csfs.first_place[own]
                        new.pattern = (kind * positions + held[k, 2]) * positions + below
                        new.upper, new.lower = upper, lower
                        new.unpaired = csfs.num_unpaired[own] + left


@inline
def _link(listed: np.ndarray, scratch: Ints) -> tuple[Ints, Ints, Ints]:
    """Link equal residues. Returns each one's predecessor, its count so far, and the last ones."""
    size, bits = len(listed), 1
    while 1 << bits < 2 * size:
        bits += 1
    earlier, count, slots = (
        scratch[:size],
        scratch[size : 2 * size],
        scratch[2 * size :][: 1 << bits],
    )
    for slot in range(len(slots)):
        slots[slot] = _END
    for index in range(np.uint64(size)):
        own = listed[index]
        slot = own.key >> np.uint64(64 - bits)
        while slots[slot] != _END and (
            listed[slots[slot]].key != own.key or listed[slots[slot]].check != own.check
        ):
            slot = slot + np.uint64(1) & np.uint64(len(slots) - 1)
        earlier[index], count[index] = slots[slot], 0
        before = min(slots[slot], np.uint32(index))
        total, count[before] = count[before], 0
        count[index], slots[slot] = total + 1, index
    last = 0
    for index in range(np.uint64(size)):
        slots[np.uint64(last)] = index
        last += count[index] > 1
    return earlier, count, slots[:last]


@parallel
def _group(span: Span, every: np.ndarray, edges: Ints, scratch: Ints, out: _Groups) -> None:
    """Add the groups of each partition every[edges[p] : edges[p + 1]], as far as there is room."""
    for partition in range(span.first, span.last):
        listed, total = every[edges[partition] : edges[partition + 1]], 0
        earlier, count, lasts = _link(listed, scratch[span.thread])
        for last in lasts:
            total += count[last]
        at, group = fetch_add(out.used, 0, total), fetch_add(out.used, 1, len(lasts))
        if at + total > len(out.members) or group + len(lasts) > len(out.first):
            continue
        for last in lasts:
            size, unpaired = np.int64(count[last]), listed[last].unpaired
            label = _SIZES * (listed[last].place >> _NEARBY_BITS) + min(size - 2, _SIZES - 1)
            out.first[group], out.size[group] = at, size
            out.label[group], index = out.labels_each * unpaired + label, last
            out.largest[span.thread, unpaired] = max(out.largest[span.thread, unpaired], size)
            for following in range(size - 1, -1, -1):
                own, member = listed[index], out.members[at]
                member.place, member.pattern, member.following = own.place, own.pattern, following
                member.upper, member.lower = own.upper, own.lower
                if not out.is_used[unpaired, own.pattern]:
                    out.is_used[unpaired, own.pattern] = 1
                at, index = at + 1, earlier[index]
            group += 1


@parallel
def _copy_groups(span: Span, found: _Groups, order: Ints, first: Ints, out: np.ndarray) -> None:
    for group in range(span.first, span.last):
        fetch(found.first, order[min(group + 16, span.last - 1)])
        fetch(found.members, found.first[order[min(group + 8, span.last - 1)]])
        members = found.members[found.first[order[group]] :]
        for index in range(first[group + 1] - first[group]):
            out[first[group] + index] = members[index]
