"""The spaces that `lambda-fci` can start from, in any orbitals."""

from __future__ import annotations

import contextlib
import dataclasses

import numpy as np

from .._determinants import Space, configurations, spin_complete_size
from .._driver import Job, Start, starting_space
from .._integrals import Integrals, StoredSource
from .._model_space import one_low_determinant, with_spin_partners
from .._problem import TUNING, Options, full_ci_sizes
from .._runtime import TooLargeError, format_bytes
from .._sci import OrbitalBasis, SelectedCI, Settings
from .guard_roots import max_roots, needed_at_start
from .open_shells import has_weakly_coupled_spins


def trial_size(options: Options) -> int:
    return int(TUNING.trial_size * options.num_roots**0.5)


def require_room_for_roots(job: Job) -> None:
    """Refuse before the work if many roots cannot be solved even in the first rounds."""
    sizes = full_ci_sizes(job.system.orbital_irreps, *job.sector[:2])
    whole = sizes[job.sector.irrep or 0]

    def excess(count: int) -> float:
        options = dataclasses.replace(job.options, num_roots=count, follow_root=0)
        size = min(whole, TUNING.solved_outright * trial_size(options))
        options = dataclasses.replace(options, num_roots=min(max_roots(options), size))
        budget = dataclasses.replace(job, options=options).budget()
        return max(job.runtime.ranks.gather(size / max(budget.most_determinants, 1)))

    count = fitting = job.options.num_roots
    while fitting > 1 and excess(fitting) > 1:
        fitting //= 2
    if fitting < count:
        needed = format_bytes(1.5 * excess(count) * job.runtime.memory)
        raise TooLargeError(
            f"NUM_ROOTS {count} needs about {needed} of memory for the first rounds, not "
            f"{format_bytes(job.runtime.memory)}. Give that, or set NUM_ROOTS {fitting}."
        )


def first_space(job: Job) -> Start:
    """The user's start or, without one, a small Lambda-CI space. It is spin-complete."""
    job = dataclasses.replace(job, options=dataclasses.replace(job.options, spin_complete=False))
    if job.options.has_start:
        start = starting_space(job)
    else:
        start = _small_start(dataclasses.replace(job, runtime=job.runtime.quiet()))
        job.runtime.report(start.model.summary)
    with job.runtime.timing("Search"):
        return start._replace(space=with_spin_partners(start.space, job.budget()))


def _small_start(job: Job) -> Start:
    scale, sizes = max(job.options.num_roots // 2, 1), TUNING.start_sizes
    most = TUNING.max_start_growth * scale * sizes[0]
    with contextlib.suppress(TooLargeError):
        for size in sizes:
            options = dataclasses.replace(job.options, num_dets=scale * size)
            start = starting_space(dataclasses.replace(job, options=options), TUNING.max_tied)
            if spin_complete_size(start.space, configurations(start.space)) <= most:
                return start
    # Too many determinants are tied for the lowest energy, as on the sites of a lattice.
    occupied = one_low_determinant(job.source.diagonal(), job.system, job.sector, TUNING.max_tied)
    listed = tuple([np.flatnonzero(row)] for row in occupied)
    options = dataclasses.replace(job.options, determinants=listed)
    start = starting_space(dataclasses.replace(job, options=options))
    summary = start.model.summary._replace(completeness="tied")
    return start._replace(model=start.model._replace(summary=summary))


def lowest_determinants(
    job: Job, like: SelectedCI, basis: OrbitalBasis, cutoff: float | None = None
) -> Space:
    """The program's own start in these orbitals, or the determinants within a cutoff."""
    # Symmetry is lowered only for a totally symmetric state, which stays one.
    system = dataclasses.replace(
        job.system, orbital_irreps=basis.integrals.irreps, irrep=like.irrep, occupation=None
    )
    source = StoredSource(Integrals._from_packed(basis.integrals, system))
    options = dataclasses.replace(job.options.without_start(root_irrep=None), lambda_=cutoff)
    own = dataclasses.replace(job, source=source, options=options, runtime=like.runtime)
    return first_space(own).space


def solve_afresh(settings: Settings, basis: OrbitalBasis, space: Space) -> SelectedCI:
    """Without a guess, so that no state is missed, and with guard roots.

    Where low states crowd, as in an open d shell, the components of one term could take up all the
    usual guard roots. Many more are solved then, so that each low configuration is among them.
    """
    count = max_roots(settings.options)
    ci = settings.solve(basis, space, count=count)
    is_crowded = len(needed_at_start(ci)) == count and len(space) < ci.full_ci_size
    if is_crowded and not has_weakly_coupled_spins(ci.with_roots([0])):
        with contextlib.suppress(TooLargeError):
            ci = settings.solve(basis, space, count=count + TUNING.crowded_guard_roots)
    return ci.with_roots(needed_at_start(ci))
