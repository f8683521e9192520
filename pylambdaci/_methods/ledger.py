"""The accounts of `lambda-fci`: its rounds, its checkpoint, and what it hands back."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import numpy as np

from .._pt2 import ExternalSpace
from .._results import Result, Wavefunction
from .._runtime import ConvergenceError, InputError, Ints, RoundDone, TooLargeError, take
from .checkpoints import Checkpoint
from .climb import Climb, Frame, State
from .fci_start import first_space, started
from .job import Job
from .means import Means, OutOfMeansError
from .open_shells import SPIN_LADDER, trusted_size
from .orbital_choice import is_same_state
from .saved_rounds import as_records, as_stage, restored
from .series import Round, extrapolated, needless_precision
from .start import require_room_for_all_integrals

_COPIES = 5  # of the integrals: as given, turned, and in two sorted lists with their indices


@contextlib.contextmanager
def open_ledger(job: Job) -> Iterator[Ledger]:
    """Whatever ends the rounds early becomes a ConvergenceError that carries the estimate."""
    optimises = job.options.orbitals in (None, "OPTIMIZED")
    require_room_for_all_integrals(job, _COPIES + optimises * (2 + job.runtime.threads.count))
    ledger = Ledger(job)
    try:
        yield ledger
        return
    except (OutOfMeansError, TooLargeError, ConvergenceError) as error:
        # One rank alone can run out of memory, and the others would then wait for it.
        if ledger.latest is None or (
            isinstance(error, TooLargeError) and job.runtime.ranks.size > 1
        ):
            raise
        reason = str(error)
    raise ledger.failure(ledger.latest, reason)


class Ledger:
    """Solves the start, and opens the checkpoint.

    Attributes:
        reference: The start, in the given orbitals.
        latest: The wavefunction of the last round of this run.
        estimate: From all rounds so far.
    """

    def __init__(self, job: Job) -> None:
        options, runtime = job.options, job.runtime
        self._job, self._means = job, Means(job)
        self._start = start = first_space(job)
        with runtime.timing("Integrals"):
            integrals = job.source.restricted(np.arange(job.system.num_orbitals))
        self.climb = Climb(job, self._means, start.model.irrep, held=integrals.two_body.nbytes)
        problem: dict[str, object] = {"electrons": list(start.space.electrons)}
        problem |= {
            "irrep": start.model.irrep,
            "DETERMINANTS": options.checkpoint and start.listed(),
        }
        self._checkpoint = Checkpoint(job.method, options, job.system, runtime, **problem)
        self._saved = self._checkpoint.resume(start.diagonal, integrals)[1:]

        frame = Frame("reference", np.eye(job.system.num_orbitals), integrals, integrals)
        self.reference = first = started(self.climb, frame, start.space)
        if len(first.roots.energies) < options.num_roots:
            raise InputError(
                f"NUM_ROOTS is {options.num_roots}, but the first {len(start.space)} determinants "
                f"hold only {len(first.roots.energies)} roots of this spin. Lower NUM_ROOTS, or "
                f"{options.larger_start}, or correlate more orbitals."
            )
        self._checkpoint.save(as_stage(0, self.reference))
        self.latest: State | None = None
        self._is_begun, self._trusted_size = False, 0
        self._rounds: list[Round] = []

    def resumed(self) -> State | None:
        """The latest wavefunction of the checkpoint, if there is one."""
        if not self._saved:
            return None
        saved = self._saved.pop(), self._checkpoint.records
        state, self._rounds = restored(*saved, self.reference.frame, self._job)
        # A tighter ACCURACY asks for a smaller residual.
        return self.climb.solved(*state[:2], len(state.roots.energies), state.roots.vectors)

    @property
    def is_accurate(self) -> bool:
        return bool(self.estimate.uncertainties.max() <= self._job.options.accuracy)

    @property
    def precision(self) -> float:
        """No sampled correction need be more precise than this."""
        return max(self._job.options.accuracy / 20, needless_precision(self._rounds))

    def begin_round(self, state: State, wanted_size: int) -> int:
        """Returns as much of the next round's size as the memory allows."""
        if not self._is_begun:
            self._is_begun, self._trusted_size = True, trusted_size(self.climb, state)
        self._save(len(self._rounds) + 1, state)
        held = _COPIES * state.frame.integrals.two_body.nbytes
        count, whole = len(state.roots.energies), self.climb.full_ci_size(state)
        return self._means.affordable(wanted_size, count, held=held, whole=whole)

    def end_round(self, state: State, found: ExternalSpace, needed: Ints) -> State:
        """Returns the state with only the `needed` roots, in their order."""
        state, runtime = state.with_roots(needed), self._job.runtime
        columns = state.roots.energies, *take(found.correction, needed)
        done = Round(len(state.space), *(own[: self._job.options.num_roots] for own in columns))
        self._rounds.append(done)
        floor = self._job.options.solver_error
        if len(state.space) < self._trusted_size and len(found.candidates.importance):
            floor = max(floor, SPIN_LADDER)
        self.estimate = estimate = runtime.ranks.agree(extrapolated(self._rounds, floor))
        self.latest = state
        number, seconds = self._means.end_round(len(state.space), is_whole=self._is_begun)
        numbers = *done[1:4], estimate.energies, estimate.uncertainties
        runtime.report(RoundDone(number, len(state.space), *numbers, seconds, found.couplings))
        if self._is_begun:  # a mere part is nothing to resume from
            self._save(len(self._rounds), state)
        return state

    def require_means_for(self, size: int) -> None:
        self._means.require_round(size, self.estimate)

    def result(self, state: State) -> Result:
        job, wanted = self._job, np.arange(self._job.options.num_roots)
        self._means.stop_clock()
        is_lowered = not np.array_equal(state.frame.given.irreps, job.system.orbital_irreps)
        if is_lowered and not is_same_state(self.climb, state, self.reference):
            self.latest = None  # its estimate is worth nothing
            raise ConvergenceError(
                "In orbitals of a lower symmetry the root has turned into another state. "
                "Set ORBITALS NATURAL."
            )
        last, first = (
            self._wavefunction(one.with_roots(wanted)) for one in (state, self.reference)
        )
        return Result(
            job.method,
            job.options,
            last,
            first,
            self._rounds[-1].correction,
            self.estimate,
            last.natural_orbitals(job.options.follow_root) if job.options.nat_orbs else None,
            job.runtime.timings,
            tuple(job.runtime.warnings),
            self._start.model,
            self._start.diagonal,
            pt2_errors=self._rounds[-1].error,
        )

    def failure(self, state: State, reason: str) -> ConvergenceError:
        options, estimate = self._job.options, self.estimate
        worst = int(np.argmax(estimate.uncertainties))
        resume = "this run resumes from its" if options.checkpoint else "to resume a run, set a"
        return ConvergenceError(
            f"lambda-fci has not converged to ACCURACY {options.accuracy:g}. {reason} The best "
            f"estimate of root {worst} is {estimate.energies[worst]:.6f} +/- "
            f"{estimate.uncertainties[worst]:.1e}. {self._means.needs(estimate)} Allow that, or "
            f"raise ACCURACY; {resume} CHECKPOINT.",
            len(self._rounds),
            result=self.result(state),
        )

    def _wavefunction(self, state: State) -> Wavefunction:
        (kind, orbitals, integrals, _), space, roots = state
        system, threads = self._job.system.rotated(integrals.irreps), self._job.runtime.threads
        own = None if kind == "reference" else orbitals
        return Wavefunction(space, roots, system, threads.count, own, kind)

    def _save(self, cycle: int, state: State) -> None:
        records = as_records(state.frame, self._rounds, self._job.options.num_roots)
        self._checkpoint.save(as_stage(cycle, state), records)
