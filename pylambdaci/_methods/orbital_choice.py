"""Where `lambda-fci` starts: a Lambda-CI space, in the orbitals that give the lowest energy."""

from __future__ import annotations

import dataclasses

import numpy as np

from .._determinants import configurations, spin_complete_size
from .._orbitals import localised_orbitals, natural_orbitals, rotated, with_irreps
from .._problem import Integrals, Options, Packed, StoredSource, full_ci_sizes, packed_bytes
from .._results import Extrapolation
from .._runtime import Floats, OrbitalsTried, TooLargeError
from .climb import Climb, Frame, State
from .job import Job
from .series import size_needed
from .spare_roots import most_roots, needed_at_start, still_needed
from .start import Start, starting_space, with_spin_partners

_START_SIZES = (400, 100, 25, 6, 1)  # determinants, before their spin partners are added
_MOST_PARTNERS = 15  # times the first of those
_TRIAL_SIZE = 4000
_TRIAL_STEPS = 8
_MOST_OPTIMISED = 300_000  # determinants
_FAR_FROM_END = 6  # times as many determinants
_FINAL_STEPS, _FINAL_GAIN = 200, 1e-8
_FEWEST_TO_LOCALISE = 12  # electrons
_SAME_STATE = 0.3  # the most that an element of its density may differ in other orbitals
_COPIES = 8  # of the integrals, while orbitals are optimised


def first_space(job: Job) -> Start:
    """The user's start or, without one, a Lambda-CI space of a handy size. It is spin-complete."""
    options = dataclasses.replace(job.options, spin_complete=False)
    if options.has_start:
        start = starting_space(dataclasses.replace(job, options=options))
    else:
        quiet, scale = job.runtime.quiet(), max(options.num_roots // 2, 1)
        for size in _START_SIZES:
            sized = dataclasses.replace(options, num_dets=scale * size)
            start = starting_space(dataclasses.replace(job, options=sized, runtime=quiet))
            partners = spin_complete_size(start.space, configurations(start.space))
            if partners <= _MOST_PARTNERS * scale * _START_SIZES[0]:
                break
        job.runtime.report(start.model.summary)
    with job.runtime.timing("Search"):
        return start._replace(space=with_spin_partners(start.space, job.budget()))


def first_of_series(climb: Climb, start: State) -> State:
    """A few doublings below the trial, so that there is a series by the time it is that large."""
    options, irreps = climb.job.options, start.frame.given.irreps
    size = max(_trial_size(options), len(start.space))
    if full_ci_sizes(irreps, *start.space.electrons)[start.space.irrep(irreps)] <= size:
        is_wanted = options.orbitals in ("NATURAL", "OPTIMIZED")
        return _in_best_orbitals(climb, start, size) if is_wanted else _grown_to(climb, start, size)
    return climb.pruned(_in_best_orbitals(climb, start, size), size // 8)


def worth_optimising(options: Options, size: int, estimate: Extrapolation) -> bool:
    """Near the end, and in a large space, more determinants are the cheaper way."""
    is_wanted = options.orbitals in (None, "OPTIMIZED")
    is_early = size_needed(estimate, options.accuracy) > _FAR_FROM_END * size
    return is_wanted and is_early and 1.5 * _trial_size(options) < size < _MOST_OPTIMISED


def made_stationary(climb: Climb, state: State) -> State:
    """For derivatives. The orbitals of several roots are a compromise, and stay as they are."""
    options = climb.job.options
    if options.num_roots > 1 or options.orbitals not in (None, "OPTIMIZED"):
        return state
    return climb.optimised(state.with_roots([0]), most_steps=_FINAL_STEPS, least_gain=_FINAL_GAIN)


def _trial_size(options: Options) -> int:
    return int(_TRIAL_SIZE * options.num_roots**0.5)


def _in_best_orbitals(climb: Climb, start: State, size: int) -> State:
    """Grow to a trial size in several kinds of orbitals, and keep the lowest."""
    options, trials = climb.job.options, [_grown_to(climb, start, size)]
    if options.orbitals == "REFERENCE":
        return trials[0]
    for _ in range(2):  # the second density sees far more of the correlation
        trials[1:] = [_started_in(climb, _natural(climb, trials[-1]), size)]
    if options.orbitals == "NATURAL":
        return trials[-1]
    if localised := _localised(climb, trials[-1], size):
        trials.append(localised)

    def energy(state: State) -> float:
        return float(np.sort(state.roots.energies)[: options.num_roots].mean())

    lowest = min(map(energy, trials))
    gain = max(energy(start) - lowest, options.accuracy)
    trials = [
        climb.grown(climb.optimised(state, most_steps=_TRIAL_STEPS, least_gain=gain / 1000), size)
        if energy(state) < lowest + gain / 10
        else state
        for state in trials
    ]
    climb.job.runtime.report(
        OrbitalsTried(size, {state.frame.kind: energy(state) for state in trials})
    )
    # Among equals the earlier, and so the more symmetric, wins.
    lowest = min(map(energy, trials))
    return next(state for state in trials if energy(state) < lowest + gain / 1000)


def is_same_state(climb: Climb, state: State, other: State) -> bool:
    """Orbitals of a lower symmetry could have let a state of another irrep in."""
    first, second = (_given_density(climb, one.with_roots([0])) for one in (state, other))
    return climb.runtime.ranks.agree(bool(np.linalg.norm(first - second, 2) < _SAME_STATE))


def _given_density(climb: Climb, state: State) -> Floats:
    return state.frame.orbitals @ climb.densities(state).one_body @ state.frame.orbitals.T


def _grown_to(climb: Climb, state: State, size: int) -> State:
    """In steps of four, and once more at the end to shed what was chosen too early."""
    step, options = min(len(state.space), size), climb.job.options
    for is_last in [False] * max(int(np.ceil(np.log(size / step) / np.log(4))), 0) + [True]:
        step = size if is_last else min(4 * step, size)
        found = climb.surveyed(state, step)
        state = state.with_roots(still_needed(state.roots, found.correction, options))
        state = climb.grown(state, step, found)
    return state


def _natural(climb: Climb, state: State) -> Frame:
    frame, runtime = state.frame, climb.runtime
    density = climb.densities(state).one_body
    with runtime.timing("Orbitals"):
        turn = runtime.ranks.agree(natural_orbitals(density, frame.integrals))
        return _frame(climb, "natural", frame.orbitals @ turn, frame.given)


def _frame(climb: Climb, kind: str, orbitals: Floats, given: Packed) -> Frame:
    return Frame(kind, orbitals, rotated(given, orbitals, climb.runtime.threads), given)


def _started_in(climb: Climb, frame: Frame, size: int, irrep: int | None = None) -> State:
    """Determinants mean nothing in other orbitals, so begin again from Lambda-CI."""
    job, irreps = climb.job, frame.integrals.irreps
    system = dataclasses.replace(
        job.system,
        orbital_irreps=irreps,
        irrep=climb.irrep if irrep is None else irrep,
        occupation=None,
    )
    source = StoredSource(Integrals._from_packed(frame.integrals, system))
    options = job.options.without_start(root_irrep=None)
    space = first_space(
        dataclasses.replace(job, source=source, options=options, runtime=climb.runtime)
    ).space
    state = climb.solved(frame, space, most_roots(options))
    return _grown_to(climb, state.with_roots(needed_at_start(state.roots, options)), size)


def _localised(climb: Climb, natural: State, size: int) -> State | None:
    """Symmetry is given up only for a totally symmetric singlet with no state close by."""
    job, frame, electrons = climb.job, natural.frame, natural.space.electrons
    is_alone = len(natural.roots.energies) == 1 and electrons[0] == electrons[1] and not climb.irrep
    may_lower = is_alone and not (job.sector.any_spin or job.for_derivatives)
    if sum(electrons) < _FEWEST_TO_LOCALISE or (frame.given.irreps.any() and not may_lower):
        return None
    occupations = climb.runtime.ranks.agree(np.diag(climb.densities(natural).one_body).round(7))
    with climb.runtime.timing("Orbitals"):
        turn, irreps = climb.runtime.ranks.agree(localised_orbitals(frame.integrals, occupations))
        if _COPIES * packed_bytes(irreps) > climb.runtime.free_bytes:
            job.runtime.warn(
                "There is no room to try localised orbitals. More memory may be faster."
            )
            return None
        frame = _frame(climb, "localised", frame.orbitals @ turn, with_irreps(frame.given, irreps))
    try:
        state = _started_in(climb, frame, size, irrep=0)
    except TooLargeError:  # of the search, which delocalised orbitals suit better
        return None
    is_lowered = not np.array_equal(irreps, natural.frame.given.irreps)
    return (
        None
        if is_lowered
        and (len(state.roots.energies) > 1 or not is_same_state(climb, state, natural))
        else state
    )
