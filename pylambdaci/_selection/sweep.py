"""One pass over all singles and doubles of a wavefunction, in shares of bounded size."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._determinants import Space, distinct, grouped
from .._eigensolver import Roots
from .._problem import Packed, full_ci_sizes
from .._runtime import Floats, Ints, Runtime, TooLargeError, concatenate, head, take
from .excitations import RANDOM_BITS, Excitations, empty_excitations, make_classes, most_excitations
from .shares import Candidates, Rule, Sums, Totals, Wave, list_alpha, make_output, make_sums, visit

_SMALLEST_TABLE, _LARGEST_TABLE = 4096, 1 << 19  # beta strings summed at once
_ALPHA_PER_SHARE = 300_000
_LEAST_WORK, _MOST_WORK = 200_000, 20_000_000  # matrix elements in a share


class TooManySelectedError(Exception):
    """The pass stopped early. The counts are scaled up to what the whole would have given."""

    def __init__(self, bin_counts: Floats) -> None:
        self.bin_counts = bin_counts


class _Scratch(NamedTuple):
    alpha: Excitations
    sums: Sums
    candidates: Candidates
    totals: Totals


class Sweep:
    """The external space of some roots.

    With `everything`, determinants of zero coefficient are excited from as well. They add nothing
    to any sum, but a zero threshold must still select their excitations.
    """

    def __init__(
        self, space: Space, roots: Roots, integrals: Packed, runtime: Runtime, *, everything: bool
    ) -> None:
        classes, diagonal = make_classes(integrals.irreps), integrals.diagonal()
        alpha_irreps = np.flatnonzero(full_ci_sizes(integrals.irreps, space.electrons[0], 0))
        alpha, beta = (
            _typical_excitations(space.num_orbitals, count, len(alpha_irreps))
            for count in space.electrons
        )
        table = min(max(full_ci_sizes(integrals.irreps, space.electrons[1], 0)) + 1, _LARGEST_TABLE)
        self._runtime, self._irrep = runtime, space.irrep(integrals.irreps)
        self._wave = Wave(
            space.rows,
            space.alpha.irreps(classes.code),
            space.beta.irreps(classes.code),
            np.ascontiguousarray(roots.vectors.T),
            roots.vectors.any(axis=0) | everything,
            roots.energies - integrals.constant,
            classes,
            integrals,
            diagonal,
            diagonal.coulomb - diagonal.exchange,
            np.array([sum(beta), beta[0], 1]),
            table,
        )
        entry_bytes = 70 + 32 * space.alpha.words.shape[1] + 24 * len(roots.energies)
        affordable = runtime.free_bytes // (8 * entry_bytes * runtime.threads.count)
        self._capacity = max(min(table, affordable), _SMALLEST_TABLE)

        # Enough shares to bound the memory of each, and to keep every thread busy.
        alpha_work = len(space.alpha.words) * (len(alpha_irreps) * alpha[0] + alpha[1])
        work = len(space) * (len(alpha_irreps) * alpha[0] * beta[0] + sum(alpha + beta))
        busy = 16 * runtime.threads.count * runtime.ranks.size
        count = max(alpha_work / _ALPHA_PER_SHARE, work / _MOST_WORK, min(work / _LEAST_WORK, busy))
        bits = math.ceil(math.log2(max(count / len(alpha_irreps), 1)))
        self._shift = runtime.ranks.agree(max(RANDOM_BITS - bits, 0))
        self._shares = [
            int(irrep) << RANDOM_BITS | random_bits
            for random_bits in range(0, 1 << RANDOM_BITS, 1 << self._shift)
            for irrep in alpha_irreps
        ]

    def run(self, rule: Rule, most_selected: float = np.inf) -> tuple[Candidates, Totals]:
        """Collect the determinants whose importance reaches the threshold, and sum the others."""
        wave, threads, ranks = self._wave, self._runtime.threads, self._runtime.ranks
        reserve = most_excitations(wave.classes, wave.rows.spectators.occupied.shape[1])
        counts: list[int] = []
        progress: list[float] = []

        def scratch() -> _Scratch:
            alpha, sums = empty_excitations(reserve + 65_536), make_sums(wave, self._capacity)
            return _Scratch(alpha, sums, *make_output(wave, self._capacity))

        def has_room() -> bool:
            return sum(counts) <= most_selected

        def work(code: int, own: _Scratch) -> list[Candidates]:
            if not has_room():
                return []
            ways, start = self._alpha_ways(code, reserve, own.alpha)
            beta_irrep = (code >> RANDOM_BITS) ^ self._irrep
            pieces, cursor = [], np.array([0, 0, RANDOM_BITS])
            while cursor[0] < len(start) - 1 and has_room():
                threads.give_up_if_failed()
                count = visit(wave, ways, start, beta_irrep, rule, cursor, *own[1:])
                if count < 0:
                    raise TooLargeError("The selection has no room for its sums. Give more memory.")
                if count:
                    counts.append(count)
                    pieces.append(head(own.candidates, count))
            progress.append((cursor[0] + 1) / len(start))
            return pieces

        mine = ranks.share(self._shares)
        shares, owns = threads.run(work, mine, scratch=scratch, label="Selecting")
        totals = Totals(*(np.sum(parts, axis=0) for parts in zip(*(own.totals for own in owns))))
        for total in totals:
            ranks.sum_in_place(total)
        if sum(ranks.gather(sum(counts))) > most_selected:
            done = sum(ranks.gather(sum(progress))) / len(self._shares)
            raise TooManySelectedError(totals.bin_counts / done)
        pieces = [piece for rank in ranks.gather(shares) for share in rank for piece in share]
        return concatenate([head(owns[0].candidates, 0), *pieces]), totals

    def _alpha_ways(self, code: int, reserve: int, buffer: Excitations) -> tuple[Excitations, Ints]:
        """The alpha excitations into one class, grouped by the string that they reach."""
        pieces, done = [], 0
        while done < len(self._wave.alpha_code):
            done, count = list_alpha(self._wave, code, self._shift, done, reserve, buffer)
            pieces.append(head(buffer, count))
        ways = concatenate(pieces)
        labels, first, _ = distinct(ways.keys)
        start, order = grouped(labels, len(first))
        return take(ways, order), start


def _typical_excitations(num_orbitals: int, num_electrons: int, num_irreps: int) -> list[int]:
    """The singles and the doubles of a string that fall in one irrep."""
    empty = num_orbitals - num_electrons
    return [1 + math.comb(num_electrons, n) * math.comb(empty, n) // num_irreps for n in (1, 2)]
