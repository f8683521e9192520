"""Pairing alpha with beta strings of low estimated energy, and keeping the low determinants."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from .._determinants import (
    Listing,
    Space,
    coulomb_field,
    field_energy,
    grouped,
    make_space,
    make_strings,
)
from .._integrals import Diagonal
from .._problem import NUM_IRREPS
from .._runtime import Floats, Ints, Threads, Words, balanced_slices, kernel, take
from .tree import NoRoomError

# Determinant energies this close, in Eh, are degenerate, and are kept or dropped together.
TIE = 1e-7
MOST_PAIRS = 20_000_000_000  # about a minute
_PAIRS_PER_TASK = 400_000


class TooManyPairsError(NoRoomError):
    """Trying all the pairs would take longer than the caller allows."""


class Found(NamedTuple):
    space: Space
    energies: Floats

    def within(self, cutoff: float) -> Found:
        is_low = self.energies <= self.energies.min() + cutoff + TIE
        keep = self.space.with_spin_flip_partners(is_low)
        return Found(self.space.subset(keep), self.energies[keep])

    def same_as(self, wider: Found) -> bool:
        """Whether a search that tried more determinants has come to the same ones."""
        is_no_lower = wider.energies.min() > self.energies.min() - TIE
        return bool(len(wider.space) == len(self.space) and is_no_lower)


@dataclasses.dataclass(frozen=True)
class Problem:
    """Find the determinants of one irrep within `cutoff` of the lowest."""

    diagonal: Diagonal
    orbital_irreps: Ints
    electrons: tuple[int, int]
    irrep: int
    cutoff: float
    lowest: float  # E_min at the start: no lower than E_0
    most_strings: int
    most_determinants: int
    threads: Threads

    @property
    def ceiling(self) -> float:
        """The highest energy that a determinant of the model space can have."""
        return self.lowest + self.cutoff + 2 * TIE

    def found(self, listings: list[Listing]) -> Found | None:
        if not any(len(listing.alpha_index) for listing in listings):
            return None
        space = make_space(listings, len(self.orbital_irreps), self.electrons)
        found = Found(space, space.energies(self.diagonal)).within(self.cutoff)
        if len(found.space) > self.most_determinants:
            raise NoRoomError
        return found


class _StringEnergies(NamedTuple):
    occupied: Ints
    energy: Floats


def pair_up(
    problem: Problem,
    alpha: tuple[Words, Floats],
    beta: tuple[Words, Floats],
    limit: float,
    *,
    most_pairs: int = MOST_PAIRS,
) -> Found | None:
    """Try each alpha and beta string whose ascending scores sum to at most the limit.

    Pass one list for both spins to try each pair in one order only. Raises NoRoomError if there are
    too many determinants, and TooManyPairsError before trying more than `most_pairs`.
    """
    left, alpha_irreps = _prepared(problem, alpha[0], 0)
    right, beta_irreps = (left, alpha_irreps) if beta is alpha else _prepared(problem, beta[0], 1)
    block_start, order = grouped(beta_irreps, NUM_IRREPS)
    right = take(right, order)

    reach = np.searchsorted(beta[1], limit - alpha[1], side="right")
    if beta is alpha:
        reach = np.minimum(reach, np.arange(1, len(reach) + 1))
    partners = np.zeros((len(reach), 2), dtype=np.int64)
    for irrep in range(NUM_IRREPS):
        block = order[block_start[irrep] : block_start[irrep + 1]]
        mine = np.flatnonzero(alpha_irreps == irrep ^ problem.irrep)
        partners[mine, 0] = block_start[irrep]
        partners[mine, 1] = block_start[irrep] + np.searchsorted(block, reach[mine])
    costs = partners[:, 1] - partners[:, 0]
    if costs.sum() > most_pairs:
        raise TooManyPairsError

    diagonal, counts = problem.diagonal, [0]
    room = _PAIRS_PER_TASK + int(costs.max(initial=0)) + 1
    # E_min is followed within each task alone, so what is found does not depend on timing.
    window = problem.lowest - diagonal.constant, problem.cutoff + 2 * TIE

    def scan(span: slice, own: tuple[Ints, Floats]) -> Ints:
        count = _scan(left, right, partners, diagonal.coulomb, *window, span.start, span.stop, *own)
        counts.append(count)
        if sum(counts) * (2 if beta is alpha else 1) > 1.25 * problem.most_determinants:
            raise NoRoomError
        return own[0][:count].copy()

    def scratch() -> tuple[Ints, Floats]:
        return np.empty((room, 2), dtype=np.uint32), np.empty(len(problem.orbital_irreps))

    tasks = balanced_slices(costs, _PAIRS_PER_TASK)
    parts, _ = problem.threads.run(scan, tasks, scratch=scratch, label="Searching")
    if not parts:
        return None
    pairs = np.concatenate(parts)
    return problem.found([Listing(alpha[0], beta[0], pairs[:, 0], order.take(pairs[:, 1]))])


def _prepared(problem: Problem, words: Words, spin: int) -> tuple[_StringEnergies, Ints]:
    strings = make_strings(words, problem.electrons[spin])
    side = _StringEnergies(strings.occupied, strings.energies(problem.diagonal))
    return side, strings.irreps(problem.orbital_irreps)


@kernel
def _scan(
    alpha: _StringEnergies,
    beta: _StringEnergies,
    partners: Ints,
    coulomb: Floats,
    lowest: float,
    cutoff: float,
    first: int,
    last: int,
    pairs: Ints,
    field: Floats,
) -> int:
    """List the pairs whose E = E_a + E_b + n_a.J.n_b is within `cutoff` of the lowest so far.

    Alpha string first <= a < last is tried with the beta strings in the range partners[a]. pairs
    [room, 2] is the output, field [orbital] is scratch, and the count is returned.
    """
    count = 0
    for a in range(first, last):
        if partners[a, 0] == partners[a, 1]:
            continue
        coulomb_field(alpha.occupied[a], coulomb, field)
        for b in range(np.uint64(partners[a, 0]), np.uint64(partners[a, 1])):
            energy = alpha.energy[a] + beta.energy[b] + field_energy(beta.occupied[b], field)
            if energy <= lowest + cutoff:
                lowest = min(lowest, energy)
                pairs[count, 0], pairs[count, 1] = a, b
                count += 1
    return count
