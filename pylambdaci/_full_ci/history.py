"""The rounds of a `lambda-fci` run: their estimate, their checkpoint, and the result."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterator

import numpy as np

from .._driver import Checkpoint, Job, require_room_for_all_integrals
from .._extrapolation import (
    Round,
    extrapolate_rounds,
    size_needed,
    sufficient_precision,
    target_uncertainty,
)
from .._problem import TUNING
from .._pt2 import PT2, ExternalSpace
from .._results import Result, Wavefunction
from .._runtime import (
    ConvergenceError,
    InputError,
    RoundDone,
    StoppedError,
    TooLargeError,
    stopping_at,
    take,
)
from .._sci import OrbitalBasis, SelectedCI, Settings
from .guard_roots import still_needed
from .neighbour import Anchor
from .open_shells import has_weakly_coupled_spins, trusted_size
from .orbital_choice import is_beyond_trial, is_same_state
from .resource_limits import ResourceLimits
from .saved_rounds import as_records, as_stage, restored
from .start import first_space, require_room_for_roots, solve_afresh

_COPIES = 5  # of the integrals: as given, rotated, and in two sorted lists with their indices


class History:
    """Attributes:
    latest: The wavefunction of the last round of this run.
    estimate: From all rounds so far.
    """

    def __init__(self, job: Job) -> None:
        optimises = job.options.orbitals in (None, "OPTIMIZED")
        require_room_for_all_integrals(job, _COPIES + 3 * optimises)
        self._job, self._limits = job, ResourceLimits(job)
        self.latest: SelectedCI | None = None
        self._rounds: list[Round] = []
        self._before_rounds: tuple[SelectedCI, PT2] | None = None
        self._is_begun, self._trusted_size, self._must_expand = False, 0, False
        self._interruption: Exception | None = None

    @contextlib.contextmanager
    def within_limits(self) -> Iterator[None]:
        """Ends the block early for want of time or memory, and leaves the reason for `result`."""
        runtime, limit = self._job.runtime, self._job.options.time_limit
        try:
            deadline = (
                self._limits.deadline + TUNING.seconds_for_first_round * self._job.overtime_share
            )
            with stopping_at(deadline, f"TIME_LIMIT {limit or 0:g} s", runtime.ranks) as self._stop:
                yield
        except (TooLargeError, ConvergenceError) as error:
            # One rank alone can run out of memory, and the others would then wait for it.
            is_too_large = isinstance(error, TooLargeError)
            if is_too_large and (self.latest is None or runtime.ranks.size > 1):
                raise
            if self.latest is None and self._before_rounds is None:
                raise
            self._interruption = error.with_traceback(None)  # which holds the large arrays

    def solve_start(self) -> SelectedCI:
        """The first determinants, in the given orbitals. Also opens the checkpoint."""
        job, options, runtime = self._job, self._job.options, self._job.runtime
        require_room_for_roots(job)
        self._start = start = first_space(job)
        with runtime.timing("Integrals"):
            integrals = job.source.restricted(np.arange(job.system.num_orbitals))
        problem = start.identity(options)
        self._checkpoint = Checkpoint(job.method, options, job.system, runtime, **problem)
        self._saved = self._checkpoint.resume(start.diagonal, integrals)[1:]

        quiet = runtime.quiet(integrals.two_body.nbytes)  # only whole rounds are reported
        settings = Settings(job.sector, options, quiet, in_csfs=True, on_pt2=self._note_pt2)
        self._reference = ci = solve_afresh(settings, OrbitalBasis.of(integrals), start.space)
        if len(ci.energies) < options.num_roots:
            raise InputError(
                f"NUM_ROOTS is {options.num_roots}, but the first {len(start.space)} determinants "
                f"hold only {len(ci.energies)} roots of this spin. Lower NUM_ROOTS, or "
                f"{options.larger_start}, or correlate more orbitals."
            )
        self._checkpoint.save(as_stage(0, ci))
        return ci

    def continue_from_neighbour(self) -> bool:
        """Whether a nearby point of a curve has supplied the determinants and the estimate."""
        curve = self._job.curve
        if curve is None or curve.anchor is None or curve.rotation is None or self._saved:
            return False
        if found := curve.anchor.carried_to(self._reference, curve.rotation):
            self.latest, done, self.estimate = found
            self._rounds.append(done)
            self._report(done, 0)
        return bool(found)

    def resumed(self) -> SelectedCI | None:
        """The latest wavefunction of the checkpoint, if there is one."""
        if not self._saved:
            return None
        ci, self._rounds = restored(self._saved.pop(), self._checkpoint.records, self._reference)
        return ci

    @property
    def is_finished(self) -> bool:
        return self._is_within(self._target(self._rounds[-1].size, len(self._rounds)))

    @property
    def precision(self) -> float:
        """No PT2 energy needs a smaller statistical error than this."""
        return max(self._job.options.accuracy / 20, sufficient_precision(self._rounds))

    def begin_series(self, trial: SelectedCI) -> SelectedCI:
        """Truncations of the trial wavefunction give the first rounds."""
        sizes = {len(trial.space)}
        for divisor in (8, 4, 2) if len(trial.space) < trial.full_ci_size else ():
            part = trial.truncate(len(trial.space) // divisor)
            if part is not None and len(part.space) not in sizes:
                sizes.add(len(part.space))
                self.end_round(part, part.select_and_pt2(0, self.precision))
        return trial

    def begin_round(self, ci: SelectedCI, wanted_size: int) -> int:
        """Returns as much of the next round's size as the memory allows."""
        if not self._is_begun:
            self._is_begun, self._trusted_size = True, trusted_size(ci, self._job.runtime)
        self._save(len(self._rounds) + 1, ci)
        return self._limits.within_memory(wanted_size, ci, _COPIES * ci.basis.given.two_body.nbytes)

    def end_round(self, ci: SelectedCI, external: ExternalSpace) -> SelectedCI:
        """Returns the wavefunction with the roots that are still needed, lowest first."""
        can_grow = external.num_candidates > 0
        # Truncations of the trial wavefunction cannot show that its spins would couple otherwise.
        is_trial = can_grow and not is_beyond_trial(ci)
        self._must_expand = is_trial and (not self._is_begun or has_weakly_coupled_spins(ci))
        ci = self._add_round(ci, external.correction, can_grow)
        self._report(self._rounds[-1], external.couplings)
        if self._is_begun:  # a truncation is nothing to resume from
            self._stop.deadline = self._limits.deadline
            self._save(len(self._rounds), ci)
        return ci

    def next_size(self, size: int) -> int:
        """`size`, unless the end is near or time is short. Raises if no round is worth trying."""
        current = self._rounds[-1].size
        target = TUNING.last_round_aim * self._target(size, len(self._rounds) + 1)
        needed = size_needed(self.estimate, target) / current
        least, most = TUNING.last_growth
        if len(self._rounds) > TUNING.fit_points and needed < most:
            size = int(current * max(needed, least))
        return self._limits.affordable(size, self.estimate)

    def result(self) -> Result:
        """Raises ConvergenceError, with the result, if the run has ended short of its accuracy."""
        job, options = self._job, self._job.options
        if self.latest is None and self._before_rounds is not None:
            self._must_expand = True
            self._add_round(*self._before_rounds, can_grow=True)
            self._report(self._rounds[-1], 0)
        ci, last = self.latest, self._rounds[-1]
        assert ci is not None
        is_lowered = not np.array_equal(ci.basis.given.irreps, job.system.orbital_irreps)
        if is_lowered and not is_same_state(ci, self._reference):
            raise ConvergenceError(
                "In orbitals of a lower symmetry the root has turned into another state. "
                "Set ORBITALS NATURAL."
            )
        is_stopped = isinstance(self._interruption, StoppedError)
        must_raise = self._interruption is not None and (is_stopped or job.for_derivatives)
        converged = self._is_within(options.accuracy) and not must_raise
        failure = "" if converged else self._failure()
        if failure and options.allow_unconverged and not must_raise:
            job.runtime.warn(failure)
        elif converged and job.curve is not None and self._is_begun:
            is_exact = not self.estimate.corrections[-1].all()
            job.curve.anchor = None if is_exact else Anchor(ci, self.estimate)
        # The estimates of close roots can come out in another order than their PT2 energies.
        order = np.argsort(self.estimate.energies.round(8), kind="stable")
        final, first = map(self._wavefunction, (ci.with_roots(order), self._reference))
        last, estimate = last.of_roots(order), self.estimate._of_roots(order)
        result = self._start.result(job, final, first, last.pt2, estimate, last.error)
        result = dataclasses.replace(result, converged=converged)
        if converged or (options.allow_unconverged and not must_raise):
            return result
        cure = "" if must_raise else " ALLOW_UNCONVERGED returns this estimate without an error."
        raise ConvergenceError(failure + cure, len(self._rounds), result=result)

    def _target(self, size: int, number: int) -> float:
        """A point of a curve leaves some of the accuracy for its neighbours."""
        accuracy = self._job.options.accuracy * (TUNING.anchor_accuracy if self._job.curve else 1)
        return target_uncertainty(accuracy, size, number)

    def _is_within(self, accuracy: float) -> bool:
        return bool(self.estimate.uncertainties.max() <= accuracy) and not self._must_expand

    def _note_pt2(self, ci: SelectedCI, pt2: PT2) -> None:
        """Keep something to report, should the run have to end before its first round."""
        is_first = self.latest is None and len(ci.energies) >= self._job.options.num_roots
        best = self._before_rounds
        if is_first and (best is None or len(ci.space) >= 0.9 * len(best[0].space)):
            self._before_rounds = ci, pt2

    def _add_round(self, ci: SelectedCI, pt2: PT2, can_grow: bool) -> SelectedCI:
        options, needed = self._job.options, still_needed(ci, pt2)
        ci = ci.with_roots(needed)
        every = Round(len(ci.space), ci.energies, *take(pt2, needed))
        rounds = [*self._rounds, every.of_roots(np.arange(options.num_roots))]
        floor = options.solver_error
        if len(ci.space) < self._trusted_size and can_grow:
            floor = max(floor, TUNING.spin_ladder_width)
        guards = every.of_roots(np.arange(options.num_roots, len(needed)))
        self.estimate = self._job.runtime.ranks.agree(extrapolate_rounds(rounds, floor, guards))
        self.latest, self._rounds, self._before_rounds = ci, rounds, None
        return ci

    def _report(self, done: Round, couplings: int) -> None:
        number, seconds = self._limits.end_round(int(done.size))
        numbers = *done[1:4], self.estimate.energies, self.estimate.uncertainties
        self._job.runtime.report(RoundDone(number, int(done.size), *numbers, seconds, couplings))

    def _failure(self) -> str:
        options, estimate = self._job.options, self.estimate
        worst = int(np.argmax(estimate.uncertainties))
        if self._must_expand:
            cure = (
                "No estimate from so few determinants is trusted, whatever the ACCURACY, because "
                "a lower state or spin coupling could be missing. Allow one more round"
            )
        elif self._is_within(options.accuracy):
            cure = "Allow the run to finish"
        else:
            cure = f"{self._limits.needs(estimate)} Allow that, or raise ACCURACY"
        resume = "this run resumes from its" if options.checkpoint else "to resume a run, set a"
        return (
            f"lambda-fci has not converged to ACCURACY {options.accuracy:g}. {self._interruption} "
            f"The best estimate of root {worst} is {estimate.energies[worst]:.6f} +/- "
            f"{estimate.uncertainties[worst]:.1e}. {cure}; {resume} CHECKPOINT."
        )

    def _wavefunction(self, ci: SelectedCI) -> Wavefunction:
        job, basis = self._job, ci.basis
        roots = take(ci.roots, range(job.options.num_roots))
        orbitals = None if basis.is_given else basis.orbitals
        system, threads = job.system.rotated(basis.given.irreps), job.runtime.threads.count
        return Wavefunction(ci.space, roots, system, threads, orbitals, basis.name)

    def _save(self, cycle: int, ci: SelectedCI) -> None:
        records = as_records(ci.basis, self._rounds, self._job.options.num_roots)
        self._checkpoint.save(as_stage(cycle, ci), records)
