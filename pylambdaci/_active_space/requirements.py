"""What an active space must satisfy before any work is spent on it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._driver import Job
from .._integrals import packed_bytes
from .._problem import TUNING, count_states, requested_blocks
from .._runtime import InputError, TooLargeError, format_bytes
from .partition import Partition, Role

_THRESHOLDS = (1e-4, 2e-4, 5e-4, 0.001, 0.002, 0.005, 0.01, 0.02, 0.03, 0.05, 0.1, 0.2, 0.5)


def require_states(job: Job, partition: Partition) -> None:
    """The space must hold its electrons, and as many states of each term as are asked for."""
    system, options = job.system, job.options
    spaces = partition.spaces(system.num_alpha + system.num_beta)
    electrons, size = spaces.num_active_electrons, len(spaces.active)
    if not 0 < electrons <= 2 * size:
        cure = "Name an occupied shell too."
        if options.counts.active is not None:
            cure = (
                "Count the doubly occupied orbitals below it in RESTRICTED_DOCC."
                if electrons > 0
                else "Lower RESTRICTED_DOCC."
            )
        raise InputError(
            f"The active space would have {electrons} electrons in {size} orbitals. {cure}"
        )
    if electrons == 2 * size and partition.empty.any() and not is_fragment(job):
        job.runtime.warn(
            f"All orbitals of the active space ({electrons}e,{size}o) are full, so it correlates "
            f"nothing. {_larger_space(job)}"
        )
    active, blocks = spaces.active_system(system), requested_blocks(system, options)
    for block in blocks:
        multiplicity = block.multiplicity or system.num_alpha - system.num_beta + 1
        spins = range(multiplicity, min(electrons, 2 * size - electrons) + 2, 2)
        counts = [count_states(active, each) for each in spins[: 1 if block.multiplicity else None]]
        held, wanted = sum(row[block.irrep or 0] for row in counts), block.num_roots
        if block.irrep is None:
            held = sum(map(sum, counts))
            wanted = sum(one.num_roots for one in blocks if one.multiplicity == block.multiplicity)
        if held < wanted:
            name = block._replace(multiplicity=multiplicity).name(system)
            raise InputError(
                f"The active space ({electrons}e,{size}o) holds {held} of the {wanted} {name} "
                f"states that are asked for. {_larger_space(job)}"
            )


def is_fragment(job: Job) -> bool:
    """Whether this is a part of a many-body job, which may need no active orbital."""
    molecule = job.source.molecule()
    return molecule is not None and molecule.is_fragment


def _larger_space(job: Job) -> str:
    if job.options.counts.active is not None:
        return "Enlarge ACTIVE, or leave it out, so that the program chooses for these states."
    if job.options.is_automatic:
        return "Lower ACTIVE_THRESHOLD."
    return "Name more in ACTIVE_SPACE, or set it to AUTO, which chooses for these states."


def fits_in_memory(job: Job, partition: Partition) -> bool:
    return all(job.runtime.ranks.gather(_bytes_for(job, partition) <= job.runtime.free_bytes))


def require_memory(job: Job, space_at: Callable[[float], Partition]) -> None:
    """`space_at` gives the space for a value of ACTIVE_THRESHOLD, which it may disregard."""
    options, runtime, partition = job.options, job.runtime, space_at(job.options.active_threshold)
    if fits_in_memory(job, partition):
        return
    cure = f"name fewer orbitals in ACTIVE{'_SPACE' * (options.counts.active is None)}"
    if options.is_automatic:
        # The margin covers the difference between the estimate of MP2 and the trial.
        fitting = (
            value
            for value in _THRESHOLDS
            if value > options.active_threshold and fits_in_memory(job, space_at(value / 4))
        )
        if (value := next(fitting, None)) is not None:
            cure = f"set ACTIVE_THRESHOLD to {value:g}"
    raise TooLargeError(
        f"An active space of {partition.active.sum()} orbitals does not fit in "
        f"{format_bytes(runtime.memory)} of memory. Give "
        f"{format_bytes(1.5 * (runtime.memory + _bytes_for(job, partition)))}, or {cure}."
    )


def _bytes_for(job: Job, partition: Partition) -> int:
    """What an orbital step holds throughout, with its orbital Hessian and its smallest CI."""
    integrals, irreps = job.source.all_orbitals(), partition.irreps[partition.active]
    occupied = int(np.count_nonzero(partition.roles <= Role.ACTIVE))
    hessian = integrals.factors.transformed_bytes(occupied)
    active = TUNING.active_integral_copies * packed_bytes(irreps)
    return integrals.bytes_of_step(irreps) + active + hessian
