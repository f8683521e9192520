"""The spaces that `lambda-fci` can start from, in any orbitals."""

from __future__ import annotations

import dataclasses

from .._determinants import Space, configurations, spin_complete_size
from .._integrals import Integrals, StoredSource
from .._model_space import with_spin_partners
from .._runtime import TooLargeError
from .climb import Climb, Frame, State
from .job import Job
from .spare_roots import most_roots, needed_at_start
from .start import Start, starting_space

_START_SIZES = (400, 100, 25, 6, 1)  # determinants, before their spin partners are added
_MOST_PARTNERS = 15  # times the first of those


def first_space(job: Job) -> Start:
    """The user's start or, without one, a Lambda-CI space of a handy size. It is spin-complete."""
    options = dataclasses.replace(job.options, spin_complete=False)
    if options.has_start:
        start = starting_space(dataclasses.replace(job, options=options))
    else:
        quiet, scale = job.runtime.quiet(), max(options.num_roots // 2, 1)
        for size in _START_SIZES:
            sized = dataclasses.replace(options, num_dets=scale * size)
            try:
                start = starting_space(dataclasses.replace(job, options=sized, runtime=quiet))
            except TooLargeError:
                if size == _START_SIZES[-1]:
                    raise
                continue
            partners = spin_complete_size(start.space, configurations(start.space))
            if partners <= _MOST_PARTNERS * scale * _START_SIZES[0]:
                break
        job.runtime.report(start.model.summary)
    with job.runtime.timing("Search"):
        return start._replace(space=with_spin_partners(start.space, job.budget()))


def low_space(climb: Climb, frame: Frame, cutoff: float | None = None) -> Space:
    """The program's own start in these orbitals, or the determinants within a cutoff."""
    job, irreps = climb.job, frame.integrals.irreps
    # Symmetry is lowered only for a totally symmetric state, which stays one.
    system = dataclasses.replace(
        job.system, orbital_irreps=irreps, irrep=climb.irrep, occupation=None
    )
    source = StoredSource(Integrals._from_packed(frame.integrals, system))
    options = dataclasses.replace(job.options.without_start(root_irrep=None), lambda_=cutoff)
    return first_space(
        dataclasses.replace(job, source=source, options=options, runtime=climb.runtime)
    ).space


def started(climb: Climb, frame: Frame, space: Space) -> State:
    """Solved afresh, with guards against a missed state, and with spare roots."""
    state = climb.solved(frame, space, most_roots(climb.job.options))
    return state.with_roots(needed_at_start(state.roots, climb.job.options))
