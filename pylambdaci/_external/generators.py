"""The generators: the determinants of the wavefunction, laid out for listing their excitations."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._determinants import Space, Strings, grouped
from .._eigensolver import Roots
from .._integrals import Diagonal, PackedIntegrals
from .._runtime import (
    Floats,
    Ints,
    Span,
    Words,
    aligned,
    in_row_spans,
    in_spans,
    over,
    parallel,
)
from .heat_bath import WEIGHT_SHIFT, WIDTH, HeatBath, no_heat_bath, spectator_terms
from .string_classes import RANDOM_BITS, StringClasses, make_classes

OCCUPIED, ODD_BELOW = 1, 2  # flags: an orbital is occupied; an odd number below it are
# What is read of each generator lies together, since most rows are short and far apart. `key`,
# `string` and `level` are those of its beta string. `weight` is its largest |coefficient|, rounded
# up, and is negative if it is no generator.
_KET = np.dtype([("key", "u8"), ("string", "u4"), ("level", "i4"), ("weight", "f4")])
_LEAST_WEIGHT = 2.0**-120  # single precision holds any larger one exactly


class GeneratorStrings(NamedTuple):
    """The distinct strings of one spin among the generators."""

    words: Words  # [string, word]
    occupied: Ints  # [string, electron]
    flags: Ints  # [string, orbital]: see OCCUPIED and ODD_BELOW
    key: Words  # [string]: see StringClasses
    code: Ints  # [string]: see StringClasses
    level: Ints  # [string]: see Generators
    energy: Floats  # [string]: the energy of its electrons alone


class Generators(NamedTuple):
    """The determinants of Psi, in one row for each alpha string, and within it by falling weight.

    If the roots have spin-flip symmetry, only half of the external space is listed. Each string is
    given a `level`, and a determinant is listed only if the level of its beta string is at least
    that of its alpha string. It then counts for its spin-flip partner too. Without the symmetry all
    levels are zero.
    """

    alpha: GeneratorStrings
    beta: GeneratorStrings
    start: Ints  # [alpha string + 1]: where each row starts
    kets: Any  # [determinant]: see _KET
    coefficients: Floats  # [root, determinant]
    highest_level: Ints  # [alpha string]: the highest level of a beta string in its row
    row_irrep: Ints  # [alpha string]: the irrep of the beta strings in its row
    orbital_level: Ints  # [orbital]: a string's level is the sum of these
    largest_rise: int  # the most that moving one electron can raise a level
    energies: Floats  # [root]: the variational energy, without the nuclear and core constant
    classes: StringClasses
    integrals: PackedIntegrals
    diagonal: Diagonal
    same_spin: Floats  # [p, q]: J - K, with q padded to whole blocks of WIDTH like the next
    no_field: Floats  # [orbital]: zeros
    spectators: Floats  # see `spectator_terms`
    bath: HeatBath


def make_generators(
    space: Space,
    roots: Roots,
    integrals: PackedIntegrals,
    *,
    bath: HeatBath | None = None,
    everything: bool = False,
) -> Generators:
    """Lay out the wavefunction. A heat bath is needed only for screening.

    With `everything`, determinants of zero coefficient are generators too. They add nothing to any
    sum, but a threshold of zero must still select their excitations.
    """
    classes, diagonal = make_classes(integrals.irreps), integrals.diagonal()
    levels = np.zeros(space.num_orbitals, dtype=np.int64)
    if _has_spin_flip_symmetry(space, roots.vectors):
        # Ordering by excitation level lets whole rows be skipped. The noise breaks ties.
        levels += 1_000_000 + np.random.default_rng(0).integers(1000, size=len(levels))
        levels[space.alpha.occupied[0]] -= 1_000_000
    alpha = _strings(space.alpha, classes, levels, diagonal)
    beta = alpha if space.has_spin_flip else _strings(space.beta, classes, levels, diagonal)
    start, vectors = space.rows.start, roots.vectors
    kets, coefficients = np.empty(len(space), dtype=_KET), np.empty(vectors.shape)
    highest_level = np.empty(len(alpha.key), dtype=np.int32)

    def lay_out(rows: slice) -> None:
        own = slice(start[rows.start], start[rows.stop])
        largest = np.abs(vectors[:, own]).max(axis=0)
        steps = (largest.view(np.int64) >> WEIGHT_SHIFT) + (largest > 0)
        order = grouped(steps.max() - steps, int(np.ptp(steps)) + 1)[1]
        row = space.alpha_index[own].take(order) - np.uint32(rows.start)
        order = order.take(grouped(row, rows.stop - rows.start)[1]).astype(np.intp)
        sizes = (steps.take(order) << WEIGHT_SHIFT).view(np.float64)
        string = space.beta_index[own].take(order).astype(np.intp)
        level, out = beta.level.take(string), kets[own]
        out["key"], out["string"], out["level"] = beta.key.take(string), string, level
        out["weight"] = np.where(sizes > 0, np.maximum(sizes, _LEAST_WEIGHT), everything - 1.0)
        coefficients[:, own] = vectors[:, own].take(order, axis=1)
        highest_level[rows] = np.maximum.reduceat(level, start[rows] - own.start)

    in_row_spans(lay_out, start)
    same_spin = aligned(len(levels), -(-len(levels) // WIDTH) * WIDTH)
    same_spin[:, : len(levels)], same_spin[:, len(levels) :] = (
        diagonal.coulomb - diagonal.exchange,
        0,
    )
    return Generators(
        alpha,
        beta,
        start,
        kets,
        coefficients,
        highest_level,
        beta.code.take(kets["string"][start[:-1]]) >> RANDOM_BITS,
        levels,
        int(np.ptp(levels)),
        roots.energies - integrals.constant,
        classes,
        integrals,
        diagonal,
        same_spin,
        np.zeros(same_spin.shape[1]),
        spectator_terms(integrals),
        no_heat_bath(space.num_orbitals) if bath is None else bath,
    )


def generator_bytes(psi: Generators) -> int:
    strings = psi.alpha.flags.nbytes + psi.beta.flags.nbytes
    indices = psi.kets.nbytes + 64 * len(psi.start)
    return strings + indices + psi.spectators.nbytes + psi.coefficients.nbytes


def _has_spin_flip_symmetry(space: Space, vectors: Floats) -> bool:
    if not space.has_spin_flip:
        return False
    partners = space.spin_flip_partners()

    def signs(span: slice) -> Ints:
        """[sign, root]: whether the span is even, and whether it is odd."""
        own, other = vectors[:, span], vectors.take(partners[span], axis=1)
        holds = [np.abs(own - other).max(axis=1), np.abs(own + other).max(axis=1)]
        return np.asarray((np.array(holds) < 1e-14) & np.array_equal(own == 0, other == 0))

    return bool(np.all(in_spans(signs, len(space)), axis=0).any(axis=0).all())


def _strings(
    strings: Strings, classes: StringClasses, orbital_level: Ints, diagonal: Diagonal
) -> GeneratorStrings:
    count = len(strings.words)
    out = GeneratorStrings(
        strings.words,
        strings.occupied,
        np.zeros((count, len(orbital_level)), dtype=np.uint8),
        np.zeros(count, dtype=np.uint64),
        np.zeros(count, dtype=np.uint16),
        np.zeros(count, dtype=np.int64),
        strings.energies(diagonal),
    )
    _describe(over(count, len(orbital_level)), out, classes, orbital_level)
    return out


@parallel
def _describe(
    span: Span, strings: GeneratorStrings, classes: StringClasses, orbital_level: Ints
) -> None:
    """Fill each string's flags, and its key and code (XORs) and level (a sum) over its orbitals."""
    for string in range(span.first, span.last):
        flags, odd = strings.flags[string], 0
        for orbital in strings.occupied[string]:
            flags[orbital] = OCCUPIED
            strings.key[string] ^= classes.key[orbital]
            strings.code[string] ^= classes.code[orbital]
            strings.level[string] += orbital_level[orbital]
        for orbital in range(len(flags)):
            flags[orbital] |= odd
            odd ^= ODD_BELOW * (flags[orbital] & OCCUPIED)
