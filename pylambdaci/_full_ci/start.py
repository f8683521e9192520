"""The spaces that `lambda-fci` can start from, in any orbitals."""

from __future__ import annotations

import dataclasses

from .._determinants import Space, configurations, spin_complete_size
from .._driver import Job, Start, starting_space
from .._integrals import Integrals, StoredSource
from .._model_space import with_spin_partners
from .._problem import TUNING
from .._runtime import TooLargeError
from .._sci import OrbitalBasis, SelectedCI, Settings
from .guard_roots import max_roots, needed_at_start


def first_space(job: Job) -> Start:
    """The user's start or, without one, a small Lambda-CI space. It is spin-complete."""
    options, sizes = dataclasses.replace(job.options, spin_complete=False), TUNING.start_sizes
    if options.has_start:
        start = starting_space(dataclasses.replace(job, options=options))
    else:
        quiet, scale = job.runtime.quiet(), max(options.num_roots // 2, 1)
        for size in sizes:
            sized = dataclasses.replace(options, num_dets=scale * size)
            try:
                start = starting_space(dataclasses.replace(job, options=sized, runtime=quiet))
            except TooLargeError:
                if size == sizes[-1]:
                    raise
                continue
            partners = spin_complete_size(start.space, configurations(start.space))
            if partners <= TUNING.max_start_growth * scale * sizes[0]:
                break
        job.runtime.report(start.model.summary)
    with job.runtime.timing("Search"):
        return start._replace(space=with_spin_partners(start.space, job.budget()))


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
    """Without a guess, so that no state is missed, and with guard roots."""
    ci = settings.solve(basis, space, count=max_roots(settings.options))
    return ci.with_roots(needed_at_start(ci))
