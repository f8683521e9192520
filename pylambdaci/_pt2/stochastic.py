"""The stochastic part of PT2: summing sampled batches, each with all threads and ranks."""

from __future__ import annotations

import math

import numpy as np

from .._external import Generators, generator_bytes
from .._problem import TUNING
from .._runtime import Floats, Runtime, TooLargeError, even_slices
from .accumulators import (
    COUPLING_BYTES,
    Accumulator,
    Partitions,
    count_partitions,
    empty_partitions,
    make_accumulator,
    make_room,
    merge_partitions,
    sampled_contributions,
)
from .batches import CODE_BITS, Batches, list_batch, make_batches, make_sampler

_SPANS, _LONGEST_SPAN, _PARTITIONS_PER_TASK = 64, 20_000, 16


def stochastic_pt2(
    psi: Generators, epsilon: float, couplings: float, bits: int, wanted: range, runtime: Runtime
) -> Floats:
    """The sums [3, root] of `sampled_contributions` over the `wanted` ones of 2**bits batches."""
    free = min(runtime.ranks.gather(runtime.free_bytes - generator_bytes(psi))) // 2
    room = min(max(TUNING.sample_piece, 32 * len(psi.string)), free // (2 * COUPLING_BYTES))
    finer = max(math.ceil(math.log2(couplings / 2**bits / max(room, 1000))), 0)
    expected, total = couplings / 2 ** (bits + finer), np.zeros((3, len(psi.energies)))
    waiting = list(range(wanted.start << finer, wanted.stop << finer))
    for level in range(bits + finer, CODE_BITS + 1):
        batches = make_batches(psi.integrals.irreps, level, seed=len(psi.string))
        found = [_summed(psi, epsilon, batches, own, expected, runtime) for own in waiting]
        total += sum(sums for sums in found if sums is not None)
        # A batch that did not fit in its memory is halved.
        waiting = [2 * b + k for b, sums in zip(waiting, found) if sums is None for k in (0, 1)]
        if not waiting:
            runtime.ranks.sum_in_place(total)
            return runtime.ranks.agree(total)
    raise TooLargeError("The sample for the stochastic PT2 does not fit. Give more memory.")


def _summed(
    psi: Generators, epsilon: float, batches: Batches, batch: int, expected: float, runtime: Runtime
) -> Floats | None:
    """This rank's sums over one batch, or None if the batch does not fit in memory."""
    threads, ranks, count = runtime.threads, runtime.ranks, len(psi.string)
    spans = ranks.share(even_slices(count, min(1 + count // _SPANS, _LONGEST_SPAN)))
    num_parts = count_partitions(expected)
    spare_bytes = (runtime.free_bytes - generator_bytes(psi)) // 4
    room = make_room((2 * expected + count) / ranks.size, num_parts, threads.count, spare_bytes)

    def distribute(thread: int) -> Partitions:
        sampler = make_sampler(psi, empty_partitions(room[thread], num_parts))
        for span in spans[thread :: len(room)]:
            threads.give_up_if_failed()
            list_batch(psi, batches, batch, epsilon, span.start, span.stop, sampler)
            advance()
        return sampler.partitions

    with threads.progress("Sampling", len(spans)) as advance:
        merged = merge_partitions(room, threads.map(distribute, range(len(room))), ranks)
    if merged is None:
        return None

    def accumulate(span: slice, table: Accumulator) -> Floats | None:
        sums = np.zeros((3, len(psi.energies)))
        fits = sampled_contributions(psi, merged, span.start, span.stop, table, sums)
        return sums if fits else None

    tasks = even_slices(len(merged.start) - 1, _PARTITIONS_PER_TASK)
    size = expected / num_parts
    found, _ = threads.run(accumulate, tasks, scratch=lambda: make_accumulator(psi, size))
    if any(ranks.gather(any(sums is None for sums in found))):
        return None
    return np.sum(np.array(found), axis=0)
