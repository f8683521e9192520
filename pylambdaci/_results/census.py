"""Energies of whole families of determinants, in blocks, for the pictures that count them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._runtime import Floats, Ints, even_slices
from .result import Result

_MOST_DETERMINANTS = 600_000_000
_MOST_STRINGS = 2_000_000
_BLOCK = 1_000_000


class Block(NamedTuple):
    """Three numbers for each of some determinants."""

    energy: Floats  # E_I - E_0
    denominator: Floats  # Moller-Plesset, from the SCF determinant
    level: Ints  # of excitation from it


class _Side(NamedTuple):
    numbers: Floats  # [string, orbital], 0 or 1
    energy: Floats
    denominator: Floats
    level: Ints
    irrep: Ints


# A family is a union of products of alpha and beta strings, each given by its occupied orbitals.
Family = list[tuple[Ints, Ints]]


def complete_space(result: Result, inactive: Ints, active: Ints) -> Family | None:
    """A CAS, or with every orbital active the full-CI space. None if it is too large to count."""
    counts = [count - len(inactive) for count in result.reference._space.electrons]
    if not all(0 <= count <= len(active) for count in counts):
        return None
    sizes = [math.comb(len(active), count) for count in counts]
    if not _countable(result, max(sizes), sizes[0] * sizes[1]):
        return None
    alpha, beta = (
        _joined(np.array(inactive, ndmin=2), _choices(active, count)) for count in counts
    )
    return [(alpha, beta)]


def singles_and_doubles(result: Result) -> Family | None:
    """The CISD space of the SCF determinant. None if it is too large to count."""
    sides = [(np.flatnonzero(row), np.flatnonzero(~row)) for row in result._model.scf.occupied]
    doubles = max(math.comb(len(full), 2) * math.comb(len(empty), 2) for full, empty in sides)
    if not _countable(result, doubles, 6 * doubles):
        return None
    alpha, beta = (
        [
            _joined(_choices(full, len(full) - level), _choices(empty, level))
            for level in range(min(2, len(full), len(empty)) + 1)
        ]
        for full, empty in sides
    )
    return [(a, b) for i, a in enumerate(alpha) for j, b in enumerate(beta) if i + j <= 2]


def family_blocks(result: Result, family: Family) -> Iterator[Block]:
    """The determinants of a family that have the irrep of the roots."""
    for occupied in family:
        alpha, beta = (_side(result, orbitals, spin) for spin, orbitals in enumerate(occupied))
        for irrep in np.unique(alpha.irrep):
            left = _Side(*(array[alpha.irrep == irrep] for array in alpha))
            right = _Side(*(array[beta.irrep == irrep ^ result._model.irrep] for array in beta))
            if not len(right.energy):
                continue
            field = result._diagonal.coulomb @ right.numbers.T
            offset = right.energy + result._diagonal.constant - result.search.lowest_energy
            for rows in even_slices(len(left.energy), max(1, _BLOCK // len(right.energy))):
                yield Block(
                    (left.numbers[rows] @ field + left.energy[rows, None] + offset).ravel(),
                    (left.denominator[rows, None] + right.denominator).ravel(),
                    (left.level[rows, None] + right.level).ravel(),
                )


def model_block(result: Result) -> Block:
    """The determinants of the model space."""
    space = result._model.space
    denominator, level = np.zeros(len(space)), np.zeros(len(space), dtype=np.int64)
    for spin, (strings, index) in enumerate(
        [(space.alpha, space.alpha_index), (space.beta, space.beta_index)]
    ):
        own_denominator, own_level = _excitation(result, strings.occupied, spin)
        denominator += own_denominator[index]
        level += own_level[index]
    return Block(result._model.energies - result.search.lowest_energy, denominator, level)


def _countable(result: Result, strings: int, pairs: int) -> bool:
    irreps = result.reference._system.orbital_irreps
    few_strings = strings <= _MOST_STRINGS and strings * len(irreps) <= 30 * _MOST_STRINGS
    return few_strings and pairs <= _MOST_DETERMINANTS * len(np.unique(irreps))


def _choices(orbitals: Ints, count: int) -> Ints:
    return np.array(list(itertools.combinations(orbitals.tolist(), count)), dtype=np.int64)


def _joined(first: Ints, second: Ints) -> Ints:
    """Every row of one table beside every row of the other."""
    rows = np.repeat(first, len(second), axis=0), np.tile(second, (len(first), 1))
    return np.hstack(rows).astype(np.int64)


def _excitation(result: Result, occupied: Ints, spin: int) -> tuple[Floats, Ints]:
    full, energies = result._model.scf.occupied[spin], result._model.scf.orbital_energies[spin]
    return energies[occupied].sum(axis=1) - energies[full].sum(), (~full[occupied]).sum(axis=1)


def _side(result: Result, occupied: Ints, spin: int) -> _Side:
    diagonal, irreps = result._diagonal, result.reference._system.orbital_irreps
    numbers = np.zeros((len(occupied), len(irreps)))
    np.put_along_axis(numbers, occupied, 1.0, axis=1)
    field = diagonal.one_body + 0.5 * numbers @ (diagonal.coulomb - diagonal.exchange)
    irrep = np.bitwise_xor.reduce(irreps[occupied], axis=1)
    return _Side(
        numbers, (numbers * field).sum(axis=1), *_excitation(result, occupied, spin), irrep
    )
