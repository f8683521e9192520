"""Drawing shares of the external determinants, with all threads and ranks at work on each."""

from __future__ import annotations

import math

import numpy as np

from .._runtime import Floats, Runtime, TooLargeError, even_slices
from .origin import Origin, origin_bytes
from .piles import (
    COUPLING_BYTES,
    Piles,
    Tally,
    count_piles,
    empty_piles,
    judge_piles,
    make_room,
    make_tally,
    stacked,
)
from .sample import CODE_BITS, Shares, add_share, make_sampler, make_shares

_SHARE_COUPLINGS = 4_000_000
_SPANS, _LONGEST_SPAN, _PILES_AT_ONCE = 64, 20_000, 16


def drawn(
    origin: Origin, screen: float, couplings: float, bits: int, wanted: range, runtime: Runtime
) -> Floats:
    """The sums of `judge_piles` over some of 2**bits shares, split as the memory needs."""
    free = min(runtime.ranks.gather(runtime.free_bytes - origin_bytes(origin))) // 2
    room = min(max(_SHARE_COUPLINGS, 32 * len(origin.string)), free // (2 * COUPLING_BYTES))
    finer = max(math.ceil(math.log2(couplings / 2**bits / max(room, 1000))), 0)
    expected, total = couplings / 2 ** (bits + finer), np.zeros((3, len(origin.energies)))
    waiting = list(range(wanted.start << finer, wanted.stop << finer))
    for level in range(bits + finer, CODE_BITS + 1):
        shares = make_shares(origin.integrals.irreps, level, seed=len(origin.string))
        found = [_summed(origin, screen, shares, own, expected, runtime) for own in waiting]
        total += sum(sums for sums in found if sums is not None)
        # A share that has overfilled its room is halved.
        waiting = [
            2 * s + half for s, sums in zip(waiting, found) if sums is None for half in (0, 1)
        ]
        if not waiting:
            runtime.ranks.sum_in_place(total)
            return runtime.ranks.agree(total)
    raise TooLargeError("The second-order sample has no room for its sums. Give more memory.")


def _summed(
    origin: Origin, screen: float, shares: Shares, share: int, expected: float, runtime: Runtime
) -> Floats | None:
    """This rank's part, or None for want of room. The determinants are divided, then the piles."""
    threads, ranks, count = runtime.threads, runtime.ranks, len(origin.string)
    spans = ranks.share(even_slices(count, min(1 + count // _SPANS, _LONGEST_SPAN)))
    num_piles = count_piles(expected)
    room = make_room((2 * expected + count) / ranks.size, num_piles, threads.count)

    def deal(thread: int) -> Piles:
        sampler = make_sampler(origin, empty_piles(room[thread], num_piles))
        for span in spans[thread :: threads.count]:
            threads.give_up_if_failed()
            add_share(origin, shares, share, screen, span.start, span.stop, sampler)
            advance()
        return sampler.piles

    with threads.progress("Sampling", len(spans)) as advance:
        stacks = stacked(room, threads.map(deal, range(threads.count)), ranks)
    if stacks is None:
        return None

    def judge(span: slice, tally: Tally) -> Floats | None:
        sums = np.zeros((3, len(origin.energies)))
        return sums if judge_piles(origin, stacks, span.start, span.stop, tally, sums) else None

    tasks = even_slices(len(stacks.start) - 1, _PILES_AT_ONCE)
    found, _ = threads.run(judge, tasks, scratch=lambda: make_tally(origin, expected / num_piles))
    if any(ranks.gather(any(sums is None for sums in found))):
        return None
    return np.sum(np.array(found), axis=0)
