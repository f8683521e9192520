"""Listing all couplings into one random batch of external determinants, without screening.

A determinant's batch is the XOR of random codes of its spin orbitals, so any two determinants fall
into a sample independently. With n orbitals, spin orbital p + n is orbital p with beta spin.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._determinants import grouped, parity
from .._external import (
    OCCUPIED,
    SIMD_TEMPLATE,
    WIDTH,
    Generators,
    padded_zeros,
    signed,
    spectator_sum,
    unpack,
)
from .._hamiltonian import double_element, simd
from .._runtime import Floats, Ints, Sink, Words, fetch, give_up, inline, kernel, store_piece
from .accumulators import COUPLING

CODE_BITS = 24
_MOVES_AT_ONCE = 512
_ALPHA, _BETA, _MIXED = range(3)  # the kinds of doubles


class Buckets(NamedTuple):
    """The orbitals, or pairs of them, that electrons can move to, grouped by irrep and code."""

    is_used: Ints  # [code]: whether the bucket has a member; small enough to stay in the cache
    start: Ints  # [code + 1], into `particles`
    particles: Words  # packed as in `Excitations.move`
    is_followed: Ints  # for each of those: whether its bucket has a further one


class Batches(NamedTuple):
    """A division of all determinants into 2**bits batches."""

    bits: int
    code: Ints  # [spin orbital]: the irrep, followed by `bits` random bits
    key: Words  # [spin orbital]: their XOR identifies a determinant
    singles: tuple[Buckets, Buckets]  # for each spin
    doubles: tuple[Buckets, Buckets, Buckets]


class Ket(NamedTuple):
    """The generator that is being excited."""

    place: int
    key: np.uint64
    change: int  # the XOR of its code and that of the batch
    energy: float
    least_size: float  # the smallest |H_IJ| that passes epsilon


class Sampler(NamedTuple):
    """The scratch of one thread, which describes the generator that it is exciting."""

    couplings: Any  # those listed so far; the last place takes any for which there is no room
    partition: Ints  # [coupling]
    num_partitions: int
    listed: Ints  # [1]: how many there are
    one_body: Floats  # [spin orbital], padded to whole blocks of WIDTH like the next three
    pair_energy: Floats  # [spin orbital, spin orbital]
    row_fock: Floats  # [spin orbital]: the Fock diagonal with the alpha electrons alone
    fock: Floats  # [spin orbital]: the Fock diagonal with all electrons
    electrons: Ints  # [electron]: the occupied spin orbitals
    codes: Words  # [electron]: their codes
    flags: Ints  # [spin orbital]
    holes: Words  # pairs of electrons whose bucket is in use, by their places in `electrons`
    members: Words  # for each of those: the next member of its bucket
    moves: Words
    elements: Floats  # [move]: its integrals, without a sign


def make_batches(irreps: Ints, bits: int, seed: int) -> Batches:
    """With the same seed, more bits split each batch into consecutive smaller ones."""
    generator, size = np.random.default_rng(seed), len(irreps)
    code = irreps << bits | generator.integers(1 << CODE_BITS, size=(2, size)) >> CODE_BITS - bits
    code, key = code.ravel(), generator.integers(2**64, size=2 * size, dtype=np.uint64)

    def buckets(codes: Ints, particles: Ints) -> Buckets:
        start, order = grouped(codes, 1 << int(irreps.max()).bit_length() + bits)
        is_used = (start[1:] > start[:-1]).view(np.uint8)
        members, is_followed = (
            particles[order].astype(np.uint64),
            np.diff(codes[order], append=-1) == 0,
        )
        return Buckets(is_used, start.astype(np.uint32), members, is_followed.view(np.uint8))

    def doubles(a: Ints, b: Ints) -> Buckets:
        return buckets(code[a] ^ code[b], a << 16 | b << 48)

    up, (a, b), (p, q) = np.arange(size), np.tril_indices(size, -1), np.indices((size, size))
    singles = buckets(code[up], up), buckets(code[up + size], up + size)
    mixed = doubles(p.ravel(), q.ravel() + size)
    return Batches(bits, code, key, singles, (doubles(a, b), doubles(a + size, b + size), mixed))


def spin_orbital_energies(psi: Generators) -> tuple[Floats, Floats]:
    """`one_body` and `pair_energy` of a Sampler, which all threads share."""
    (_, one_body, coulomb, exchange), padding = (
        psi.diagonal,
        (0, -2 * len(psi.orbital_level) % WIDTH),
    )
    pairs = np.block([[coulomb - exchange, coulomb], [coulomb, coulomb - exchange]])
    return np.pad(np.tile(one_body, 2), padding), np.pad(pairs, padding)


def make_sampler(
    psi: Generators, energies: tuple[Floats, Floats], num_partitions: int, room: int
) -> Sampler:
    """Allocate scratch with room for so many couplings."""
    size, count = len(psi.orbital_level), psi.alpha.occupied.shape[1] + psi.beta.occupied.shape[1]
    return Sampler(
        np.empty(room + 1, dtype=COUPLING),
        np.empty(room + 1, dtype=np.uint32),
        num_partitions,
        padded_zeros(1).view(np.uint64),
        *energies,
        padded_zeros(len(energies[0])),
        padded_zeros(len(energies[0])),
        padded_zeros(count).view(np.uint64),
        padded_zeros(count).view(np.uint64),
        padded_zeros(2 * size).view(np.uint8),
        padded_zeros(count**2 + 1).view(np.uint64),
        padded_zeros(count**2 + 1).view(np.uint64),
        padded_zeros(count**2 + _MOVES_AT_ONCE).view(np.uint64),
        padded_zeros(count**2 + _MOVES_AT_ONCE),
    )


@inline
def _add_coupling(
    sampler: Sampler, ket: Ket, key: np.uint64, rise: float, value: float, size: float
) -> None:
    key ^= ket.key
    at = min(sampler.listed[0], np.uint64(len(sampler.couplings) - 1))
    coupling = sampler.couplings[at]
    coupling.key, coupling.energy, coupling.value = key, ket.energy + rise, value
    coupling.ket, coupling.has_passed = ket.place, size >= ket.least_size
    spread = (key & np.uint64(0xFFFFFFFF)) * np.uint64(sampler.num_partitions)
    sampler.partition[at] = spread >> np.uint64(32)
    sampler.listed[0] += np.uint64(1)


@inline
def _add_fields(sampler: Sampler, electrons: Ints, start: Floats, out: Floats) -> None:
    like, blocks = simd.zeros(SIMD_TEMPLATE), len(out) // WIDTH
    for block in range(blocks):
        total = simd.load(start, block, like)
        for k in electrons:
            row = simd.load(sampler.pair_energy, signed(k) * blocks + block, like)
            total = simd.add_scaled(total, 1.0, row)
        simd.store(out, block, total)


@inline
def _add_singles(
    psi: Generators,
    batches: Batches,
    sampler: Sampler,
    ket: Ket,
    spin: int,
    same: Ints,
    other: Ints,
) -> None:
    singles, flags, offset = batches.singles[spin], sampler.flags, spin * len(psi.orbital_level)
    for i in same:
        hole = i + offset
        bucket = np.uint64(ket.change ^ batches.code[hole])
        if not singles.is_used[bucket]:
            continue
        first, last = singles.start[bucket], singles.start[bucket + np.uint64(1)]
        for particle in singles.particles[first:last]:
            if not flags[particle] & OCCUPIED:
                a = signed(particle) - offset
                value = spectator_sum(psi, 0, i, a, same) + spectator_sum(psi, 1, i, a, other)
                value *= parity((signed(flags[hole] ^ flags[particle]) >> 1) + (i < a))
                rise = sampler.fock[particle] - sampler.fock[hole] - psi.same_spin[i, a]
                key = batches.key[hole] ^ batches.key[particle]
                size = min(abs(value), psi.bath.bound[i, a])
                _add_coupling(sampler, ket, key, rise, value, size)


@inline
def _add_doubles(psi: Generators, batches: Batches, sampler: Sampler, ket: Ket, kind: int) -> None:
    """List the doubles of one kind that lead into the batch.

    Few pairs of electrons have a bucket to go to, and few of its orbitals are empty. Each of these
    tests has a loop of its own without a branch, and leaves less for the next.
    """
    buckets, holes, flags = batches.doubles[kind], sampler.holes, sampler.flags
    electrons, codes, change = sampler.electrons, sampler.codes, np.uint64(ket.change)
    zero, ups, every = np.uint64(0), np.uint64(psi.alpha.occupied.shape[1]), np.uint64(len(codes))
    num_holes = count = zero
    members = sampler.members
    for first in range(ups if kind == _BETA else zero, every if kind == _BETA else ups):
        rest, pair = change ^ codes[first], first << np.uint64(32)
        for second in range(zero if kind == _ALPHA else ups, every if kind == _MIXED else first):
            holes[num_holes] = pair + second
            num_holes += np.uint64(buckets.is_used[rest ^ codes[second]])
    for index in range(num_holes):
        first, second = unpack(holes[index], 2), unpack(holes[index], 0)
        bucket = change ^ codes[first] ^ codes[second]
        holes[index] = electrons[first] | electrons[second] << np.uint64(32)
        members[index] = buckets.start[bucket]
    while num_holes:  # one member of each bucket at a time, since their sizes cannot be predicted
        left = zero
        for index in range(num_holes):
            pair, member = holes[index], members[index]
            move = pair | buckets.particles[member]
            holes[left], members[left], sampler.moves[count] = pair, member + np.uint64(1), move
            left += np.uint64(buckets.is_followed[member])
            count += np.uint64(~(flags[unpack(move, 1)] | flags[unpack(move, 3)]) & OCCUPIED)
        num_holes = left
        if count >= _MOVES_AT_ONCE or not left:
            for at in range(count):  # a short loop waits for many scattered integrals at once
                sampler.elements[at] = _integrals_of(psi, kind, sampler.moves[at])
            for at in range(count):
                _add_double(batches, sampler, ket, kind, sampler.moves[at], sampler.elements[at])
            count = np.uint64(0)


@inline
def _integrals_of(psi: Generators, kind: int, move: Any) -> float:
    i, a, j, b = unpack(move, 0), unpack(move, 1), unpack(move, 2), unpack(move, 3)
    integrals, size = psi.integrals, np.uint64(len(psi.orbital_level))
    if kind == _MIXED:
        place = integrals.row[i, a] + integrals.column[j - size, b - size]
        return float(integrals.two_body[np.uint64(place)])
    offset = size * np.uint64(kind)
    return double_element(integrals, j - offset, i - offset, b - offset, a - offset)


@inline
def _add_double(
    batches: Batches, sampler: Sampler, ket: Ket, kind: int, move: Any, value: float
) -> None:
    i, a, j, b = unpack(move, 0), unpack(move, 1), unpack(move, 2), unpack(move, 3)
    fock, pair, flags, keys = sampler.fock, sampler.pair_energy, sampler.flags, batches.key
    rise = fock[a] + fock[b] - fock[i] - fock[j] + pair[i, j] + pair[a, b]
    rise -= pair[i, a] + pair[i, b] + pair[j, a] + pair[j, b]
    key = keys[i] ^ keys[j] ^ keys[a] ^ keys[b]
    odd = signed(flags[i] ^ flags[j] ^ flags[a] ^ flags[b]) >> 1
    if kind != _MIXED:
        odd += 1 + ((j < a) ^ (i < b))
    sign = parity(odd + ((i < a) ^ (j < b)))
    _add_coupling(sampler, ket, key, rise, sign * value, abs(value))


@inline
def _load_string(
    batches: Batches, sampler: Sampler, occupied: Ints, flags: Ints, offset: int, first: int
) -> tuple[np.uint64, int]:
    """Copy a string into the sampler as the electrons from `first` on. Returns its key and code."""
    key, code, own = np.uint64(0), 0, sampler.flags[offset:]
    for orbital in range(len(flags)):
        own[orbital] = flags[orbital]
    for position in range(len(occupied)):
        p, place = np.uint64(occupied[position] + offset), np.uint64(first + position)
        sampler.electrons[place], sampler.codes[place] = p, batches.code[p]
        key, code = key ^ batches.key[p], code ^ signed(batches.code[p])
    return key, code


@inline
def _list_piece(
    psi: Generators,
    batches: Batches,
    batch: int,
    epsilon: float,
    first: int,
    last: int,
    sampler: Sampler,
) -> tuple[int, int]:
    """Record H_IJ and E_I for each I of the batch and each generator first <= J < last.

    Each record in `sampler.couplings` also says whether |H_IJ c_J| passes epsilon. It stops at a
    generator for which there is no room, and returns that one and the number of records.
    """
    size, count, beta = len(psi.orbital_level), psi.alpha.occupied.shape[1], psi.beta
    ups, downs = sampler.electrons[:count], sampler.electrons[count:]
    row, row_key, row_code = np.searchsorted(psi.start, first, side="right") - 1, np.uint64(0), 0
    sampler.listed[0] = 0
    for place in range(first, last):
        listed = signed(sampler.listed[0])
        row += place == psi.start[row + 1]
        string, later = psi.kets[place].string, psi.kets[min(place + 2, last - 1)].string
        fetch(beta.flags, later * size)
        fetch(beta.occupied, later * len(downs))
        up, down, weight = psi.alpha.occupied[row], beta.occupied[string], psi.kets[place].weight
        if place == first or place == psi.start[row]:
            row_key, row_code = _load_string(batches, sampler, up, psi.alpha.flags[row], 0, 0)
            _add_fields(sampler, ups, sampler.one_body, sampler.row_fock)
        key, code = _load_string(batches, sampler, down, beta.flags[string], size, count)
        _add_fields(sampler, downs, sampler.row_fock, sampler.fock)
        energy, change = 0.0, (batch ^ row_code ^ code) & ((1 << batches.bits) - 1)
        for p in sampler.electrons:
            energy += sampler.fock[p] + sampler.one_body[p]
        ket = Ket(place, row_key ^ key, change, energy / 2, epsilon / weight)
        if change == 0:
            _add_coupling(sampler, ket, np.uint64(0), np.inf, 0.0, 0.0)
        if weight > 0:
            _add_singles(psi, batches, sampler, ket, 0, up, down)
            _add_singles(psi, batches, sampler, ket, 1, down, up)
            _add_doubles(psi, batches, sampler, ket, _ALPHA)
            _add_doubles(psi, batches, sampler, ket, _BETA)
            _add_doubles(psi, batches, sampler, ket, _MIXED)
        if signed(sampler.listed[0]) >= len(sampler.couplings):
            return place, listed
    return last, signed(sampler.listed[0])


@kernel
def list_batch(
    psi: Generators,
    batches: Batches,
    batch: int,
    epsilon: float,
    first: int,
    last: int,
    sampler: Sampler,
    sink: Sink,
) -> None:
    """Store the couplings of the generators first <= J < last into the batch, a piece at a time."""
    while first < last:
        done, count = _list_piece(psi, batches, batch, epsilon, first, last, sampler)
        if done == first:
            give_up(sink)
            return
        if not store_piece(sink, sampler.couplings[:count], sampler.partition[:count]):
            return
        first = done
