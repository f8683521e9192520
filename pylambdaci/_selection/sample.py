"""The couplings into a random share of the external determinants. Nothing is screened there.

A determinant's share is the XOR of random codes of its spin orbitals, so any two determinants fall
into a sample independently. Spin orbital p + n is orbital p with beta spin.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._determinants import grouped, parity
from .._hamiltonian import double_element, fetch, simd
from .._runtime import Floats, Ints, Words, inline, kernel
from .excitations import signed, spectator_sum, unpack
from .heat_bath import WIDTH
from .origin import OCCUPIED, Origin
from .piles import Ket, Piles, add_coupling
from .weights import alone

CODE_BITS = 24
_MOVES_AT_ONCE = 512
_LANES = (0,) * WIDTH
_ALPHA, _BETA, _MIXED = range(3)  # the kinds of doubles


class Buckets(NamedTuple):
    """Where electrons can go, by irrep and code."""

    is_used: Ints  # small enough to stay in the cache
    start: Ints
    particles: Words  # as in a move


class Shares(NamedTuple):
    """A division of all determinants into 2**bits shares."""

    bits: int
    code: Ints  # [spin orbital]: the irrep, followed by `bits` random bits
    key: Words  # [spin orbital]: a determinant is known by the XOR of these
    singles: tuple[Buckets, Buckets]  # for each spin
    doubles: tuple[Buckets, Buckets, Buckets]


class Sampler(NamedTuple):
    piles: Piles
    one_body: Floats  # [spin orbital], padded to whole blocks of WIDTH like the next three
    pair_energy: Floats  # [spin orbital, spin orbital]
    row_fock: Floats  # with the alpha electrons of the current determinant
    fock: Floats  # with all of them
    electrons: Ints  # its spin orbitals
    marks: Ints  # [spin orbital]
    holes: Words  # pairs of electrons whose bucket is in use, as in a move
    moves: Words


def make_shares(irreps: Ints, bits: int, seed: int) -> Shares:
    """With one seed, more bits split each share into consecutive ones."""
    generator, size = np.random.default_rng(seed), len(irreps)
    code = irreps << bits | generator.integers(1 << CODE_BITS, size=(2, size)) >> CODE_BITS - bits
    code, key = code.ravel(), generator.integers(2**64, size=2 * size, dtype=np.uint64)

    def buckets(codes: Ints, particles: Ints) -> Buckets:
        start, order = grouped(codes, 1 << int(irreps.max()).bit_length() + bits)
        is_used = (start[1:] > start[:-1]).view(np.uint8)
        return Buckets(is_used, start.astype(np.uint32), particles[order].astype(np.uint64))

    def doubles(a: Ints, b: Ints) -> Buckets:
        return buckets(code[a] ^ code[b], a << 16 | b << 48)

    up, (a, b), (p, q) = np.arange(size), np.tril_indices(size, -1), np.indices((size, size))
    singles = buckets(code[up], up), buckets(code[up + size], up + size)
    mixed = doubles(p.ravel(), q.ravel() + size)
    return Shares(bits, code, key, singles, (doubles(a, b), doubles(a + size, b + size), mixed))


def make_sampler(origin: Origin, piles: Piles) -> Sampler:
    size, (_, one_body, coulomb, _) = len(origin.orbital_level), origin.diagonal
    count = origin.alpha.occupied.shape[1] + origin.beta.occupied.shape[1]
    padding = -2 * size % WIDTH
    return Sampler(
        piles,
        np.pad(np.tile(one_body, 2), (0, padding)),
        np.pad(np.block([[origin.same_spin, coulomb], [coulomb, origin.same_spin]]), (0, padding)),
        alone(2 * size + padding),
        alone(2 * size + padding),
        alone(count).view(np.uint64),
        alone(2 * size).view(np.uint8),
        alone(count**2 + 1).view(np.uint64),
        alone(size**2 + _MOVES_AT_ONCE).view(np.uint64),
    )


@inline
def _add_fields(sampler: Sampler, electrons: Ints, start: Floats, out: Floats) -> None:
    like, blocks = simd.zeros(_LANES), len(out) // WIDTH
    for block in range(blocks):
        total = simd.load(start, block, like)
        for k in electrons:
            row = simd.load(sampler.pair_energy, signed(k) * blocks + block, like)
            total = simd.add_scaled(total, 1.0, row)
        simd.store(out, block, total)


@inline
def _add_singles(
    origin: Origin, shares: Shares, sampler: Sampler, ket: Ket, spin: int, same: Ints, other: Ints
) -> None:
    singles, marks, offset = shares.singles[spin], sampler.marks, spin * len(origin.orbital_level)
    for i in same:
        hole = i + offset
        bucket = np.uint64(ket.change ^ shares.code[hole])
        if not singles.is_used[bucket]:
            continue
        for particle in singles.particles[
            singles.start[bucket] : singles.start[bucket + np.uint64(1)]
        ]:
            if not marks[particle] & OCCUPIED:
                a = signed(particle) - offset
                value = spectator_sum(origin, 0, i, a, same) + spectator_sum(origin, 1, i, a, other)
                value *= parity((signed(marks[hole] ^ marks[particle]) >> 1) + (i < a))
                rise = sampler.fock[particle] - sampler.fock[hole] - origin.same_spin[i, a]
                key, size = (
                    shares.key[hole] ^ shares.key[particle],
                    min(abs(value), origin.bath.reach[i, a]),
                )
                add_coupling(sampler.piles, ket, key, rise, value, size)


@inline
def _add_doubles(
    origin: Origin, shares: Shares, sampler: Sampler, ket: Ket, kind: int, ups: Ints, downs: Ints
) -> None:
    """Few pairs of electrons have somewhere to go, and few of those places are empty.

    Each test has a loop of its own, without a branch, and leaves less for the next.
    """
    buckets, code, holes, marks = shares.doubles[kind], shares.code, sampler.holes, sampler.marks
    firsts, seconds = downs if kind == _BETA else ups, ups if kind == _ALPHA else downs
    num_holes = count = np.uint64(0)
    for position in range(len(firsts)):
        i = firsts[position]
        change = ket.change ^ code[i]
        for other in range(np.uint64(len(seconds) if kind == _MIXED else position)):
            holes[num_holes] = i | seconds[other] << np.uint64(32)
            num_holes += np.uint64(buckets.is_used[np.uint64(change ^ code[seconds[other]])])
    for index in range(num_holes):
        pair = holes[index]
        bucket = np.uint64(ket.change ^ code[unpack(pair, 0)] ^ code[unpack(pair, 2)])
        for member in range(buckets.start[bucket], buckets.start[bucket + np.uint64(1)]):
            move = sampler.moves[count] = pair | buckets.particles[member]
            count += np.uint64(~(marks[unpack(move, 1)] | marks[unpack(move, 3)]) & OCCUPIED)
        if count >= _MOVES_AT_ONCE or index + np.uint64(1) == num_holes:
            for at in range(count):
                _add_double(origin, shares, sampler, ket, kind, sampler.moves[at])
            count = np.uint64(0)


@inline
def _add_double(
    origin: Origin, shares: Shares, sampler: Sampler, ket: Ket, kind: int, move: Any
) -> None:
    i, a, j, b = unpack(move, 0), unpack(move, 1), unpack(move, 2), unpack(move, 3)
    fock, pair, marks, keys = sampler.fock, sampler.pair_energy, sampler.marks, shares.key
    rise = fock[a] + fock[b] - fock[i] - fock[j] + pair[i, j] + pair[a, b]
    rise -= pair[i, a] + pair[i, b] + pair[j, a] + pair[j, b]
    key, odd = (
        keys[i] ^ keys[j] ^ keys[a] ^ keys[b],
        signed(marks[i] ^ marks[j] ^ marks[a] ^ marks[b]) >> 1,
    )
    integrals, size = origin.integrals, np.uint64(len(origin.orbital_level))
    if kind == _MIXED:
        value = integrals.two_body[
            np.uint64(integrals.row[i, a] + integrals.column[j - size, b - size])
        ]
    else:
        offset = size * np.uint64(kind)
        value = double_element(integrals, j - offset, i - offset, b - offset, a - offset)
        odd += 1 + ((j < a) ^ (i < b))
    add_coupling(
        sampler.piles, ket, key, rise, parity(odd + ((i < a) ^ (j < b))) * value, abs(value)
    )


@inline
def _take_up(
    shares: Shares, sampler: Sampler, occupied: Ints, marks: Ints, offset: int, electrons: Ints
) -> tuple[np.uint64, int]:
    """Note a string as spin orbitals. Returns its key and its code."""
    key, code, own = np.uint64(0), 0, sampler.marks[offset:]
    for p in range(len(marks)):
        own[p] = marks[p]
    for position in range(len(occupied)):
        p = electrons[position] = np.uint64(occupied[position] + offset)  # type: ignore[assignment]
        key, code = key ^ shares.key[p], code ^ signed(shares.code[p])
    return key, code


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
    size, count, beta = len(origin.orbital_level), origin.alpha.occupied.shape[1], origin.beta
    ups, downs = sampler.electrons[:count], sampler.electrons[count:]
    row, row_key, row_code = np.searchsorted(origin.start, first, side="right") - 1, np.uint64(0), 0
    for place in range(first, last):
        row += place == origin.start[row + 1]
        string, later = origin.string[place], origin.string[min(place + 2, last - 1)]
        fetch(beta.marks, later * size)
        fetch(beta.occupied, later * len(downs))
        up, down, weight = origin.alpha.occupied[row], beta.occupied[string], origin.weight[place]
        if place == first or place == origin.start[row]:
            row_key, row_code = _take_up(shares, sampler, up, origin.alpha.marks[row], 0, ups)
            _add_fields(sampler, ups, sampler.one_body, sampler.row_fock)
        key, code = _take_up(shares, sampler, down, beta.marks[string], size, downs)
        _add_fields(sampler, downs, sampler.row_fock, sampler.fock)
        energy, change = 0.0, (share ^ row_code ^ code) & ((1 << shares.bits) - 1)
        for p in sampler.electrons:
            energy += sampler.fock[p] + sampler.one_body[p]
        ket = Ket(place, row_key ^ key, change, energy / 2, screen / weight)
        if change == 0:
            add_coupling(sampler.piles, ket, np.uint64(0), np.inf, 0.0, 0.0)
        if weight > 0:
            _add_singles(origin, shares, sampler, ket, 0, up, down)
            _add_singles(origin, shares, sampler, ket, 1, down, up)
            _add_doubles(origin, shares, sampler, ket, _ALPHA, ups, downs)
            _add_doubles(origin, shares, sampler, ket, _BETA, ups, downs)
            _add_doubles(origin, shares, sampler, ket, _MIXED, ups, downs)
