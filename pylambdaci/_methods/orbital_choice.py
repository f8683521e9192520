"""The wavefunction that `lambda-fci` grows from, in the orbitals that give the lowest energy."""

from __future__ import annotations

import numpy as np

from .._integrals import PackedIntegrals, packed_bytes
from .._orbitals import localised_orbitals, natural_orbitals, rotated, with_irreps
from .._problem import Options
from .._pt2 import ExternalSpace
from .._results import Extrapolation
from .._runtime import Floats, OrbitalsTried, TooLargeError
from .climb import Climb, Frame, State
from .fci_start import low_space, started
from .open_shells import MANY_OPEN, count_open, has_loose_spins
from .series import size_needed
from .spare_roots import still_needed

_TRIAL_SIZE = 4000
_TRIAL_STEPS = 8
# Trial sizes up to which the whole space is solved: always, and with many open orbitals.
_SOLVED_WHOLE, _SOLVED_WHOLE_IF_OPEN = 3, 20
_MOST_OPTIMISED = 300_000  # determinants
_FAR_FROM_END = 6  # times as many determinants
_FINAL_STEPS, _FINAL_GAIN = 200, 1e-8
_FEWEST_TO_LOCALISE = 12  # electrons
_AJAR = 0.1  # how far an occupation is from both 0 and 2
_MOST_LOCALISED_TOGETHER = 14  # orbitals
_SAME_STATE = 0.5  # the most that its density may differ in other orbitals
_COPIES = 8  # of the integrals, while orbitals are optimised


def first_of_series(climb: Climb, start: State) -> State:
    options, frame = climb.job.options, start.frame
    if options.has_start:  # which may hold only states of one symmetry that the point group hides
        wider = start.space.union(low_space(climb, frame).listing())
        start = started(climb, frame, wider) if len(wider) > len(start.space) else start
    size, whole = max(_trial_size(options), len(start.space)), climb.full_ci_size(start)
    if whole > _SOLVED_WHOLE * _trial_size(options):
        trial = _grown_to(climb, start, size)
        is_open = count_open(climb, trial) >= MANY_OPEN
        if not is_open or whole > _SOLVED_WHOLE_IF_OPEN * _trial_size(options):
            return _in_best_orbitals(climb, start, trial, size)
    state = started(climb, frame, low_space(climb, frame, np.inf))
    if options.orbitals in ("NATURAL", "OPTIMIZED"):  # in the whole space, all are optimal
        return started(climb, _natural(climb, state), state.space)
    return state


def worth_optimising(options: Options, size: int, estimate: Extrapolation) -> bool:
    """Near the end, and in a large space, more determinants are the cheaper way."""
    is_wanted = options.orbitals in (None, "OPTIMIZED")
    is_early = size_needed(estimate, options.accuracy) > _FAR_FROM_END * size
    return is_wanted and is_early and _is_beyond_trial(options, size) and size < _MOST_OPTIMISED


def must_grow(climb: Climb, state: State, found: ExternalSpace) -> bool:
    """Parts of the trial wavefunction cannot show that loose spins would couple otherwise."""
    is_trial = not _is_beyond_trial(climb.job.options, len(state.space))
    return is_trial and len(found.candidates.importance) > 0 and has_loose_spins(climb, state)


def made_stationary(climb: Climb, state: State) -> State:
    """For derivatives. The orbitals of several roots are a compromise, and stay as they are."""
    options = climb.job.options
    if options.num_roots > 1 or options.orbitals not in (None, "OPTIMIZED"):
        return state
    return climb.optimised(state.with_roots([0]), most_steps=_FINAL_STEPS, least_gain=_FINAL_GAIN)


def _trial_size(options: Options) -> int:
    return int(_TRIAL_SIZE * options.num_roots**0.5)


def _is_beyond_trial(options: Options, size: int) -> bool:
    return size > 1.5 * _trial_size(options)


def _in_best_orbitals(climb: Climb, start: State, given: State, size: int) -> State:
    """Grow to a trial size in other kinds of orbitals too, and keep the lowest."""
    options, trials = climb.job.options, [given]
    if options.orbitals == "REFERENCE":
        return given
    for _ in range(2):  # the second density sees far more of the correlation
        trials[1:] = [_started_in(climb, _natural(climb, trials[-1]), size)]
    if options.orbitals == "NATURAL":
        return trials[-1]
    if localised := _localised(climb, trials[-1], size):
        trials = [localised] if has_loose_spins(climb, given) else [*trials, localised]

    trials = [state for state in trials if len(state.roots.energies) >= options.num_roots]
    trials = trials or [given]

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


def _frame(climb: Climb, kind: str, orbitals: Floats, given: PackedIntegrals) -> Frame:
    return Frame(kind, orbitals, rotated(given, orbitals, climb.runtime.threads), given)


def _started_in(climb: Climb, frame: Frame, size: int) -> State:
    """Determinants mean nothing in other orbitals, so begin again from Lambda-CI."""
    return _grown_to(climb, started(climb, frame, low_space(climb, frame)), size)


def _localised(climb: Climb, natural: State, size: int) -> State | None:
    """Symmetry is given up only for a closed shell with no state close by."""
    job, frame, (alpha, beta) = climb.job, natural.frame, natural.space.electrons
    num_open = count_open(climb, natural)
    is_alone = len(natural.roots.energies) == 1 and alpha == beta and not (climb.irrep or num_open)
    may_lower = is_alone and not (job.sector.any_spin or job.for_derivatives)
    is_large = alpha + beta >= _FEWEST_TO_LOCALISE and (may_lower or not frame.given.irreps.any())
    if not (is_large or num_open >= MANY_OPEN):
        return None
    occupations = climb.runtime.ranks.agree(np.diag(climb.densities(natural).one_body).round(7))
    are_few = np.count_nonzero(np.abs(occupations - 1) < 1 - _AJAR) <= _MOST_LOCALISED_TOGETHER
    margin = _AJAR if num_open >= MANY_OPEN and are_few else 0.5
    with climb.runtime.timing("Orbitals"):
        found = localised_orbitals(frame.integrals, occupations, margin, may_lower=may_lower)
        turn, irreps = climb.runtime.ranks.agree(found)
        if _COPIES * packed_bytes(irreps) > climb.runtime.free_bytes:
            job.runtime.warn(
                "There is no room to try localised orbitals. More memory may be faster."
            )
            return None
        frame = _frame(climb, "localised", frame.orbitals @ turn, with_irreps(frame.given, irreps))
    try:
        state = _started_in(climb, frame, size)
    except TooLargeError:  # of the search, which delocalised orbitals suit better
        return None
    if np.array_equal(irreps, natural.frame.given.irreps):
        return state
    return (
        state if len(state.roots.energies) == 1 and is_same_state(climb, state, natural) else None
    )
