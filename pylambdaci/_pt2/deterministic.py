"""The deterministic part of PT2: one pass over the external space, in batches of bounded size."""

from __future__ import annotations

import math
import threading
from typing import NamedTuple

import numpy as np

from .._determinants import Space
from .._eigensolver import Roots
from .._external import (
    EXCITATION_BYTES,
    FULL,
    HASHING_BYTES,
    RANDOM_BITS,
    Excitations,
    ExcitationTables,
    Generators,
    connection_buffer,
    connections_into,
    generator_bytes,
    make_generators,
    make_tables,
    table_bytes,
)
from .._integrals import PackedIntegrals
from .._problem import NUM_IRREPS, TUNING, full_ci_sizes
from .._runtime import Floats, Ints, Runtime, TooLargeError, concatenate, head, take
from .contributions import Workspace, entry_bytes, make_workspace, pt2_contributions
from .dense_contributions import (
    DenseWorkspace,
    dense_bytes,
    dense_pt2_contributions,
    make_dense_workspace,
)
from .epstein_nesbet import BIN_EDGES, BIN_SHIFT, NUM_BINS, Candidates, SelectionRule, Totals

_CONNECTION_BYTES = 130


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
    return WorkEstimate(connections, len(psi.string) * each * same_irrep, listed)


class _Scratch(NamedTuple):
    connections: Excitations
    work: Workspace | DenseWorkspace


class _CandidatePool:
    """Counts one rank's candidates. If only the best are wanted, it raises the threshold."""

    def __init__(self, rule: SelectionRule, best: float) -> None:
        self.rule, self.count, self._best = rule, 0, best
        self._bin_counts, self._lock = np.zeros(NUM_BINS), threading.Lock()

    def keep(self, buffer: Candidates, count: int) -> Candidates:
        found = head(buffer, count)
        with self._lock:
            self.count += int(found.copies.sum())
            if self._best < np.inf:
                bins = (found.importance.view(np.uint64) >> np.uint64(BIN_SHIFT)).astype(np.intp)
                self._bin_counts += np.bincount(bins, found.copies, NUM_BINS)
                self.rule = self.rule._replace(threshold=self.cut(self._bin_counts))
        return found if self._best == np.inf else _above(found, self.rule.threshold)

    def cut(self, bin_counts: Floats | Ints) -> float:
        """The highest edge of a bin that keeps enough candidates."""
        enough = int(np.count_nonzero(np.cumsum(bin_counts[::-1]) >= self._best))
        return max(float(BIN_EDGES[max(enough - 1, 0)]), self.rule.threshold)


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

    Args:
        most: With more candidates than this, TooManySelectedError is raised.
        best: Keep only about so many. The totals of what is discarded then mean nothing.
        passing: About what fraction of the couplings passes the rule's epsilon.
    """
    threads, ranks = runtime.threads, runtime.ranks
    free = (runtime.free_bytes - generator_bytes(psi)) // threads.count
    irrep = int(psi.alpha.code[0] >> RANDOM_BITS ^ psi.row_irrep[0])
    tables = _tables_if_worthwhile(psi, irrep, rule, runtime)
    free //= 2 if tables else 1
    batches, shift = _batches(psi, passing, free, runtime)
    strings = max(full_ci_sizes(psi.integrals.irreps, psi.beta.occupied.shape[1], 0))
    size = min(strings, TUNING.max_coupling_table, free // (4 * entry_bytes(psi)))
    size = max(size, TUNING.min_coupling_table)
    pool, progress = _CandidatePool(rule, best), []

    def scratch() -> _Scratch:
        if tables:
            numbers = max(len(own.energy) for own in tables.values())
            return _Scratch(connection_buffer(psi), make_dense_workspace(psi, numbers))
        return _Scratch(connection_buffer(psi), make_workspace(psi, size))

    def work(code: int, own: _Scratch) -> list[Candidates]:
        if pool.count > most:
            return []
        connections, start = connections_into(psi, code, shift, rule.epsilon, own.connections)
        beta_irrep = (code >> RANDOM_BITS) ^ irrep
        pieces, cursor = [], np.array([0, 0, RANDOM_BITS])
        while cursor[0] < len(start) - 1 and pool.count <= most:
            threads.give_up_if_failed()
            common = psi, connections, start, beta_irrep, pool.rule, cursor
            if isinstance(own.work, Workspace):
                count = pt2_contributions(*common, own.work)
            else:
                count = dense_pt2_contributions(*common, own.work, tables[beta_irrep])
            if count == FULL:
                raise TooLargeError("The PT2 couplings of one string do not fit. Give more memory.")
            if count:
                pieces.append(pool.keep(own.work.buffer.candidates, count))
        progress.append(batches[code] * (cursor[0] + 1) / len(start))
        return pieces

    tasks = ranks.share_by_cost(batches)
    found, owns = threads.run(work, tasks, scratch=scratch, label="Selecting")
    of_threads = zip(*(own.work.buffer.totals for own in owns))
    totals = Totals(*(np.sum(parts, axis=0) for parts in of_threads))
    for total in totals:
        ranks.sum_in_place(total)
    if sum(ranks.gather(pool.count)) > most:
        done = sum(ranks.gather(sum(progress))) / sum(batches.values())
        raise TooManySelectedError(totals.bin_counts / done)
    cut = pool.cut(totals.bin_counts)
    pieces = [head(owns[0].work.buffer.candidates, 0)]
    pieces += [_above(piece, cut) for batch in found for piece in batch]
    del found, owns
    return concatenate(ranks.gather(concatenate(pieces))), totals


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


def _above(found: Candidates, threshold: float) -> Candidates:
    keep = found.importance >= threshold
    return found if keep.all() else take(found, np.flatnonzero(keep))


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
    if passing < 1:  # each batch must then scan all the heat-bath lists, so few are better
        couplings *= passing
        connections = min(connections, couplings / 4)
    else:
        room = min(room, TUNING.batch_connections)
    enough = (16 if passing == 1 else 4) * workers * (workers > 1)
    busy = min(couplings / TUNING.min_batch_couplings, enough)
    count = max(connections / room, couplings / TUNING.max_batch_couplings, busy)
    bits = math.ceil(math.log2(max(count / len(irreps), 1)))
    shift = runtime.ranks.agree(max(RANDOM_BITS - bits, 0))
    codes = range(0, 1 << RANDOM_BITS, 1 << shift)
    num_classes = NUM_IRREPS << RANDOM_BITS >> shift
    inside = np.bincount(psi.alpha.code >> shift, np.diff(psi.start), num_classes)
    batches = [irrep << RANDOM_BITS | code for irrep in irreps for code in codes]
    least = 1 + len(psi.string) // (8 * len(batches))
    return {code: least + int(inside[code >> shift]) for code in batches}, shift
