"""The spaces that `lambda-fci` can start from, in any orbitals."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools

import numpy as np

from .._determinants import Space, spin_complete_size
from .._driver import Job, Start, starting_space
from .._integrals import Integrals, StoredSource
from .._model_space import one_low_determinant, with_spin_partners
from .._problem import TUNING, Options, full_ci_sizes
from .._runtime import TooLargeError, format_bytes
from .._sci import OrbitalBasis, SelectedCI, Settings
from .guard_roots import max_roots, needed_at_start
from .open_shells import has_weakly_coupled_spins

_MANY_ROOTS = 10  # fewer can shrink their rounds to whatever memory there is


def trial_size(options: Options) -> int:
    return int(TUNING.trial_size * options.num_roots**0.5)


def require_room_for_roots(job: Job) -> None:
    """Refuse before the work if many roots cannot be solved even in the first rounds."""
    sizes = full_ci_sizes(job.system.orbital_irreps, *job.sector[:2])
    whole = sizes[job.sector.irrep or 0]

    def fits(count: int, memory: float) -> bool:
        options = dataclasses.replace(job.options, num_roots=count, follow_root=0)
        size = min(whole, TUNING.solved_outright * trial_size(options))
        options = dataclasses.replace(options, num_roots=min(max_roots(options), size) or 1)
        runtime = dataclasses.replace(job.runtime, memory=int(memory))
        budget = dataclasses.replace(job, options=options, runtime=runtime).budget()
        return all(runtime.ranks.gather(budget.fits_count(size)))

    count, memory = job.options.num_roots, job.runtime.memory
    if count < _MANY_ROOTS or fits(count, memory):
        return
    needed = next(memory * 1.2**k for k in itertools.count() if fits(count, memory * 1.2**k))
    fewer = [count >> k for k in range(1, count.bit_length()) if fits(count >> k, memory / 1.5)]
    raise TooLargeError(
        f"NUM_ROOTS {count} needs about {format_bytes(1.5 * needed)} of memory for the first "
        f"rounds, not {format_bytes(memory)}. Give that"
        + (f", or set NUM_ROOTS {fewer[0]}." if fewer else ".")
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
    for size in sizes:
        with contextlib.suppress(TooLargeError):
            options = dataclasses.replace(job.options, num_dets=scale * size)
            start = starting_space(dataclasses.replace(job, options=options), TUNING.max_tied)
            if spin_complete_size(start.space, start.space.configurations) <= most:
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
    while len(ci.energies) < settings.options.num_roots and not settings.options.has_start:
        wider = ci.expand(4 * len(space) + count).space.union(space.listing())
        if len(wider) == len(space):
            break
        ci = settings.solve(basis, space := wider, count=count)
    is_crowded = len(needed_at_start(ci)) == count and len(space) < ci.full_ci_size
    if is_crowded and not has_weakly_coupled_spins(ci.with_roots([0])):
        with contextlib.suppress(TooLargeError):
            ci = settings.solve(basis, space, count=count + TUNING.crowded_guard_roots)
    return ci.with_roots(needed_at_start(ci))
