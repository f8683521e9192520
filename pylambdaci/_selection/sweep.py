"""One pass over all singles and doubles of a wavefunction, in shares of bounded size."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._errors import TooLargeError
from .._hashing import distinct, grouped
from .._integrals import Packed
from .._roots import Roots
from .._runtime import Runtime
from .._space import Space
from .._system import full_ci_sizes
from .._typing import Floats, Ints
from .excitations import RANDOM_BITS, Excitations, empty_excitations, make_classes, most_excitations
from .shares import Sums, Verdicts, Wave, list_alpha, make_sums, make_verdicts, visit

_SMALLEST_TABLE, _LARGEST_TABLE = 4096, 1 << 19  # beta strings summed at once
_ALPHA_PER_SHARE = 300_000
_WORK_PER_SHARE = 20_000_000


class TooManySelected(Exception):
    """The pass stopped early. The counts are scaled up to what the whole would have given."""

    def __init__(self, bin_counts: Floats) -> None:
        self.bin_counts = bin_counts


class _Scratch(NamedTuple):
    alpha: Excitations
    sums: Sums
    verdicts: Verdicts


class Sweep:
    """The external space of some roots.

    With `everything`, determinants of zero coefficient are excited from as well. They add nothing
    to any sum, but a zero threshold must still select their excitations.
    """

    def __init__(
        self, space: Space, roots: Roots, integrals: Packed, runtime: Runtime, *, everything: bool
    ) -> None:
        classes, diagonal = make_classes(integrals.irreps), integrals.diagonal()
        alpha_code, beta_code = space.alpha.irreps(classes.code), space.beta.irreps(classes.code)
        irrep = int(alpha_code[space.alpha_index[0]] ^ beta_code[space.beta_index[0]]) >> RANDOM_BITS
        group = np.flatnonzero(full_ci_sizes(integrals.irreps, space.electrons[0], 0))
        alpha_counts, beta_counts = (
            _typical_excitations(space.num_orbitals, count, len(group)) for count in space.electrons
        )
        beta_strings = max(full_ci_sizes(integrals.irreps, space.electrons[1], 0))
        self._runtime = runtime
        self._wave = Wave(
            space.rows,
            alpha_code,
            beta_code,
            irrep,
            np.ascontiguousarray(roots.vectors.T),
            roots.vectors.any(axis=0) | everything,
            roots.energies - integrals.constant,
            classes,
            integrals,
            diagonal,
            diagonal.coulomb - diagonal.exchange,
            np.array([sum(beta_counts), beta_counts[0], 1, min(beta_strings + 1, _LARGEST_TABLE)]),
        )
        entry_bytes = 70 + 32 * space.alpha.words.shape[1] + 24 * len(roots.energies)
        affordable = runtime.free_bytes // (8 * entry_bytes * runtime.threads.count)
        self._capacity = max(min(beta_strings + 1, affordable, _LARGEST_TABLE), _SMALLEST_TABLE)

        alpha_work = len(alpha_code) * (len(group) * alpha_counts[0] + alpha_counts[1])
        work = len(space) * (len(group) * alpha_counts[0] * beta_counts[0] + sum(alpha_counts + beta_counts))
        workers = runtime.threads.count * runtime.ranks.size
        count = max(alpha_work / _ALPHA_PER_SHARE, min(work / 200_000, max(work / _WORK_PER_SHARE, 16 * workers)))
        self._shift = RANDOM_BITS - min(math.ceil(math.log2(max(count / len(group), 1))), RANDOM_BITS)
        self._shares = [
            int(alpha_irrep) << RANDOM_BITS | bits
            for bits in range(0, 1 << RANDOM_BITS, 1 << self._shift)
            for alpha_irrep in group
        ]

    def run(self, threshold: float, *, by_energy: bool, most_selected: float = np.inf) -> Verdicts:
        """Collect the determinants whose importance reaches the threshold, and sum the others."""
        wave, threads, ranks = self._wave, self._runtime.threads, self._runtime.ranks
        reserve = most_excitations(wave.classes, wave.rows.spectators.occupied.shape[1])
        counts, progress = [0], {}

        def scratch() -> _Scratch:
            sums, verdicts = make_sums(wave, self._capacity), make_verdicts(wave, self._capacity)
            return _Scratch(empty_excitations(reserve + 65_536), sums, verdicts)

        def work(code: int, own: _Scratch) -> list[tuple[np.ndarray, ...]]:
            if sum(counts) * ranks.size > most_selected:
                return []
            ways, start = self._alpha_ways(code, reserve, own.alpha)
            task = wave, ways, start, (code >> RANDOM_BITS) ^ wave.irrep, by_energy, threshold
            pieces, cursor = [], np.array([0, 0, RANDOM_BITS])
            while cursor[0] < len(start) - 1 and sum(counts) * ranks.size <= most_selected:
                threads.give_up_if_failed()
                count = visit(*task, cursor, own.sums, own.verdicts)
                if count < 0:
                    raise TooLargeError("The selection has no room for its sums. Give more memory.")
                if count:
                    counts.append(count)
                    pieces.append(tuple(array[:count].copy() for array in own.verdicts[:4]))
            progress[code] = (cursor[0] + 1) / len(start)
            return pieces

        shares, owns = threads.run(work, ranks.share(self._shares), scratch=scratch, label="Selecting")
        totals = [sum(own.verdicts[field] for own in owns) for field in range(4, len(Verdicts._fields))]
        for total in totals:
            ranks.sum_in_place(total)
        if max(ranks.gather(sum(counts))) * ranks.size > most_selected:
            done = sum(ranks.gather(sum(progress.values()))) / len(self._shares)
            raise TooManySelected(totals[1] / done)
        pieces = [tuple(array[:0] for array in owns[0].verdicts[:4])]
        by_rank = ranks.gather(shares)
        for index in range(len(self._shares)):
            pieces += by_rank[index % ranks.size][index // ranks.size]
        return Verdicts(*(np.concatenate(arrays) for arrays in zip(*pieces)), *totals)

    def _alpha_ways(self, code: int, reserve: int, buffer: Excitations) -> tuple[Excitations, Ints]:
        """The alpha excitations into one class, grouped by the string that they reach."""
        pieces, done = [], 0
        while done < len(self._wave.alpha_code):
            done, count = list_alpha(self._wave, code, self._shift, done, reserve, buffer)
            pieces.append(buffer.take(slice(count)))
        ways = Excitations(*(np.concatenate(arrays) for arrays in zip(*pieces)))
        labels, first, _ = distinct(ways.keys)
        start, order = grouped(labels, len(first))
        return Excitations(*(array.take(order, axis=0) for array in ways)), start


def _typical_excitations(num_orbitals: int, num_electrons: int, num_irreps: int) -> list[int]:
    """The singles and the doubles of a string that fall in one irrep."""
    return [
        1 + math.comb(num_electrons, rank) * math.comb(num_orbitals - num_electrons, rank) // num_irreps
        for rank in (1, 2)
    ]
