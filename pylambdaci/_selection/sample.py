"""What a screened pass leaves out, summed over a random share of the external determinants.

A determinant's share is the XOR of random codes of its spin orbitals, so any two determinants fall
into a sample independently. Within a share nothing is screened.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._determinants import coulomb_field, field_energy, grouped, lowest_bit, parity
from .._hamiltonian import double_element
from .._problem import NUM_IRREPS
from .._runtime import Floats, Ints, Words, inline, kernel
from .excitations import signed, spectator_sum
from .judge import second_order
from .origin import OCCUPIED, Origin
from .sums import find_slot

CODE_BITS = 24
COUPLING_BYTES = 28
_COUPLINGS_PER_PILE, _CHUNK = 4096, 512
_PASSED = 1 << 31  # marks a ket whose coupling has passed the screen


class Buckets(NamedTuple):
    """Where electrons can go, by irrep and code."""

    start: Ints
    orbitals: Ints  # [member, 2]


class Shares(NamedTuple):
    """A division of all determinants into 2**bits shares."""

    bits: int
    code: Ints  # [spin, orbital]: the irrep, followed by `bits` random bits
    key: Words  # [spin, orbital]: a determinant is known by the XOR of these
    singles: tuple[Buckets, Buckets]  # for each spin
    doubles: tuple[Buckets, Buckets]
    mixed: Buckets


class Sampler(NamedTuple):
    """Couplings are dealt into piles by their key. Each pile is then summed within the cache.

    A pile is a chain of chunks, since a single determinant can have very many couplings.
    """

    end: Ints  # [pile + 1]: where its next coupling goes; the last is the next free chunk's start
    earlier: Ints  # [chunk]: the end of the one before it in its pile, or 0
    key: Words  # [coupling], like the next three
    energy: Floats  # of the determinant reached; infinite if that is in the space
    value: Floats
    ket: Ints
    slot_key: Words  # [slot, 1]
    slot_sums: Floats  # [slot, column]: the energy, then for each root all terms and those passed
    used_slots: Ints
    fock: Floats  # [spin, orbital], of the current determinant
    rows: Floats  # [4, orbital]: same-spin and Coulomb fields of its alpha string, then its beta


def make_shares(irreps: Ints, bits: int, seed: int) -> Shares:
    """With one seed, more bits split each share into consecutive ones."""
    generator, size = np.random.default_rng(seed), len(irreps)
    code = irreps << bits | generator.integers(1 << CODE_BITS, size=(2, size)) >> CODE_BITS - bits
    key = generator.integers(2**64, size=(2, size), dtype=np.uint64)

    def buckets(codes: Ints, first: Ints, second: Ints) -> Buckets:
        start, order = grouped(codes, NUM_IRREPS << bits)
        return Buckets(start.astype("u4"), np.column_stack([first, second]).astype("u2")[order])

    every, (a, b) = np.arange(size), np.tril_indices(size, -1)
    p, q = np.divmod(np.arange(size * size), size)
    singles = [buckets(own, every, every) for own in code]
    doubles = [buckets(own[a] ^ own[b], a, b) for own in code]
    mixed = buckets(code[0, p] ^ code[1, q], p, q)
    return Shares(bits, code, key, (singles[0], singles[1]), (doubles[0], doubles[1]), mixed)


def make_sampler(origin: Origin, couplings: float) -> Sampler:
    """With room for about twice so many."""
    piles = 1 << min(int(couplings // _COUPLINGS_PER_PILE).bit_length(), 10)
    distinct, size = int(3 * couplings / piles) + 1000, len(origin.orbital_level)
    chunks, slots = (
        int(2 * couplings + len(origin.string)) // _CHUNK + piles + 2,
        2 << distinct.bit_length(),
    )
    return Sampler(
        np.empty(piles + 1, dtype=np.int64),
        np.empty(chunks, dtype=np.int64),
        np.empty(chunks * _CHUNK, dtype=np.uint64),
        np.empty(chunks * _CHUNK),
        np.empty(chunks * _CHUNK),
        np.empty(chunks * _CHUNK, dtype=np.uint32),
        np.zeros((slots, 1), dtype=np.uint64),
        np.zeros((slots, 1 + 2 * len(origin.energies))),
        np.empty(distinct + _CHUNK + 1, dtype=np.uint32),
        np.empty((2, size)),
        np.empty((4, size)),
    )


def empty_piles(sampler: Sampler) -> None:
    sampler.end[:] = _CHUNK * np.arange(len(sampler.end))
    sampler.earlier[: len(sampler.end)] = 0


class _Ket(NamedTuple):
    """The determinant that is being excited from."""

    place: int
    key: np.uint64
    change: int  # in the code, which leads into the share
    energy: float
    least_size: float  # of the elements that pass the screen


@inline
def _add(
    sampler: Sampler, ket: _Ket, key: np.uint64, rise: float, value: float, size: float
) -> None:
    key ^= ket.key
    pile = key >> np.uint64(1) & np.uint64(len(sampler.end) - 2)
    at = np.uint64(sampler.end[pile])
    sampler.key[at], sampler.energy[at] = key | np.uint64(1), ket.energy + rise
    sampler.value[at], sampler.ket[at] = value, ket.place | _PASSED * (size >= ket.least_size)
    sampler.end[pile] += 1
    if sampler.end[pile] % _CHUNK == 0:
        start = min(sampler.end[-1], len(sampler.key) - _CHUNK)  # out of room, all goes to the last
        sampler.earlier[start // _CHUNK], sampler.end[pile] = sampler.end[pile], start
        sampler.end[-1] += _CHUNK


@inline
def _add_same_spin(
    origin: Origin,
    shares: Shares,
    sampler: Sampler,
    ket: _Ket,
    spin: int,
    occupied: Ints,
    marks: Ints,
    others: Ints,
) -> None:
    code, keys, fock, pair = (
        shares.code[spin],
        shares.key[spin],
        sampler.fock[spin],
        origin.same_spin,
    )
    singles, doubles = shares.singles[spin], shares.doubles[spin]
    for position in range(len(occupied)):
        i = occupied[position]
        change = ket.change ^ code[i]
        for member in range(singles.start[change], singles.start[change + 1]):
            a = singles.orbitals[member, 0]
            if not marks[a] & OCCUPIED:
                value = spectator_sum(origin, 0, i, a, occupied) + spectator_sum(
                    origin, 1, i, a, others
                )
                value *= parity(((marks[i] ^ marks[a]) >> 1) + (i < a))
                size, rise = min(abs(value), origin.bath.reach[i, a]), fock[a] - fock[i]
                _add(sampler, ket, keys[i] ^ keys[a], rise - pair[i, a], value, size)
        for j in occupied[:position]:
            bucket = np.uint64(change ^ code[j])
            for member in range(doubles.start[bucket], doubles.start[bucket + np.uint64(1)]):
                a, b = doubles.orbitals[member, 0], doubles.orbitals[member, 1]
                if (marks[a] | marks[b]) & OCCUPIED:
                    continue
                passed = ((marks[i] ^ marks[j] ^ marks[a] ^ marks[b]) >> 1) + 1
                passed += (i < a) ^ (j < a) ^ (i < b) ^ (j < b)
                value = parity(passed) * double_element(origin.integrals, j, i, b, a)
                rise = fock[a] + fock[b] - fock[i] - fock[j] + pair[i, j] + pair[a, b]
                rise -= pair[i, a] + pair[i, b] + pair[j, a] + pair[j, b]
                key = keys[i] ^ keys[j] ^ keys[a] ^ keys[b]
                _add(sampler, ket, key, rise, value, abs(value))


@inline
def _add_mixed(
    origin: Origin, shares: Shares, sampler: Sampler, ket: _Ket, alpha: int, beta: int
) -> None:
    integrals, pair, coulomb = origin.integrals, origin.same_spin, origin.diagonal.coulomb
    ups, downs, mixed, fock = (
        origin.alpha.marks[alpha],
        origin.beta.marks[beta],
        shares.mixed,
        sampler.fock,
    )
    for i in origin.alpha.occupied[alpha]:
        change = ket.change ^ shares.code[0, i]
        for j in origin.beta.occupied[beta]:
            bucket = np.uint64(change ^ shares.code[1, j])
            for member in range(mixed.start[bucket], mixed.start[bucket + np.uint64(1)]):
                a, b = mixed.orbitals[member, 0], mixed.orbitals[member, 1]
                if (ups[a] | downs[b]) & OCCUPIED:
                    continue
                passed = ((ups[i] ^ ups[a] ^ downs[j] ^ downs[b]) >> 1) + ((i < a) ^ (j < b))
                value = integrals.two_body[np.uint64(integrals.row[i, a] + integrals.column[j, b])]
                rise = fock[0, a] - fock[0, i] + fock[1, b] - fock[1, j] - pair[i, a] - pair[j, b]
                rise += coulomb[i, j] + coulomb[a, b] - coulomb[i, b] - coulomb[a, j]
                key = shares.key[0, i] ^ shares.key[0, a] ^ shares.key[1, j] ^ shares.key[1, b]
                _add(sampler, ket, key, rise, parity(passed) * value, abs(value))


@kernel
def add_share(
    origin: Origin,
    shares: Shares,
    share: int,
    screen: float,
    first: int,
    last: int,
    sampler: Sampler,
) -> None:
    """Add the couplings of the determinants first <= d < last."""
    diagonal, rows, fock = origin.diagonal, sampler.rows, sampler.fock
    alpha = np.searchsorted(origin.start, first, side="right") - 1
    for place in range(first, last):
        alpha += place == origin.start[alpha + 1]
        beta = signed(origin.string[place])
        up, down = origin.alpha.occupied[alpha], origin.beta.occupied[beta]
        energy, key, code = 0.0, np.uint64(0), share
        for spin, occupied in enumerate((up, down)):
            for p in occupied:
                key, code = key ^ shares.key[spin, p], code ^ shares.code[spin, p]
        if origin.weight[place] > 0:
            if place == first or place == origin.start[alpha]:
                coulomb_field(up, origin.same_spin, rows[0])
                coulomb_field(up, diagonal.coulomb, rows[1])
            coulomb_field(down, origin.same_spin, rows[2])
            coulomb_field(down, diagonal.coulomb, rows[3])
            for p in range(fock.shape[1]):
                fock[0, p] = diagonal.one_body[p] + rows[0, p] + rows[3, p]
                fock[1, p] = diagonal.one_body[p] + rows[2, p] + rows[1, p]
            for spin, occupied in enumerate((up, down)):
                energy += field_energy(occupied, fock[spin]) + field_energy(
                    occupied, diagonal.one_body
                )
        change, weight = code & ((1 << shares.bits) - 1), origin.weight[place]
        ket = _Ket(place, key, change, energy / 2, screen / weight)
        if change == 0:
            _add(sampler, ket, np.uint64(0), np.inf, 0.0, 0.0)
        if weight > 0:
            for spin in range(2):
                marks = origin.beta.marks[beta] if spin else origin.alpha.marks[alpha]
                same, others = (down, up) if spin else (up, down)
                _add_same_spin(origin, shares, sampler, ket, spin, same, marks, others)
            _add_mixed(origin, shares, sampler, ket, alpha, beta)


@inline
def _sum_chunk(origin: Origin, sampler: Sampler, first: int, last: int, count: int) -> int:
    keys, sums = sampler.slot_key, sampler.slot_sums
    bits = lowest_bit(np.uint64(len(keys)))
    for at in range(np.uint64(first), np.uint64(last)):
        key, ket, energy = sampler.key[at], sampler.ket[at], sampler.energy[at]
        slot = sampler.used_slots[np.uint64(count)] = find_slot(keys, bits, key)
        count += keys[slot, 0] == 0
        keys[slot, 0], sums[slot, 0] = key, np.inf if sums[slot, 0] == np.inf else energy
        for root in range(len(origin.energies)):
            term = sampler.value[at] * origin.coefficients[ket & ~_PASSED, root]
            sums[slot, 1 + 2 * root] += term
            sums[slot, 2 + 2 * root] += term * (ket >= _PASSED)
    return count


@kernel
def judge_share(origin: Origin, sampler: Sampler, out: Floats) -> bool:
    """out[:, root] gains the missing energy, its squares, and the norm. False for want of room."""
    keys, sums, most = sampler.slot_key, sampler.slot_sums, len(sampler.used_slots) - _CHUNK
    if sampler.end[-1] >= len(sampler.key):
        return False
    for last in sampler.end[:-1]:
        first = last // _CHUNK * _CHUNK
        count, end = _sum_chunk(origin, sampler, first, last, 0), sampler.earlier[first // _CHUNK]
        while end and count < most:
            count = _sum_chunk(origin, sampler, end - _CHUNK, end, count)
            end = sampler.earlier[end // _CHUNK - 1]
        for slot in sampler.used_slots[:count]:
            for root in range(len(origin.energies)):
                gap = origin.energies[root] - sums[slot, 0]
                energy, norm = second_order(sums[slot, 1 + 2 * root], gap)
                screened_energy, screened_norm = second_order(sums[slot, 2 + 2 * root], gap)
                out[0, root] += energy - screened_energy
                out[1, root] += (energy - screened_energy) ** 2
                out[2, root] += norm - screened_norm
                sums[slot, 1 + 2 * root] = sums[slot, 2 + 2 * root] = 0.0
            keys[slot, 0], sums[slot, 0] = 0, 0.0
        if end:
            return False
    return True
