"""The product of H with a few vectors over CSFs.

For each residue R, sigma gains A_a^T W_ab A_b c for all pairs a, b of its members. A removes the
member's two electrons, and W is (ai|bj) + (aj|bi) for a singlet pair and their difference for a
triplet. With one hole, W is h. Threads lock one configuration at a time, and add to the same sums.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._determinants import Csfs, configurations_in
from .._hamiltonian import VECTORS_PER_PASS, WORKSPACE_SHARE, pair_width, simd
from .._integrals import PackedIntegrals
from .._runtime import (
    Floats,
    Ints,
    Runtime,
    Span,
    aligned,
    inline,
    lock_word,
    parallel,
    unlock_word,
)
from .annihilation import Annihilation, count_tiles, table_of
from .diagonal import (
    list_unpaired,
    orbital_lists,
    singlet_amplitude,
    singlet_table,
)
from .groups import (
    ALL_LANES,
    LANES,
    Walk,
    annihilate,
    fetch_ahead,
    group_at,
    in_parts,
    make_walk,
    members_in,
    scratch_size,
    spin_coupled,
)
from .residues import Residues


class CsfProduct:
    """This rank's part of H - E_0. The ranks' products must be summed.

    `constants` are those of `configuration_energies`, less E_0.
    """

    def __init__(
        self,
        csfs: Csfs,
        residues: Residues,
        integrals: PackedIntegrals,
        constants: Floats,
        runtime: Runtime,
    ) -> None:
        self._csfs, self._residues, self._integrals = csfs, residues, integrals
        self._ranks, self._pool, self._constants = runtime.ranks, runtime.threads, constants
        self._exchange = integrals.diagonal().exchange
        each = 16 * scratch_size(residues, VECTORS_PER_PASS)
        self._threads = min(
            int(WORKSPACE_SHARE * runtime.free_bytes) // each, runtime.threads.count
        )
        self.workspace_bytes = residues.nbytes + each * self._threads
        self.workspace_bytes += 16 * VECTORS_PER_PASS * csfs.num_places
        self._places: Floats = np.empty((2, 0, 0))

    def apply(self, vectors: Floats, out: Floats) -> None:
        """For up to VECTORS_PER_PASS vectors. `out` may be `vectors`."""
        csfs, residues, width = self._csfs, self._residues, pair_width(len(vectors))
        if self._places.shape[2] != width:
            self._places = np.empty((2, 0, 0))  # first let go of its memory
            self._places = aligned(2, csfs.num_places, width)
            self._walk = make_walk(csfs, residues, width, self._threads)
        (x, y), template, loop = self._places, (0,) * width, csfs.loop(4)
        csfs.to_places(vectors, x)
        share, orbitals = (
            (self._ranks.rank, self._ranks.size),
            orbital_lists(loop, len(self._exchange)),
        )
        terms = self._constants, self._exchange
        _begin(loop, csfs, residues.tables, terms, share, orbitals, x, y, template)
        locks = y.view(np.int64).ravel()
        for loop, walk in in_parts(self._walk, self._pool, "Applying H"):
            _add_groups(loop, residues, walk, self._integrals, x, y, locks, template)
        csfs.from_places(y, out)


@inline
def _add_at(places: Floats, place: int, factor: float, amplitude: Any) -> None:
    total = simd.add_scaled(simd.load(places, place, amplitude), factor, amplitude)
    simd.store(places, place, total)


@parallel
def _begin(
    span: Span,
    csfs: Csfs,
    tables: Annihilation,
    terms: tuple[Floats, Floats],
    share: tuple[int, int],
    orbitals: Ints,
    x: Floats,
    y: Floats,
    template: tuple[int, ...],
) -> None:
    """Set y to the part of H x within each configuration, or to zero if that is another rank's.

    The length of `template` is the SIMD width. It is part of the type, so each width is compiled.
    """
    zero, held, (constants, exchange) = simd.zeros(template), orbitals[span.thread], terms
    for own in configurations_in(csfs, span):
        places = slice(csfs.first_place[own], csfs.first_place[own + 1])
        given, sums, is_own = x[places], y[places], own % share[1] == share[0]
        constant, unpaired = constants[own] * is_own, csfs.num_unpaired[own]
        simd.store(sums, 0, zero)
        for place in range(1, len(sums)):
            simd.store(sums, place, simd.add_scaled(zero, constant, simd.load(given, place, zero)))
        list_unpaired(csfs, own, held)
        for upper in range(unpaired * is_own):
            for lower in range(upper):
                factor = 2 * exchange[held[upper, 0], held[lower, 0]]
                for tile in range(count_tiles(tables, unpaired - 2)):
                    entries = tables.entries[singlet_table(tables, unpaired, upper, lower, tile)]
                    for index in range(0, len(entries), 2):
                        u, v = entries[index], entries[index + 1]
                        amplitude = singlet_amplitude(u, v, given, zero)
                        _add_at(sums, u.place, factor * u.factor, amplitude)
                        _add_at(sums, v.place, -factor * v.factor, amplitude)


@inline
def _couple(
    group: np.ndarray,
    integrals: PackedIntegrals,
    walk: Walk,
    unpaired: int,
    chunks: int,
    scratch: Floats,
    like: Any,
) -> None:
    """scratch[1, a] = the sum of W_ab scratch[0, b] over the other members b."""
    zero, row, column = simd.zeros(ALL_LANES), integrals.row, integrals.column
    amplitudes, sums, has_two_holes = scratch[0], scratch[1], walk.has_two_holes[unpaired]
    for chunk in range(len(group) * chunks):
        simd.store(sums, chunk, zero)
    for a in range(1, len(group)):
        p, r = group[a].upper, group[a].lower
        for b in range(a):
            q, s = group[b].upper, group[b].lower
            if has_two_holes:
                direct = integrals.two_body[np.uint64(row[p, q] + column[r, s])]
                exchange = integrals.two_body[np.uint64(row[p, s] + column[r, q])]
                same, crossed = spin_coupled(walk, direct, exchange)
            else:
                same, crossed = 2 * integrals.one_body[p, q], 0.0
            for chunk in range(chunks):
                i, j = a * chunks + chunk, b * chunks + chunk
                for target, source in ((i, j), (j, i)):
                    given = simd.load(amplitudes, source, zero)
                    total = simd.add_scaled(simd.load(sums, target, zero), same, given)
                    total = simd.add_scaled(total, crossed, simd.swapped(given, like))
                    simd.store(sums, target, total)


@parallel
def _add_groups(
    span: Span,
    residues: Residues,
    walk: Walk,
    integrals: PackedIntegrals,
    x: Floats,
    y: Floats,
    locks: Ints,
    template: tuple[int, ...],
) -> None:
    """Add the couplings between configurations to y. `locks` is the same array, as integers."""
    zero, width, is_shared = simd.zeros(template), len(template), len(walk.amplitudes) > 1
    scratch, tables = walk.amplitudes[span.thread], residues.tables
    for unpaired in range(len(residues.largest)):
        first, last = members_in(residues, walk, span, unpaired)
        while first < last:
            group = residues.members[group_at(residues, first)]
            for tile in range(count_tiles(tables, unpaired)):
                chunks = annihilate(residues, unpaired, first, tile, x, scratch[0], zero)
                _couple(group, integrals, walk, unpaired, chunks, scratch, zero)
                for a, member in enumerate(group):
                    fetch_ahead(residues, first + a, y, chunks)
                    places, sums = y[member.place :], scratch[1][a * chunks * LANES :]
                    if is_shared:
                        lock_word(locks, member.place * width)
                    for entry in tables.entries[table_of(tables, unpaired, member.pattern, tile)]:
                        _add_at(
                            places, entry.place, entry.factor, simd.load(sums, entry.slot, zero)
                        )
                    unlock_word(locks, member.place * width)
            first += len(group)
