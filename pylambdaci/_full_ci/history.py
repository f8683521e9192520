"""The rounds of a `lambda-fci` run: their estimate, their checkpoint, and the result."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import numpy as np

from .._driver import Checkpoint, Job, require_room_for_all_integrals
from .._extrapolation import Round, extrapolate_rounds, sufficient_precision
from .._problem import TUNING
from .._pt2 import ExternalSpace
from .._results import Result, Wavefunction
from .._runtime import ConvergenceError, InputError, RoundDone, TooLargeError, take
from .._sci import OrbitalBasis, SelectedCI, Settings
from .guard_roots import still_needed
from .open_shells import trusted_size
from .orbital_choice import is_same_state
from .resource_limits import OutOfResourcesError, ResourceLimits
from .saved_rounds import as_records, as_stage, restored
from .start import first_space, solve_afresh

_COPIES = 5  # of the integrals: as given, rotated, and in two sorted lists with their indices


@contextlib.contextmanager
def open_history(job: Job) -> Iterator[History]:
    """Whatever ends the rounds early becomes a ConvergenceError that carries the estimate."""
    optimises = job.options.orbitals in (None, "OPTIMIZED")
    require_room_for_all_integrals(job, _COPIES + 3 * optimises)
    history = History(job)
    try:
        yield history
        return
    except (OutOfResourcesError, TooLargeError, ConvergenceError) as error:
        # One rank alone can run out of memory, and the others would then wait for it.
        is_on_one_rank = isinstance(error, TooLargeError) and job.runtime.ranks.size > 1
        if history.latest is None or is_on_one_rank:
            raise
        reason = str(error)
    raise history.failure(history.latest, reason)


class History:
    """Solves the start, and opens the checkpoint.

    Attributes:
        reference: The start, in the given orbitals.
        latest: The wavefunction of the last round of this run.
        estimate: From all rounds so far.
    """

    def __init__(self, job: Job) -> None:
        options, runtime = job.options, job.runtime
        self._job, self._limits = job, ResourceLimits(job)
        self._start = start = first_space(job)
        with runtime.timing("Integrals"):
            integrals = job.source.restricted(np.arange(job.system.num_orbitals))
        problem = start.identity(options)
        self._checkpoint = Checkpoint(job.method, options, job.system, runtime, **problem)
        self._saved = self._checkpoint.resume(start.diagonal, integrals)[1:]

        quiet = runtime.quiet(integrals.two_body.nbytes)  # only whole rounds are reported
        settings = Settings(job.sector, options, quiet, True, self._limits.check_time)
        self.reference = solve_afresh(settings, OrbitalBasis.of(integrals), start.space)
        if len(self.reference.energies) < options.num_roots:
            raise InputError(
                f"NUM_ROOTS is {options.num_roots}, but the first {len(start.space)} determinants "
                f"hold only {len(self.reference.energies)} roots of this spin. Lower NUM_ROOTS, or "
                f"{options.larger_start}, or correlate more orbitals."
            )
        self._checkpoint.save(as_stage(0, self.reference))
        self.latest: SelectedCI | None = None
        self._is_begun, self._trusted_size = False, 0
        self._rounds: list[Round] = []

    def resumed(self) -> SelectedCI | None:
        """The latest wavefunction of the checkpoint, if there is one."""
        if not self._saved:
            return None
        ci, self._rounds = restored(self._saved.pop(), self._checkpoint.records, self.reference)
        return ci

    @property
    def is_accurate(self) -> bool:
        return bool(self.estimate.uncertainties.max() <= self._job.options.accuracy)

    @property
    def precision(self) -> float:
        """No PT2 energy needs a smaller statistical error than this."""
        return max(self._job.options.accuracy / 20, sufficient_precision(self._rounds))

    def begin_series(self, trial: SelectedCI) -> None:
        """Truncations give the first rounds, so that there is a line from the next one on."""
        sizes = {len(trial.space)}
        for divisor in (8, 4, 2) if len(trial.space) < trial.full_ci_size else ():
            part = trial.truncate(len(trial.space) // divisor)
            if part is not None and len(part.space) not in sizes:
                sizes.add(len(part.space))
                self.end_round(part, part.select_and_pt2(0, self.precision))

    def begin_round(self, ci: SelectedCI, wanted_size: int) -> int:
        """Returns as much of the next round's size as the memory allows."""
        if not self._is_begun:
            self._is_begun, self._trusted_size = True, trusted_size(ci, self._job.runtime)
        self._save(len(self._rounds) + 1, ci)
        return self._limits.affordable(wanted_size, ci, _COPIES * ci.basis.given.two_body.nbytes)

    def end_round(self, ci: SelectedCI, external: ExternalSpace) -> SelectedCI:
        """Returns the wavefunction with the roots that are still needed, lowest first."""
        options, runtime = self._job.options, self._job.runtime
        needed = still_needed(ci, external.correction)
        self.latest = ci = ci.with_roots(needed)
        columns = ci.energies, *take(external.correction, needed)
        done = Round(len(ci.space), *(column[: options.num_roots] for column in columns))
        self._rounds.append(done)
        floor = options.solver_error
        if len(ci.space) < self._trusted_size and len(external.candidates.importance):
            floor = max(floor, TUNING.spin_ladder_width)
        self.estimate = estimate = runtime.ranks.agree(extrapolate_rounds(self._rounds, floor))
        number, seconds = self._limits.end_round(len(ci.space), is_whole=self._is_begun)
        numbers = *done[1:4], estimate.energies, estimate.uncertainties
        runtime.report(RoundDone(number, len(ci.space), *numbers, seconds, external.couplings))
        if self._is_begun:  # a truncation is nothing to resume from
            self._save(len(self._rounds), ci)
        return ci

    def require_resources_for(self, size: int) -> None:
        self._limits.require_round(size, self.estimate)

    def result(self, ci: SelectedCI) -> Result:
        job, last = self._job, self._rounds[-1]
        self._limits.stop_clock()
        is_lowered = not np.array_equal(ci.basis.given.irreps, job.system.orbital_irreps)
        if is_lowered and not is_same_state(ci, self.reference):
            self.latest = None  # its estimate is worth nothing
            raise ConvergenceError(
                "In orbitals of a lower symmetry the root has turned into another state. "
                "Set ORBITALS NATURAL."
            )
        final, first = map(self._wavefunction, (ci, self.reference))
        return self._start.result(job, final, first, last.pt2, self.estimate, last.error)

    def failure(self, ci: SelectedCI, reason: str) -> ConvergenceError:
        options, estimate = self._job.options, self.estimate
        worst = int(np.argmax(estimate.uncertainties))
        resume = "this run resumes from its" if options.checkpoint else "to resume a run, set a"
        return ConvergenceError(
            f"lambda-fci has not converged to ACCURACY {options.accuracy:g}. {reason} The best "
            f"estimate of root {worst} is {estimate.energies[worst]:.6f} +/- "
            f"{estimate.uncertainties[worst]:.1e}. {self._limits.needs(estimate)} Allow that, or "
            f"raise ACCURACY; {resume} CHECKPOINT.",
            len(self._rounds),
            result=self.result(ci),
        )

    def _wavefunction(self, ci: SelectedCI) -> Wavefunction:
        job, basis = self._job, ci.basis
        roots, system = take(ci.roots, range(job.options.num_roots)), job.system
        orbitals, system = (
            None if basis.is_given else basis.orbitals,
            system.rotated(basis.given.irreps),
        )
        return Wavefunction(
            ci.space, roots, system, job.runtime.threads.count, orbitals, basis.name
        )

    def _save(self, cycle: int, ci: SelectedCI) -> None:
        records = as_records(ci.basis, self._rounds, self._job.options.num_roots)
        self._checkpoint.save(as_stage(cycle, ci), records)
