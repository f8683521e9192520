"""One pass over the singles and doubles of a wavefunction, in shares of bounded size."""

from __future__ import annotations

import math
import threading
from typing import NamedTuple

import numpy as np

from .._problem import NUM_IRREPS, full_ci_sizes
from .._runtime import Floats, Ints, Runtime, TooLargeError, concatenate, head, take
from .classes import RANDOM_BITS
from .couplings import FULL
from .dense import DenseWorkspace, dense_bytes, make_dense_workspace, visit_dense
from .excitations import Excitations
from .judge import Workspace, entry_bytes, make_workspace, visit
from .numbered import EXCITATION_BYTES, HASHING_BYTES, Numbered, number_bytes, numbered
from .origin import Origin, origin_bytes
from .routes import route_buffer, routes_into
from .weights import BIN_EDGES, BIN_SHIFT, NUM_BINS, Candidates, Rule, Totals

_SMALLEST_TABLE, _LARGEST_TABLE = 4096, 1 << 19  # beta strings summed at once
_ROUTES_PER_SHARE, _ROUTE_BYTES = 300_000, 130
_MOST_LISTED, _USES_TO_PAY = 100_000_000, 8
_LEAST_ROOM = 0.1  # numbers for each excitation; fewer are seldom enough
_LEAST_WORK, _MOST_WORK = 200_000, 200_000_000  # couplings in a share


class TooManySelectedError(Exception):
    """The pass stopped early. The counts are scaled up to what the whole would have given."""

    def __init__(self, bin_counts: Floats) -> None:
        self.bin_counts = bin_counts


class Census(NamedTuple):
    """About how many excitations there are, before any screening."""

    routes: float
    couplings: float
    beta_excitations: float


def census(origin: Origin) -> Census:
    irreps, size = origin.integrals.irreps, len(origin.orbital_level)
    same_irrep = float(((np.bincount(irreps) / size) ** 2).sum())
    (alpha_singles, alpha_doubles), (beta_singles, beta_doubles) = (
        [math.comb(count, rank) * math.comb(size - count, rank) for rank in (1, 2)]
        for count in (origin.alpha.occupied.shape[1], origin.beta.occupied.shape[1])
    )
    each = (1 + alpha_singles) * (1 + beta_singles) + alpha_doubles + beta_doubles
    routes = len(origin.alpha.key) * (1 + alpha_singles + same_irrep * alpha_doubles)
    listed = len(origin.beta.key) * (1 + beta_singles + same_irrep * beta_doubles)
    return Census(routes, len(origin.string) * each * same_irrep, listed)


class _Scratch(NamedTuple):
    routes: Excitations
    work: Workspace | DenseWorkspace


class _Harvest:
    """The candidates of one rank. If only the best are wanted, the threshold rises as they come."""

    def __init__(self, rule: Rule, best: float) -> None:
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
        """The highest edge of a bin that keeps enough."""
        enough = int(np.count_nonzero(np.cumsum(bin_counts[::-1]) >= self._best))
        return max(float(BIN_EDGES[max(enough - 1, 0)]), self.rule.threshold)


def sweep(
    origin: Origin,
    rule: Rule,
    runtime: Runtime,
    *,
    most: float = np.inf,
    best: float = np.inf,
    passing: float = 1.0,
) -> tuple[Candidates, Totals]:
    """Collect the determinants whose importance reaches the threshold, and sum over all.

    Args:
        most: With more candidates than this, TooManySelectedError is raised.
        best: Keep only about so many. The totals of what is discarded then mean nothing.
        passing: About what fraction of the couplings passes the rule's screen.
    """
    threads, ranks = runtime.threads, runtime.ranks
    free = (runtime.free_bytes - origin_bytes(origin)) // threads.count
    irrep = int(origin.alpha.code[0] >> RANDOM_BITS ^ origin.row_irrep[0])
    lists = _numbered_if_worthwhile(origin, irrep, rule, runtime)
    free //= 2 if lists else 1
    shares, shift = _shares(origin, passing, free, runtime)
    strings = max(full_ci_sizes(origin.integrals.irreps, origin.beta.occupied.shape[1], 0))
    size = min(strings, _LARGEST_TABLE, free // (4 * entry_bytes(origin)))
    harvest, progress = _Harvest(rule, best), []

    def scratch() -> _Scratch:
        if lists:
            numbers = max(len(own.energy) for own in lists.values())
            return _Scratch(route_buffer(origin), make_dense_workspace(origin, numbers))
        return _Scratch(route_buffer(origin), make_workspace(origin, max(size, _SMALLEST_TABLE)))

    def work(code: int, own: _Scratch) -> list[Candidates]:
        if harvest.count > most:
            return []
        routes, start = routes_into(origin, code, shift, rule.screen, own.routes)
        beta_irrep = (code >> RANDOM_BITS) ^ irrep
        pieces, cursor = [], np.array([0, 0, RANDOM_BITS])
        while cursor[0] < len(start) - 1 and harvest.count <= most:
            threads.give_up_if_failed()
            common = origin, routes, start, beta_irrep, harvest.rule, cursor
            if isinstance(own.work, Workspace):
                count = visit(*common, own.work)
            else:
                count = visit_dense(*common, own.work, lists[beta_irrep])
            if count == FULL:
                raise TooLargeError("The selection has no room for its sums. Give more memory.")
            if count:
                pieces.append(harvest.keep(own.work.scales.candidates, count))
        progress.append(shares[code] * (cursor[0] + 1) / len(start))
        return pieces

    found, owns = threads.run(work, ranks.share_by_cost(shares), scratch=scratch, label="Selecting")
    of_threads = zip(*(own.work.scales.totals for own in owns))
    totals = Totals(*(np.sum(parts, axis=0) for parts in of_threads))
    for total in totals:
        ranks.sum_in_place(total)
    if sum(ranks.gather(harvest.count)) > most:
        done = sum(ranks.gather(sum(progress))) / sum(shares.values())
        raise TooManySelectedError(totals.bin_counts / done)
    cut = harvest.cut(totals.bin_counts)
    pieces = [
        head(owns[0].work.scales.candidates, 0),
        *(_above(p, cut) for share in found for p in share),
    ]
    del found, owns
    return concatenate(ranks.gather(concatenate(pieces))), totals


def _numbered_if_worthwhile(
    origin: Origin, irrep: int, rule: Rule, runtime: Runtime
) -> dict[int, Numbered]:
    """For each irrep of the beta strings, or for none."""
    threads, (_, couplings, listed) = runtime.threads, census(origin)
    strings = np.bincount(origin.beta.code >> RANDOM_BITS, minlength=NUM_IRREPS)
    irreps = sorted((own ^ irrep for own in _alpha_irreps(origin)), key=lambda own: -strings[own])
    # Each irrep is numbered by one thread, and each rank numbers all.
    workers = runtime.ranks.size * max(threads.count / len(irreps), 1)
    pays = couplings > _USES_TO_PAY * listed * workers
    if rule.screen or listed > _MOST_LISTED or not runtime.ranks.agree(pays):
        return {}
    of_threads = (
        threads.count * strings.max() / strings.sum() * max(HASHING_BYTES, dense_bytes(origin))
    )
    free = (runtime.free_bytes - origin_bytes(origin)) / 2 - EXCITATION_BYTES * listed
    room = free / (listed * (number_bytes(origin) + of_threads))
    if min(runtime.ranks.gather(room)) < _LEAST_ROOM:
        return {}
    found = threads.map(lambda own: numbered(origin, own, room, threads), irreps)
    lists = {own: one for own, one in zip(irreps, found) if one}
    return lists if all(runtime.ranks.gather(len(lists) == len(irreps))) else {}


def _alpha_irreps(origin: Origin) -> list[int]:
    sizes = full_ci_sizes(origin.integrals.irreps, origin.alpha.occupied.shape[1], 0)
    return np.flatnonzero(sizes).tolist()


def _above(found: Candidates, threshold: float) -> Candidates:
    keep = found.importance >= threshold
    return found if keep.all() else take(found, np.flatnonzero(keep))


def _shares(
    origin: Origin, passing: float, free: int, runtime: Runtime
) -> tuple[dict[int, int], int]:
    """Enough classes of alpha strings to bound the memory of each, and keep every thread busy.

    Returns the code of each with about what it costs, and the low bits that do not matter.
    """
    irreps = _alpha_irreps(origin)
    routes, couplings, _ = census(origin)
    workers, room = runtime.threads.count * runtime.ranks.size, _ROUTES_PER_SHARE
    if passing < 1:  # then every share must walk all the sorted lists, so few are better
        couplings *= passing
        routes, room = min(routes, couplings / 4), max(room, free // (3 * _ROUTE_BYTES))
    busy = min(couplings / _LEAST_WORK, (16 if passing == 1 else 4) * workers * (workers > 1))
    count = max(routes / room, couplings / _MOST_WORK, busy)
    bits = math.ceil(math.log2(max(count / len(irreps), 1)))
    shift = runtime.ranks.agree(max(RANDOM_BITS - bits, 0))
    codes = range(0, 1 << RANDOM_BITS, 1 << shift)
    inside = np.bincount(
        origin.alpha.code >> shift, np.diff(origin.start), NUM_IRREPS << RANDOM_BITS >> shift
    )
    shares = [irrep << RANDOM_BITS | code for irrep in irreps for code in codes]
    least = 1 + len(origin.string) // (8 * len(shares))
    return {code: least + int(inside[code >> shift]) for code in shares}, shift
