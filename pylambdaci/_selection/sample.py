"""What a screened pass leaves out, summed over a random share of the external determinants.

A determinant's share is the XOR of random codes of its spin orbitals, so any two determinants fall
into a sample independently. Within a share nothing is screened.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._determinants import coulomb_field, field_energy, grouped, parity
from .._hamiltonian import double_element, fetch, single_element
from .._problem import NUM_IRREPS
from .._runtime import Floats, Ints, Words, inline, kernel
from .excitations import signed
from .judge import second_order
from .origin import OCCUPIED, Origin
from .sums import FULL, find_slot, home_slot

CODE_BITS = 24
_ENERGY, _SUMS = 1, 2  # columns of the table, after the key: then come two sums for each root
_BATCH = 256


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
    keys: Words  # [slot, column]
    table: Floats  # the same memory
    key: Words  # these four: couplings that wait while their slots are fetched
    terms: Floats  # [coupling, 3]: the energy of the determinant; H; H if it passed the screen
    ket: Ints
    tally: Ints  # of those that wait, and of the slots in use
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


def slot_bytes(origin: Origin) -> int:
    return 8 * (_SUMS + 2 * len(origin.energies))


def make_sampler(origin: Origin, slots: int) -> Sampler:
    """`slots` is a power of two."""
    keys, size = np.zeros((slots, slot_bytes(origin) // 8), np.uint64), len(origin.orbital_level)
    waiting = np.empty(_BATCH, np.uint64), np.empty((_BATCH, 3)), np.empty(_BATCH, np.uint32)
    fields = np.empty((2, size)), np.empty((4, size))
    return Sampler(keys, keys.view(np.float64), *waiting, np.zeros(2, dtype=np.int64), *fields)


@inline
def _flush(origin: Origin, sampler: Sampler, bits: int) -> None:
    for index in range(sampler.tally[0] if 4 * sampler.tally[1] < 3 << bits else 0):
        slot = find_slot(sampler.keys, bits, sampler.key[index])
        sampler.tally[1] += sampler.keys[slot, 0] == 0
        sampler.keys[slot, 0], row = sampler.key[index], sampler.table[slot]
        # The infinite energy of an internal determinant stays, and silences it.
        row[_ENERGY] = row[_ENERGY] if row[_ENERGY] == np.inf else sampler.terms[index, 0]
        for root, coefficient in enumerate(origin.coefficients[sampler.ket[index]]):
            row[_SUMS + 2 * root] += sampler.terms[index, 1] * coefficient
            row[_SUMS + 2 * root + 1] += sampler.terms[index, 2] * coefficient
    sampler.tally[0] = 0


class _Ket(NamedTuple):
    """The determinant that is being excited from."""

    place: int
    key: np.uint64
    change: int  # in the code, which leads into the share
    energy: float
    least_size: float  # of the elements that pass the screen
    table_bits: int


@inline
def _add(
    origin: Origin,
    sampler: Sampler,
    ket: _Ket,
    key: np.uint64,
    rise: float,
    value: float,
    size: float,
) -> None:
    at = np.uint64(sampler.tally[0])
    sampler.key[at], sampler.ket[at] = (ket.key ^ key) | np.uint64(1), ket.place
    sampler.terms[at, 0], sampler.terms[at, 1] = ket.energy + rise, value
    sampler.terms[at, 2] = value * (size >= ket.least_size)
    fetch(sampler.keys, home_slot(sampler.key[at], ket.table_bits) * sampler.keys.shape[1])
    sampler.tally[0] += 1
    if sampler.tally[0] == _BATCH:
        _flush(origin, sampler, ket.table_bits)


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
                value = single_element(origin.integrals, i, a, occupied, others)
                value *= parity(((marks[i] ^ marks[a]) >> 1) + (i < a))
                size, rise = min(abs(value), origin.bath.reach[i, a]), fock[a] - fock[i]
                _add(origin, sampler, ket, keys[i] ^ keys[a], rise - pair[i, a], value, size)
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
                _add(origin, sampler, ket, key, rise, value, abs(value))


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
                _add(origin, sampler, ket, key, rise, parity(passed) * value, abs(value))


@kernel
def add_share(
    origin: Origin,
    shares: Shares,
    share: int,
    screen: float,
    table_bits: int,
    first: int,
    last: int,
    sampler: Sampler,
) -> int:
    """Add the couplings of the determinants first <= d < last. Returns FULL if there is no room."""
    diagonal, rows, fock = origin.diagonal, sampler.rows, sampler.fock
    alpha = np.searchsorted(origin.start, first, side="right") - 1
    for place in range(first, last):
        alpha += place == origin.start[alpha + 1]
        beta = signed(origin.string[place])
        up, down = origin.alpha.occupied[alpha], origin.beta.occupied[beta]
        if place == first or place == origin.start[alpha]:
            coulomb_field(up, origin.same_spin, rows[0])
            coulomb_field(up, diagonal.coulomb, rows[1])
        coulomb_field(down, origin.same_spin, rows[2])
        coulomb_field(down, diagonal.coulomb, rows[3])
        for p in range(fock.shape[1]):
            fock[0, p] = diagonal.one_body[p] + rows[0, p] + rows[3, p]
            fock[1, p] = diagonal.one_body[p] + rows[2, p] + rows[1, p]
        energy, key, code = 0.0, np.uint64(0), share
        for spin, occupied in enumerate((up, down)):
            energy += field_energy(occupied, fock[spin]) + field_energy(occupied, diagonal.one_body)
            for p in occupied:
                key, code = key ^ shares.key[spin, p], code ^ shares.code[spin, p]
        change, weight = code & ((1 << shares.bits) - 1), origin.weight[place]
        ket = _Ket(place, key, change, energy / 2, screen / weight, table_bits)
        if change == 0:
            _add(origin, sampler, ket, np.uint64(0), np.inf, 0.0, 0.0)
        if weight > 0:
            for spin in range(2):
                marks = origin.beta.marks[beta] if spin else origin.alpha.marks[alpha]
                same, others = (down, up) if spin else (up, down)
                _add_same_spin(origin, shares, sampler, ket, spin, same, marks, others)
            _add_mixed(origin, shares, sampler, ket, alpha, beta)
    _flush(origin, sampler, table_bits)
    return 0 if 4 * sampler.tally[1] < 3 << table_bits else FULL


@kernel
def judge_share(origin: Origin, sampler: Sampler, out: Floats) -> None:
    """Empty the table. out[:, root] gains the missing energy, its squares, and the norm."""
    for slot in range(len(sampler.keys)):
        if sampler.keys[slot, 0]:
            row = sampler.table[slot]
            for root in range(len(origin.energies) if row[_ENERGY] != np.inf else 0):
                gap = origin.energies[root] - row[_ENERGY]
                energy, norm = second_order(row[_SUMS + 2 * root], gap)
                screened_energy, screened_norm = second_order(row[_SUMS + 2 * root + 1], gap)
                out[0, root] += energy - screened_energy
                out[1, root] += (energy - screened_energy) ** 2
                out[2, root] += norm - screened_norm
            for column in range(len(row)):
                row[column] = 0.0
    sampler.tally[1] = 0
