"""The stochastic part of PT2: summing sampled batches, each with all threads and ranks."""

from __future__ import annotations

import math

import numpy as np

from .._external import Generators, generator_bytes
from .._problem import TUNING
from .._runtime import (
    Floats,
    Runtime,
    Sink,
    TooLargeError,
    enough_tasks,
    even_slices,
    partitioned,
    piece_size,
)
from .accumulators import (
    COUPLING,
    Accumulator,
    count_partitions,
    make_accumulator,
    sampled_contributions,
)
from .batches import (
    CODE_BITS,
    Batches,
    Sampler,
    list_batch,
    make_batches,
    make_sampler,
    spin_orbital_energies,
)

_LONGEST_SPAN = 20_000  # generators in a task


def stochastic_pt2(
    psi: Generators, epsilon: float, couplings: float, bits: int, wanted: range, runtime: Runtime
) -> Floats:
    """The sums [3, root] of `sampled_contributions` over the `wanted` ones of 2**bits batches."""
    free = max(min(runtime.ranks.gather(runtime.free_bytes - generator_bytes(psi))), 0)
    most = max(free // (2 * COUPLING.itemsize), 2000)  # on each rank
    room = min(max(TUNING.sample_piece, 32 * len(psi.kets)), 0.8 * most * runtime.ranks.size)
    finer = max(math.ceil(math.log2(couplings / 2**bits / room)), 0)
    expected, total = couplings / 2 ** (bits + finer), np.zeros((3, len(psi.energies)))
    waiting = list(range(wanted.start << finer, wanted.stop << finer))
    for level in range(bits + finer, CODE_BITS + 1):
        batches = make_batches(psi.integrals.irreps, level, seed=len(psi.kets))
        found = [_summed(psi, epsilon, batches, own, expected, most, runtime) for own in waiting]
        total += sum(sums for sums in found if sums is not None)
        # A batch that did not fit in its memory is halved.
        waiting = [2 * b + k for b, sums in zip(waiting, found) if sums is None for k in (0, 1)]
        if not waiting:
            runtime.ranks.sum_in_place(total)
            return runtime.ranks.agree(total)
    raise TooLargeError("The sample for the stochastic PT2 does not fit. Give more memory.")


def _summed(
    psi: Generators,
    epsilon: float,
    batches: Batches,
    batch: int,
    expected: float,
    most: int,
    runtime: Runtime,
) -> Floats | None:
    """This rank's sums over one batch, or None if the batch does not fit in memory."""
    threads, ranks, count = runtime.threads, runtime.ranks, len(psi.kets)
    each = -(-count_partitions(expected) // ranks.size)
    size, energies = piece_size(each * ranks.size), spin_orbital_energies(psi)

    def work(span: slice, sampler: Sampler, sink: Sink) -> None:
        list_batch(psi, batches, batch, epsilon, span.start, span.stop, sampler, sink)

    shortest = 1 + int(count * size / (2 * expected + 1))
    found = partitioned(
        work,
        even_slices(count, min(max(count // enough_tasks(runtime), shortest), _LONGEST_SPAN)),
        scratch=lambda: make_sampler(psi, energies, each * ranks.size, size),
        kind=COUPLING,
        each=each,
        capacity=min(int(2 * expected + count) // ranks.size + 2 * size, most),
        runtime=runtime,
        label="Sampling",
    )
    if found is None:
        return None

    def accumulate(span: slice, table: Accumulator) -> Floats:
        sums = np.zeros((3, len(psi.energies)))
        sampled_contributions(psi, found, span.start, span.stop, table, sums)
        return sums

    tasks, largest = (
        even_slices(each, 1 + each // max(4 * threads.count, 64)),
        int(found.sizes().max()),
    )
    sums, _ = threads.run(accumulate, tasks, scratch=lambda: make_accumulator(largest))
    return np.asarray(np.sum(sums, axis=0))
