"""The deterministic part of PT2: one pass over the external space, in batches of bounded size."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._determinants import Space
from .._eigensolver import Roots
from .._external import (
    CONNECTION,
    EXCITATION_BYTES,
    FULL,
    HASHING_BYTES,
    NUM_CODES,
    RANDOM_BITS,
    Excitations,
    ExcitationTables,
    Generators,
    by_target,
    connections_by_class,
    connections_into,
    generator_bytes,
    make_generators,
    make_tables,
    padded_zeros,
    table_bytes,
)
from .._integrals import PackedIntegrals
from .._problem import NUM_IRREPS, TUNING, full_ci_sizes
from .._runtime import Floats, Ints, Runtime, TooLargeError, concatenate, head, take
from .candidate_pool import CandidatePool
from .contributions import Workspace, entry_bytes, make_workspace, pt2_contributions
from .dense_contributions import (
    DenseWorkspace,
    dense_bytes,
    dense_pt2_contributions,
    make_dense_workspace,
)
from .epstein_nesbet import Candidates, SelectionRule, Totals

_CONNECTION_BYTES = 130  # while those of a batch are grouped by target


class TooManySelectedError(Exception):
    """The pass stopped early. The histogram is scaled up to what the whole would have given."""

    def __init__(self, bin_counts: Floats) -> None:
        self.bin_counts = bin_counts


class WorkEstimate(NamedTuple):
    """About how many excitations there are before any screening."""

    connections: float
    couplings: float
    beta_excitations: float


def estimate_work(psi: Generators) -> WorkEstimate:
    irreps, size = psi.integrals.irreps, len(psi.orbital_level)
    same_irrep = float(((np.bincount(irreps) / size) ** 2).sum())
    (alpha_singles, alpha_doubles), (beta_singles, beta_doubles) = (
        [math.comb(count, rank) * math.comb(size - count, rank) for rank in (1, 2)]
        for count in (psi.alpha.occupied.shape[1], psi.beta.occupied.shape[1])
    )
    each = (1 + alpha_singles) * (1 + beta_singles) + alpha_doubles + beta_doubles
    connections = len(psi.alpha.key) * (1 + alpha_singles + same_irrep * alpha_doubles)
    listed = len(psi.beta.key) * (1 + beta_singles + same_irrep * beta_doubles)
    return WorkEstimate(connections, len(psi.kets) * each * same_irrep, listed)


class _Part(NamedTuple):
    """A class of the beta strings of one target, which has too many for one table."""

    connections: Excitations
    beta_irrep: int
    code: int
    shift: int


class _Pass:
    """What the threads of one rank share, while they sum batches of external determinants."""

    def __init__(
        self, psi: Generators, rule: SelectionRule, runtime: Runtime, most: float, best: float
    ) -> None:
        self._psi, self._threads, self._most = psi, runtime.threads, most
        self._irrep = int(psi.alpha.code[0] >> RANDOM_BITS ^ psi.row_irrep[0])
        self._tables = _tables_if_worthwhile(psi, self._irrep, rule, runtime)
        free = (runtime.free_bytes - generator_bytes(psi)) // (2 if self._tables else 1)
        self.free_bytes, share = free, free // runtime.threads.count
        strings = max(full_ci_sizes(psi.integrals.irreps, psi.beta.occupied.shape[1], 0))
        size = min(strings, TUNING.max_coupling_table, share // (4 * entry_bytes(psi)))
        self._size = max(size, TUNING.min_coupling_table)
        self.pool = CandidatePool(rule, best)
        self.pieces: list[Candidates] = []
        self.totals: list[Totals] = []
        self.done: dict[int, float] = {}  # the fraction of each batch
        self._parts: list[_Part] = []

    def add(self, codes: Sequence[int], connections_of: Callable[[int], Any]) -> None:
        """Sum the batches with these codes. `connections_of` is given a place in their list."""

        def work(place: int, own: Workspace | DenseWorkspace) -> list[Candidates]:
            if self.pool.count > self._most:
                return []
            return self._sum_batch(codes[place], *by_target(connections_of(place)), own)

        self._run(work, range(len(codes)))
        # The row of a leading determinant can take as long as many batches.
        parts, self._parts = self._parts, []
        if parts:
            self._run(self._sum_part, parts)

    def _run(self, work: Callable[[Any, Any], list[Candidates]], tasks: Sequence[Any]) -> None:
        found, owns = self._threads.run(work, tasks, scratch=self._workspace, label="Selecting")
        self.pieces += [head(owns[0].buffer.candidates, 0), *itertools.chain(*found)]
        self.totals += [own.buffer.totals for own in owns]

    def _workspace(self) -> Workspace | DenseWorkspace:
        if self._tables:
            numbers = max(len(own.energy) for own in self._tables.values())
            return make_dense_workspace(self._psi, numbers, self.pool.rule)
        return make_workspace(self._psi, self._size, self.pool.rule)

    def _sum_batch(
        self, code: int, connections: Excitations, start: Ints, own: Workspace | DenseWorkspace
    ) -> list[Candidates]:
        beta_irrep, pieces = (code >> RANDOM_BITS) ^ self._irrep, []
        cursor = _cursor(0, RANDOM_BITS)
        while cursor[0] < len(start) - 1 and self.pool.count <= self._most:
            pieces += self._advance(connections, start, beta_irrep, cursor, own)
            if isinstance(own, Workspace) and cursor[1]:
                target, first, shift = cursor.tolist()
                links = take(connections, range(start[target], start[target + 1]))
                codes = range(first, 1 << RANDOM_BITS, 1 << shift)
                self._parts.extend([_Part(links, beta_irrep, later, shift) for later in codes])
                cursor[:] = target + 1, 0, RANDOM_BITS
        self.done[code] = (cursor[0] + 1) / len(start)
        return pieces

    def _sum_part(self, part: _Part, own: Workspace) -> list[Candidates]:
        start, pieces = np.array([0, len(part.connections.key)]), []
        cursor, end = _cursor(part.code, part.shift), part.code + (1 << part.shift)
        while not cursor[0] and cursor[1] < end and self.pool.count <= self._most:
            pieces += self._advance(part.connections, start, part.beta_irrep, cursor, own)
        return pieces

    def _advance(
        self,
        connections: Excitations,
        start: Ints,
        beta_irrep: int,
        cursor: Ints,
        own: Workspace | DenseWorkspace,
    ) -> list[Candidates]:
        """One call of the kernel."""
        self._threads.give_up_if_failed()
        common = self._psi, connections, start, beta_irrep, self.pool.rule, cursor
        if isinstance(own, Workspace):
            count = pt2_contributions(*common, own)
        else:
            count = dense_pt2_contributions(*common, own, self._tables[beta_irrep])
        if count == FULL:
            raise TooLargeError("The PT2 couplings of one string do not fit. Give more memory.")
        return [self.pool.keep(own.buffer.candidates, count)] if count else []


def _cursor(code: int, shift: int) -> Ints:
    cursor: Ints = padded_zeros(3).view(np.int64)
    cursor[1:] = code, shift
    return cursor


def deterministic_pt2(
    psi: Generators,
    rule: SelectionRule,
    runtime: Runtime,
    *,
    most: float = np.inf,
    best: float = np.inf,
    passing: float = 1.0,
) -> tuple[Candidates, Totals]:
    """Sum the second-order energy, and collect the determinants that reach the rule's threshold.

    Each rank is left with the candidates that it has found. The totals are those of all ranks.

    Args:
        most: With more candidates than this, TooManySelectedError is raised.
        best: Keep only about so many. The totals of what is discarded then mean nothing.
        passing: About what fraction of the couplings passes the rule's epsilon.
    """
    ranks, summed = runtime.ranks, _Pass(psi, rule, runtime, most, best)
    batches, shift = _batches(psi, passing, summed.free_bytes // runtime.threads.count, runtime)
    left = _add_screened(psi, summed, batches, shift, runtime) if rule.epsilon else batches
    own = ranks.share_by_cost(left)
    summed.add(own, lambda place: connections_into(psi, own[place], shift, rule.epsilon))
    totals, pool = Totals(*(np.sum(parts, axis=0) for parts in zip(*summed.totals))), summed.pool
    for total in totals:
        ranks.sum_in_place(total)
    if sum(ranks.gather(pool.count)) > most:
        done = sum(ranks.gather(sum(batches[code] * part for code, part in summed.done.items())))
        bin_counts = totals.bin_counts if rule.bins_all else sum(ranks.gather(pool.bin_counts))
        raise TooManySelectedError(np.asarray(bin_counts / done * sum(batches.values())))
    pool.prune(summed.pieces, ranks)
    return concatenate(summed.pieces), totals


def _add_screened(
    psi: Generators, summed: _Pass, batches: dict[int, int], shift: int, runtime: Runtime
) -> dict[int, int]:
    """Sum as many batches at a time as the memory has room for the connections of.

    With screening, a scan of the alpha strings costs as much for one batch as for all. Returns the
    batches that are left if not even two fit, and that must then each make a scan of their own.
    """
    ranks, left, wide = runtime.ranks, dict(batches), NUM_CODES.bit_length()
    wanted = max(TUNING.stored_connections * len(psi.kets), 8 * TUNING.batch_connections)
    room = min(ranks.gather(summed.free_bytes)) // (4 * CONNECTION.itemsize)
    capacity = max(min(wanted // ranks.size, room), 0)
    while left and wide > shift:
        first = next(iter(left))
        codes = sorted(
            (code for code in left if code >> wide == first >> wide), key=left.__getitem__
        )[::-1]
        found = connections_by_class(psi, codes, shift, summed.pool.rule.epsilon, capacity, runtime)
        if found is None:
            wide = max((code ^ first).bit_length() for code in codes) - 1
            continue
        summed.add(ranks.share(codes), found.reader())
        del found
        summed.pool.prune(summed.pieces, ranks)
        left = {code: cost for code, cost in left.items() if code >> wide != first >> wide}
    return left


def second_order_energy(
    space: Space, roots: Roots, integrals: PackedIntegrals, runtime: Runtime
) -> Floats:
    """The Epstein-Nesbet correction of each root, from all determinants outside the space."""
    psi = make_generators(space, roots, integrals)
    rule = SelectionRule(by_energy=True, threshold=np.inf)
    return deterministic_pt2(psi, rule, runtime)[1].energy


def _tables_if_worthwhile(
    psi: Generators, irrep: int, rule: SelectionRule, runtime: Runtime
) -> dict[int, ExcitationTables]:
    """The excitation tables of each beta irrep, or none if they would not fit or save time."""
    threads, (_, couplings, listed) = runtime.threads, estimate_work(psi)
    strings = np.bincount(psi.beta.code >> RANDOM_BITS, minlength=NUM_IRREPS)
    irreps = sorted((own ^ irrep for own in _alpha_irreps(psi)), key=lambda own: -strings[own])
    # One thread builds the tables of an irrep, and every rank builds those of all.
    workers = runtime.ranks.size * max(threads.count / len(irreps), 1)
    pays = couplings > TUNING.min_table_uses * listed * workers
    if rule.epsilon or listed > TUNING.max_tabulated or not runtime.ranks.agree(pays):
        return {}
    each = max(HASHING_BYTES, dense_bytes(psi))
    of_threads = threads.count * strings.max() / strings.sum() * each
    free = (runtime.free_bytes - generator_bytes(psi)) / 2 - EXCITATION_BYTES * listed
    room = free / (listed * (table_bytes(psi) + of_threads))
    if min(runtime.ranks.gather(room)) < TUNING.min_table_room:
        return {}
    found = threads.map(lambda own: make_tables(psi, own, room, threads), irreps)
    tables = {own: one for own, one in zip(irreps, found) if one}
    return tables if all(runtime.ranks.gather(len(tables) == len(irreps))) else {}


def _alpha_irreps(psi: Generators) -> list[int]:
    sizes = full_ci_sizes(psi.integrals.irreps, psi.alpha.occupied.shape[1], 0)
    return np.flatnonzero(sizes).tolist()


def _batches(
    psi: Generators, passing: float, free: int, runtime: Runtime
) -> tuple[dict[int, int], int]:
    """Split the alpha strings into enough classes to bound the memory and occupy every thread.

    Returns the code of each class with its estimated cost, and the shift of the classes.
    """
    irreps = _alpha_irreps(psi)
    connections, couplings, _ = estimate_work(psi)
    workers = runtime.threads.count * runtime.ranks.size
    room = max(free // (3 * _CONNECTION_BYTES), TUNING.batch_connections // 16)
    room = min(room, TUNING.batch_connections)
    if passing < 1:
        couplings *= passing
        connections = min(connections, couplings / 4)
    busy = min(couplings / TUNING.min_batch_couplings, 8 * workers * (workers > 1))
    count = max(connections / room, couplings / TUNING.max_batch_couplings, busy)
    bits = math.ceil(math.log2(max(count / len(irreps), 1)))
    shift = runtime.ranks.agree(max(RANDOM_BITS - bits, 0))
    codes = range(0, 1 << RANDOM_BITS, 1 << shift)
    num_classes = NUM_CODES >> shift
    inside = np.bincount(psi.alpha.code >> shift, np.diff(psi.start), num_classes)
    batches = [irrep << RANDOM_BITS | code for irrep in irreps for code in codes]
    least = 1 + len(psi.kets) // (8 * len(batches))
    return {code: least + int(inside[code >> shift]) for code in batches}, shift
