"""The part of H within one configuration: a constant, and the exchange of its unpaired electrons.

Two unpaired electrons add J - K + 2 K P, where P projects on their singlet.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._determinants import Csfs, configurations_in, lowest_bit
from .._hamiltonian import simd
from .._integrals import Diagonal
from .._runtime import Floats, Ints, Loop, Span, inline, parallel
from .annihilation import Annihilation, table_of
from .residues import list_occupied


def orbital_lists(loop: Loop, num_orbitals: int) -> Ints:
    """Each thread's scratch for `list_occupied` and `list_unpaired`."""
    return np.empty((loop.threads, num_orbitals + 8, 3), dtype=np.int64)


def configuration_energies(csfs: Csfs, diagonal: Diagonal) -> tuple[Floats, Floats]:
    """The constant of each configuration, and for each CSF the mean of its determinants."""
    constants, means, loop = (
        np.empty(len(csfs.num_unpaired)),
        np.empty(csfs.dimension),
        csfs.loop(4),
    )
    _energies(loop, csfs, diagonal, orbital_lists(loop, len(diagonal.one_body)), constants, means)
    return constants, means


@inline
def exchange_count(first_is_paired: int, second_is_paired: int) -> int:
    """How often -K enters the constant, for two occupied orbitals."""
    return 1 + (first_is_paired & second_is_paired)


@parallel
def _energies(
    span: Span, csfs: Csfs, diagonal: Diagonal, orbitals: Ints, constants: Floats, means: Floats
) -> None:
    held = orbitals[span.thread]
    for own in configurations_in(csfs, span):
        energy, exchange, unpaired = diagonal.constant, 0.0, csfs.num_unpaired[own]
        for k in range(list_occupied(csfs, own, held)):
            p, is_paired = np.uint64(held[k, 0]), held[k, 1]
            energy += (1 + is_paired) * diagonal.one_body[p] + is_paired * diagonal.coulomb[p, p]
            for m in range(np.uint64(k)):
                q, other = np.uint64(held[m, 0]), held[m, 1]
                energy += (1 + is_paired << other) * diagonal.coulomb[p, q]
                energy -= exchange_count(is_paired, other) * diagonal.exchange[p, q]
                exchange += (1 - (is_paired | other)) * diagonal.exchange[p, q]
        opposite = (unpaired**2 - csfs.excess**2) // 4  # pairs, in each of which P averages 1/2
        constants[own] = energy
        energy += exchange * opposite / max(unpaired * (unpaired - 1) // 2, 1)
        for function in range(csfs.first_function[own], csfs.first_function[own + 1]):
            means[function] = energy


@inline
def list_unpaired(csfs: Csfs, own: int, out: Ints) -> None:
    count = 0
    for word in range(csfs.unpaired.shape[1]):
        rest = csfs.unpaired[own, word]
        while rest:
            out[count, 0] = 64 * word + lowest_bit(rest)
            rest, count = rest & rest - np.uint64(1), count + 1


@inline
def singlet_table(tables: Annihilation, unpaired: int, upper: int, lower: int, tile: int) -> slice:
    """The entries that remove two unpaired electrons. Each row has both u and v."""
    return table_of(tables, unpaired - 2, upper * tables.positions + lower, tile)


@inline
def singlet_amplitude(u: Any, v: Any, places: Floats, zero: Any) -> Any:
    first = simd.add_scaled(zero, u.factor, simd.load(places, u.place, zero))
    return simd.add_scaled(first, -v.factor, simd.load(places, v.place, zero))
