"""Listing all couplings into one random batch of external determinants, without screening.

A determinant's batch is the XOR of random codes of its spin orbitals, so any two determinants fall
into a sample independently. With n orbitals, spin orbital p + n is orbital p with beta spin.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._determinants import grouped, parity
from .._external import OCCUPIED, WIDTH, Generators, padded_zeros, signed, spectator_sum, unpack
from .._hamiltonian import double_element, fetch, simd
from .._runtime import Floats, Ints, Words, inline, kernel
from .accumulators import Ket, Partitions, add_coupling

CODE_BITS = 24
_MOVES_AT_ONCE = 512
_SIMD_TEMPLATE = (0,) * WIDTH
_ALPHA, _BETA, _MIXED = range(3)  # the kinds of doubles


class Buckets(NamedTuple):
    """The orbitals, or pairs of them, that electrons can move to, grouped by irrep and code."""

    is_used: Ints  # [code]: whether the bucket has a member; small enough to stay in the cache
    start: Ints  # [code + 1], into `particles`
    particles: Words  # packed as in `Excitations.move`


class Batches(NamedTuple):
    """A division of all determinants into 2**bits batches."""

    bits: int
    code: Ints  # [spin orbital]: the irrep, followed by `bits` random bits
    key: Words  # [spin orbital]: their XOR identifies a determinant
    singles: tuple[Buckets, Buckets]  # for each spin
    doubles: tuple[Buckets, Buckets, Buckets]


class Sampler(NamedTuple):
    """The scratch of one thread, which describes the generator that it is exciting."""

    partitions: Partitions
    one_body: Floats  # [spin orbital], padded to whole blocks of WIDTH like the next three
    pair_energy: Floats  # [spin orbital, spin orbital]
    row_fock: Floats  # [spin orbital]: the Fock diagonal with the alpha electrons alone
    fock: Floats  # [spin orbital]: the Fock diagonal with all electrons
    electrons: Ints  # [electron]: the occupied spin orbitals
    flags: Ints  # [spin orbital]
    holes: Words  # pairs of electrons whose bucket is in use, packed as in `Excitations.move`
    moves: Words


def make_batches(irreps: Ints, bits: int, seed: int) -> Batches:
    """With the same seed, more bits split each batch into consecutive smaller ones."""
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
    return Batches(bits, code, key, singles, (doubles(a, b), doubles(a + size, b + size), mixed))


def make_sampler(psi: Generators, partitions: Partitions) -> Sampler:
    size, (_, one_body, coulomb, _) = len(psi.orbital_level), psi.diagonal
    count = psi.alpha.occupied.shape[1] + psi.beta.occupied.shape[1]
    padding = -2 * size % WIDTH
    return Sampler(
        partitions,
        np.pad(np.tile(one_body, 2), (0, padding)),
        np.pad(np.block([[psi.same_spin, coulomb], [coulomb, psi.same_spin]]), (0, padding)),
        padded_zeros(2 * size + padding),
        padded_zeros(2 * size + padding),
        padded_zeros(count).view(np.uint64),
        padded_zeros(2 * size).view(np.uint8),
        padded_zeros(count**2 + 1).view(np.uint64),
        padded_zeros(size**2 + _MOVES_AT_ONCE).view(np.uint64),
    )


@inline
def _add_fields(sampler: Sampler, electrons: Ints, start: Floats, out: Floats) -> None:
    like, blocks = simd.zeros(_SIMD_TEMPLATE), len(out) // WIDTH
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
                add_coupling(sampler.partitions, ket, key, rise, value, size)


@inline
def _add_doubles(
    psi: Generators, batches: Batches, sampler: Sampler, ket: Ket, kind: int, ups: Ints, downs: Ints
) -> None:
    """List the doubles of one kind that lead into the batch.

    Few pairs of electrons have a bucket to go to, and few of its orbitals are empty. Each of these
    tests has a loop of its own without a branch, and leaves less for the next.
    """
    buckets, code, holes, flags = batches.doubles[kind], batches.code, sampler.holes, sampler.flags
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
            count += np.uint64(~(flags[unpack(move, 1)] | flags[unpack(move, 3)]) & OCCUPIED)
        if count >= _MOVES_AT_ONCE or index + np.uint64(1) == num_holes:
            for at in range(count):
                _add_double(psi, batches, sampler, ket, kind, sampler.moves[at])
            count = np.uint64(0)


@inline
def _add_double(
    psi: Generators, batches: Batches, sampler: Sampler, ket: Ket, kind: int, move: Any
) -> None:
    i, a, j, b = unpack(move, 0), unpack(move, 1), unpack(move, 2), unpack(move, 3)
    fock, pair, flags, keys = sampler.fock, sampler.pair_energy, sampler.flags, batches.key
    rise = fock[a] + fock[b] - fock[i] - fock[j] + pair[i, j] + pair[a, b]
    rise -= pair[i, a] + pair[i, b] + pair[j, a] + pair[j, b]
    key = keys[i] ^ keys[j] ^ keys[a] ^ keys[b]
    odd = signed(flags[i] ^ flags[j] ^ flags[a] ^ flags[b]) >> 1
    integrals, size = psi.integrals, np.uint64(len(psi.orbital_level))
    if kind == _MIXED:
        place = integrals.row[i, a] + integrals.column[j - size, b - size]
        value = integrals.two_body[np.uint64(place)]
    else:
        offset = size * np.uint64(kind)
        value = double_element(integrals, j - offset, i - offset, b - offset, a - offset)
        odd += 1 + ((j < a) ^ (i < b))
    sign = parity(odd + ((i < a) ^ (j < b)))
    add_coupling(sampler.partitions, ket, key, rise, sign * value, abs(value))


@inline
def _load_string(
    batches: Batches, sampler: Sampler, occupied: Ints, flags: Ints, offset: int, electrons: Ints
) -> tuple[np.uint64, int]:
    """Copy a string into the sampler as spin orbitals. Returns its key and its code."""
    key, code, own = np.uint64(0), 0, sampler.flags[offset:]
    for p in range(len(flags)):
        own[p] = flags[p]
    for position in range(len(occupied)):
        p = electrons[position] = np.uint64(occupied[position] + offset)  # type: ignore[assignment]
        key, code = key ^ batches.key[p], code ^ signed(batches.code[p])
    return key, code


@kernel
def list_batch(
    psi: Generators,
    batches: Batches,
    batch: int,
    epsilon: float,
    first: int,
    last: int,
    sampler: Sampler,
) -> None:
    """Record H_IJ and E_I for each I of the batch and each generator first <= J < last.

    Each record in `sampler.partitions` also says whether |H_IJ c_J| passes epsilon.
    """
    size, count, beta = len(psi.orbital_level), psi.alpha.occupied.shape[1], psi.beta
    ups, downs = sampler.electrons[:count], sampler.electrons[count:]
    row, row_key, row_code = np.searchsorted(psi.start, first, side="right") - 1, np.uint64(0), 0
    for place in range(first, last):
        row += place == psi.start[row + 1]
        string, later = psi.string[place], psi.string[min(place + 2, last - 1)]
        fetch(beta.flags, later * size)
        fetch(beta.occupied, later * len(downs))
        up, down, weight = psi.alpha.occupied[row], beta.occupied[string], psi.weight[place]
        if place == first or place == psi.start[row]:
            row_key, row_code = _load_string(batches, sampler, up, psi.alpha.flags[row], 0, ups)
            _add_fields(sampler, ups, sampler.one_body, sampler.row_fock)
        key, code = _load_string(batches, sampler, down, beta.flags[string], size, downs)
        _add_fields(sampler, downs, sampler.row_fock, sampler.fock)
        energy, change = 0.0, (batch ^ row_code ^ code) & ((1 << batches.bits) - 1)
        for p in sampler.electrons:
            energy += sampler.fock[p] + sampler.one_body[p]
        ket = Ket(place, row_key ^ key, change, energy / 2, epsilon / weight)
        if change == 0:
            add_coupling(sampler.partitions, ket, np.uint64(0), np.inf, 0.0, 0.0)
        if weight > 0:
            _add_singles(psi, batches, sampler, ket, 0, up, down)
            _add_singles(psi, batches, sampler, ket, 1, down, up)
            _add_doubles(psi, batches, sampler, ket, _ALPHA, ups, downs)
            _add_doubles(psi, batches, sampler, ket, _BETA, ups, downs)
            _add_doubles(psi, batches, sampler, ket, _MIXED, ups, downs)
