"""The wavefunction that `lambda-fci` expands, in the orbitals that give the lowest energy."""

from __future__ import annotations

import dataclasses

import numpy as np

from .._driver import Job
from .._extrapolation import size_needed
from .._integrals import Integrals, StoredSource, packed_bytes
from .._orbitals import localised_orbitals, natural_orbitals
from .._problem import TUNING
from .._results import Extrapolation
from .._runtime import Floats, OrbitalsTried, TooLargeError
from .._sci import OrbitalBasis, OrbitalKind, SelectedCI, Settings
from .guard_roots import max_roots, still_needed
from .open_shells import count_open, has_weakly_coupled_spins
from .start import first_space, lowest_determinants, solve_afresh, trial_size

_PARTLY_OCCUPIED = 0.1  # how far an occupation is from both 0 and 2
_SAME_STATE = 0.5  # the most that the 1-RDM of one state may differ in other orbitals
_COPIES = 8  # of the integrals, while orbitals are optimised


def trial_wavefunction(job: Job, start: SelectedCI) -> SelectedCI:
    """A few thousand determinants in the best orbitals, or all if there are not many more."""
    options, settings, basis = job.options, start.settings, start.basis
    if options.has_start:  # which may hold only states of one symmetry that the point group hides
        wider = start.space.union(lowest_determinants(job, start, basis).listing())
        start = solve_afresh(settings, basis, wider) if len(wider) > len(start.space) else start
    size, whole = max(trial_size(options), len(start.space)), start.full_ci_size
    if whole > TUNING.solved_outright * trial_size(options):
        trial = _expanded_to(start, size)
        is_open = count_open(trial) >= TUNING.many_open_shells
        if not is_open or whole > TUNING.solved_outright_if_open * trial_size(options):
            return _in_best_orbitals(job, start, trial, size)
    ci = solve_afresh(settings, basis, lowest_determinants(job, start, basis, np.inf))
    if options.orbitals in ("NATURAL", "OPTIMIZED"):  # for full CI, all orbitals are optimal
        return solve_afresh(settings, _natural(ci), ci.space)
    return ci


def rough_solution(job: Job, size: int, orbitals: Floats | None) -> tuple[Floats, Floats, Floats]:
    """The PT2-corrected energies, their PT2, and the natural orbitals of a small wavefunction.

    It has about `size` determinants for one root, and stands in `orbitals` unless that is None.
    """
    options, integrals = job.options, job.source.restricted(np.arange(job.system.num_orbitals))
    runtime, basis = job.runtime.quiet(integrals.two_body.nbytes), OrbitalBasis.of(integrals)
    settings = Settings(job.sector, options, runtime, in_csfs=True)
    if orbitals is not None:
        basis = basis.rotated(orbitals, OrbitalKind.NATURAL, runtime.threads)
    system = (
        dataclasses.replace(job.system, occupation=None) if orbitals is not None else job.system
    )
    source = StoredSource(Integrals._from_packed(basis.integrals, system))
    ci = solve_afresh(settings, basis, first_space(dataclasses.replace(job, source=source)).space)
    ci = _expanded_to(ci, max(int(size * options.num_roots**0.5), len(ci.space)))
    pt2 = ci.select_and_pt2(0, options.accuracy / 20).correction
    needed, corrections = still_needed(ci, pt2), pt2.energy / (1 + pt2.norm)
    natural = natural_orbitals(ci.with_roots(needed).rdm1(), basis.integrals)
    wanted = needed[: options.num_roots]
    return (ci.energies + corrections)[wanted], corrections[wanted], basis.orbitals @ natural


def better_trial(trial: SelectedCI, earlier: SelectedCI | None) -> SelectedCI:
    """The orbitals of a CASSCF's own wavefunction can be far better than those of a new start.

    It has no guard roots. So it must be clearly lower, to replace a trial that still needs some.
    """
    if earlier is None or len(trial.space) == trial.full_ci_size:
        return trial
    own = dataclasses.replace(earlier, settings=trial.settings)
    part = own.truncate(len(trial.space)) if len(own.space) > len(trial.space) else own
    count = len(own.energies)
    margin = TUNING.guard_window * (len(trial.energies) > count)
    if part is None:
        return trial
    is_lower = (part.energies < np.sort(trial.energies)[:count] - margin).all()
    return part if trial.runtime.ranks.agree(bool(is_lower)) else trial


def has_overtaken(ci: SelectedCI, earlier: SelectedCI | None) -> bool:
    """The rounds of a CASSCF should not end above the variational energy that it had reached."""
    if earlier is None or len(ci.space) >= min(TUNING.growth * len(earlier.space), ci.full_ci_size):
        return True
    excess = ci.energies[: len(earlier.energies)].mean() - earlier.energies.mean()
    return ci.runtime.ranks.agree(bool(excess <= 0))


def refine_orbitals(ci: SelectedCI, estimate: Extrapolation) -> SelectedCI:
    """Optimise them further, unless the end is near or the space large: expanding then pays."""
    options, size = ci.settings.options, len(ci.space)
    pt2 = abs(estimate.corrections[-1]).max()
    far = TUNING.far_from_end if pt2 > TUNING.small_pt2 else TUNING.far_from_end_at_small_pt2
    is_early = size_needed(estimate, options.accuracy) > far * size
    is_small = is_beyond_trial(ci) and size < TUNING.max_size_to_optimise
    if not (options.orbitals in (None, "OPTIMIZED") and is_early and is_small):
        return ci
    gain = TUNING.round_orbital_gain * pt2
    return _optimised(ci, TUNING.round_orbital_steps, gain).expand(size)


def with_stationary_orbitals(ci: SelectedCI) -> SelectedCI:
    """For derivatives. The orbitals of several roots are a compromise, and stay as they are."""
    options = ci.settings.options
    if options.num_roots > 1 or options.orbitals not in (None, "OPTIMIZED"):
        return ci
    steps, gain = TUNING.stationary_orbital_steps, TUNING.stationary_orbital_gain
    return _optimised(ci.with_roots([0]), steps, gain)


def is_same_state(ci: SelectedCI, other: SelectedCI) -> bool:
    """Orbitals of a lower symmetry could have let a state of another irrep in."""
    first, second = (_given_rdm1(one.with_roots([0])) for one in (ci, other))
    return ci.runtime.ranks.agree(bool(np.linalg.norm(first - second, 2) < _SAME_STATE))


def is_beyond_trial(ci: SelectedCI) -> bool:
    return len(ci.space) > 1.5 * trial_size(ci.settings.options)


def _given_rdm1(ci: SelectedCI) -> Floats:
    return ci.basis.orbitals @ ci.rdm1() @ ci.basis.orbitals.T


def _optimised(ci: SelectedCI, max_steps: int, min_gain: float) -> SelectedCI:
    tolerance = min(max(min_gain, 1e-7) ** 0.5 / 10, 1e-3)
    ci, _ = ci.optimise_orbitals(max_steps=max_steps, min_gain=min_gain, tolerance=tolerance)
    return ci.with_integrals(ci.basis)


def _in_best_orbitals(job: Job, start: SelectedCI, given: SelectedCI, size: int) -> SelectedCI:
    """Expand to a trial size in other kinds of orbitals too, and keep the lowest."""
    options = job.options
    best = given if options.orbitals == "REFERENCE" else _in_natural_orbitals(job, given, size)
    if len(best.energies) >= max_roots(options) + TUNING.crowded_guard_roots:
        job.runtime.warn(
            f"More than {len(best.energies)} states lie close to the lowest, so it is not certain "
            "that the lowest are among those solved. Use symmetry, or raise NUM_ROOTS."
        )
    if options.orbitals in ("REFERENCE", "NATURAL"):
        return best
    localised = _localised(job, best, size)
    if localised and has_weakly_coupled_spins(given):
        trials = [localised]
    else:
        # Orbitals that have lost one of the competing states would look better for it.
        count = len(best.energies)
        trials = [given] * (count <= options.num_roots == len(given.energies)) + [best]
        trials += [localised] if localised and len(localised.energies) >= count else []
    trials = [ci for ci in trials if len(ci.energies) >= options.num_roots] or [given]
    count = min(len(ci.energies) for ci in trials)

    def energy(ci: SelectedCI) -> float:
        return float(np.sort(ci.energies)[:count].mean())

    lowest = min(map(energy, trials))
    gain = max(energy(start) - lowest, options.accuracy)
    trials = [
        _optimised(ci, TUNING.trial_orbital_steps, gain / 1000).expand(size)
        if energy(ci) < lowest + gain / 10
        else ci
        for ci in trials
    ]
    job.runtime.report(OrbitalsTried(size, {ci.basis.name: energy(ci) for ci in trials}))
    # Among equals the earlier, and so the more symmetric, wins.
    lowest = min(map(energy, trials))
    return next(ci for ci in trials if energy(ci) < lowest + gain / 1000)


def _in_natural_orbitals(job: Job, ci: SelectedCI, size: int) -> SelectedCI:
    """Start again in the natural orbitals, at least twice, and for as long as that pays.

    The second 1-RDM holds far more of the correlation than the first. And a state that poor
    orbitals have hidden can appear only once they have improved.
    """
    for count in range(1, TUNING.max_natural_iterations + 1):
        before, ci = ci, _started_in(job, ci, _natural(ci), size)
        if count > 1 and before.energies.min() - ci.energies.min() < TUNING.guard_window:
            break
    return ci


def _expanded_to(ci: SelectedCI, size: int) -> SelectedCI:
    """By factors of four, and once more at the end to drop what was chosen too early."""
    step = min(len(ci.space), size)
    for is_last in [False] * max(int(np.ceil(np.log(size / step) / np.log(4))), 0) + [True]:
        step = size if is_last else min(4 * step, size)
        external = ci.select_and_pt2(step)
        ci = ci.with_roots(still_needed(ci, external.correction)).expand(step, external)
    return ci


def _natural(ci: SelectedCI) -> OrbitalBasis:
    basis, runtime, rdm1 = ci.basis, ci.runtime, ci.rdm1()
    with runtime.timing("Orbitals"):
        rotation = runtime.ranks.agree(natural_orbitals(rdm1, basis.integrals))
        return basis.rotated(basis.orbitals @ rotation, OrbitalKind.NATURAL, runtime.threads)


def _started_in(job: Job, like: SelectedCI, basis: OrbitalBasis, size: int) -> SelectedCI:
    """Determinants mean nothing in other orbitals, so begin again from Lambda-CI."""
    space = lowest_determinants(job, like, basis)
    return _expanded_to(solve_afresh(like.settings, basis, space), size)


def _localised(job: Job, natural: SelectedCI, size: int) -> SelectedCI | None:
    """Symmetry is given up only for a closed shell with no state close by."""
    basis, runtime, (alpha, beta) = natural.basis, natural.runtime, natural.space.electrons
    num_open = count_open(natural)
    is_open = num_open >= TUNING.many_open_shells
    is_alone = len(natural.energies) == 1 and alpha == beta and not (natural.irrep or num_open)
    may_lower = is_alone and not (job.sector.any_spin or job.for_derivatives)
    is_large = alpha + beta >= TUNING.min_electrons_to_localise
    if not (is_open or (is_large and (may_lower or not basis.given.irreps.any()))):
        return None
    occupations = runtime.ranks.agree(np.diag(natural.rdm1()).round(7))
    num_partial = np.count_nonzero(np.abs(occupations - 1) < 1 - _PARTLY_OCCUPIED)
    margin = _PARTLY_OCCUPIED if is_open and num_partial <= TUNING.max_localised_together else 0.5
    with runtime.timing("Orbitals"):
        found = localised_orbitals(basis.integrals, occupations, margin, may_lower=may_lower)
        rotation, irreps = runtime.ranks.agree(found)
        if _COPIES * packed_bytes(irreps, fourfold=basis.given.is_fourfold) > runtime.free_bytes:
            job.runtime.warn(
                "There is no room to try localised orbitals. More memory may be faster."
            )
            return None
        orbitals = basis.orbitals @ rotation
        basis = basis.rotated(orbitals, OrbitalKind.LOCALISED, runtime.threads, irreps)
    try:
        ci = _started_in(job, natural, basis, size)
    except TooLargeError:  # of the search, which delocalised orbitals suit better
        return None
    keeps_symmetry = np.array_equal(irreps, natural.basis.given.irreps)
    return ci if keeps_symmetry or (len(ci.energies) == 1 and is_same_state(ci, natural)) else None
