"""The accounts of `lambda-fci`: its rounds, its checkpoint, its means, and what it hands back."""

from __future__ import annotations

import contextlib
import dataclasses
import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._eigensolver import Roots
from .._formats import Stage
from .._orbitals import rotated, with_irreps
from .._results import Result, Wavefunction
from .._runtime import (
    Caution,
    ConvergenceError,
    InputError,
    Ints,
    RoundDone,
    TooLargeError,
    format_bytes,
    take,
)
from .._selection import Survey
from .checkpoints import Checkpoint
from .climb import Climb, Frame, State
from .clock import Clock, OutOfTimeError
from .job import Job
from .orbital_choice import first_space, is_same_state, trial_size
from .series import Round, extrapolated, size_needed
from .spare_roots import most_roots, needed_at_start
from .start import require_room_for_all_integrals

_COPIES = 8  # of the integrals: given, turned, tried, sorted twice, and densities
_LEAST_GROWTH = 1.3  # a smaller step would only add noise to the series
_TIME_POWER = 1.2  # a round's time grows as about this power of its size
_FAR_OUT = 10  # times the largest size that the means allow
_MOST_OPTIMISED = 400_000  # determinants
_FINAL_STEPS, _FINAL_GAIN = 200, 1e-8  # of the orbitals, if derivatives are to follow


class _OutOfMeansError(Exception):
    """Its text says of what."""


@contextlib.contextmanager
def open_ledger(job: Job) -> Iterator[Ledger]:
    """Whatever ends the rounds early becomes a ConvergenceError that carries the estimate."""
    require_room_for_all_integrals(
        job, copies=5 if job.options.orbitals == "REFERENCE" else _COPIES
    )
    ledger = Ledger(job)
    try:
        yield ledger
        return
    except OutOfTimeError:
        reason = f"TIME_LIMIT {job.options.time_limit:g} s ran out."
    except (_OutOfMeansError, TooLargeError, ConvergenceError) as error:
        if not ledger.rounds:
            raise
        reason = str(error)
    raise ledger.failure(reason)


class Ledger:
    """Attributes:
    reference: The solved start, in the given orbitals.
    resumed: The latest wavefunction of the checkpoint, if there is one.
    """

    def __init__(self, job: Job) -> None:
        options, runtime = job.options, job.runtime
        self._job, self._clock = job, Clock(options.time_limit, runtime.ranks)
        self._start = start = first_space(job)
        with runtime.timing("Integrals"):
            integrals = job.source.restricted(np.arange(job.system.num_orbitals))
        self.climb = Climb(job, self._clock, start.model.irrep, held=integrals.two_body.nbytes)
        frame = Frame("reference", np.eye(job.system.num_orbitals), integrals, integrals)
        problem = {"electrons": list(start.space.electrons), "irrep": start.model.irrep}
        problem["DETERMINANTS"] = start.listed() if options.checkpoint else None
        self._checkpoint = Checkpoint(job.method, options, job.system, runtime, **problem)
        saved = self._checkpoint.resume(start.diagonal, integrals)

        first = self.climb.solved(frame, start.space, most_roots(options))
        if len(first.roots.energies) < options.num_roots:
            raise InputError(
                f"NUM_ROOTS is {options.num_roots}, but the first {len(start.space)} determinants "
                f"hold only {len(first.roots.energies)} roots of this spin. Lower NUM_ROOTS, or "
                "enlarge the space through LAMBDA or the orbitals."
            )
        self.reference = first.with_roots(needed_at_start(first.roots, options))
        self._checkpoint.save(_stage(0, self.reference))
        self.rounds: list[Round] = []
        self.resumed = self._restored(saved[1], frame) if len(saved) > 1 else None
        self._latest = self._earliest = self.reference
        self._times = [self._clock.elapsed]
        self._has_warned = False

    @property
    def is_accurate(self) -> bool:
        return bool(self._estimate.uncertainties.max() <= self._job.options.accuracy)

    def save(self, state: State) -> None:
        self._save(len(self.rounds) + 1, state)

    def add_round(self, state: State, found: Survey, needed: Ints) -> State:
        """Returns the state with only the `needed` roots, in their order."""
        state, count = state.with_roots(needed), self._job.options.num_roots
        columns = (
            column[:count] for column in (state.roots.energies, *take(found.correction, needed))
        )
        self.rounds.append(Round(len(state.space), *columns))
        self._latest, self._estimate = (
            state,
            self._job.runtime.ranks.agree(extrapolated(self.rounds)),
        )
        if self._earliest is self.reference:
            self._earliest = state
        self._times.append(self._clock.elapsed)
        self._clock.is_armed = True
        self._job.runtime.report(
            RoundDone(
                len(self._times) - 1,
                len(state.space),
                *self.rounds[-1][1:4],
                self._estimate.energies,
                self._estimate.uncertainties,
                self._times[-1],
                state.frame.kind,
                found.couplings,
            )
        )
        self._save(len(self.rounds), state)
        return state

    def affordable(self, size: int) -> int:
        return min(size, self._most_for_memory())

    def require_means_for(self, size: int) -> None:
        """Also warns once if the accuracy looks out of reach."""
        options, current = self._job.options, len(self._latest.space)
        if size < _LEAST_GROWTH * current:
            raise _OutOfMeansError(
                f"{format_bytes(self._job.runtime.memory)} of memory hold no larger round."
            )
        self._clock.check()
        in_time = self._most_for_time()
        if len(self._times) > 3 and in_time < 0.8 * size:
            raise _OutOfMeansError(
                f"The next round would not end within TIME_LIMIT {options.time_limit:g} s."
            )
        most = min(self._most_for_memory(), in_time)
        if (
            len(self.rounds) > 3
            and not self._has_warned
            and size_needed(self._estimate, options.accuracy) > _FAR_OUT * most
        ):
            self._has_warned = True
            self._job.runtime.report(
                Caution(
                    f"ACCURACY {options.accuracy:g} looks out of reach. {self._needs()} The "
                    f"{'time' if most == in_time else 'memory'} given allows about "
                    f"{most:.1g} determinants."
                )
            )

    def orbital_gain_worth_having(self, state: State) -> float:
        """Zero once the end is so near that more determinants are the cheaper way."""
        options, correction = self._job.options, np.abs(self.rounds[-1].renormalised).max()
        if (
            options.orbitals in ("REFERENCE", "NATURAL")
            or not 1.5 * trial_size(options) < len(state.space) < _MOST_OPTIMISED
        ):
            return 0.0
        return (
            float(correction / 300)
            if correction > float(os.environ.get("OPT", "80")) * options.accuracy
            else 0.0
        )

    def result(self) -> Result:
        job, state = self._job, self._latest
        self._clock.is_armed = False
        is_lowered = not np.array_equal(state.frame.given.irreps, job.system.orbital_irreps)
        if is_lowered and not is_same_state(self.climb, state, self._earliest):
            raise ConvergenceError(
                "In orbitals of a lower symmetry the root has turned into another state. "
                "Set ORBITALS NATURAL."
            )
        wanted = np.arange(job.options.num_roots)
        if job.for_derivatives:
            state = (
                self.climb.optimised(
                    state.with_roots([job.options.follow_root]),
                    most_steps=_FINAL_STEPS,
                    least_gain=_FINAL_GAIN,
                )
                if job.options.num_roots == 1 and job.options.orbitals in (None, "OPTIMIZED")
                else state
            )
        last, first = (
            self._wavefunction(one.with_roots(wanted)) for one in (state, self.reference)
        )
        return Result(
            job.method,
            job.options,
            last,
            first,
            self.rounds[-1].correction,
            self._estimate,
            last.natural_orbitals(job.options.follow_root) if job.options.nat_orbs else None,
            job.runtime.timings,
            tuple(job.runtime.warnings),
            self._start.model,
            self._start.diagonal,
            pt2_errors=self.rounds[-1].error,
        )

    def failure(self, reason: str) -> ConvergenceError:
        options, worst = self._job.options, int(np.argmax(self._estimate.uncertainties))
        estimate = (
            f"{self._estimate.energies[worst]:.6f} +/- {self._estimate.uncertainties[worst]:.1e}"
        )
        again = (
            "Run again with more: the CHECKPOINT resumes."
            if options.checkpoint
            else "Give that, with a CHECKPOINT to resume from, or raise ACCURACY."
        )
        return ConvergenceError(
            f"lambda-fci has not converged to ACCURACY {options.accuracy:g}. {reason} The best "
            f"estimate of root {worst} is {estimate}. {self._needs()} {again}",
            len(self.rounds),
            result=self.result(),
        )

    def _needs(self) -> str:
        size = max(
            size_needed(self._estimate, self._job.options.accuracy), 2 * len(self._latest.space)
        )
        seconds = 2 * np.diff(self._times)[-1] * (size / len(self._latest.space)) ** _TIME_POWER
        memory = format_bytes(self._job.runtime.memory * size / max(self._most_for_memory(), 1))
        return f"It would take roughly {size:.1g} determinants, {memory} and {seconds:.1g} s."

    def _most_for_memory(self) -> int:
        options = dataclasses.replace(self._job.options, num_roots=len(self._latest.roots.energies))
        return (
            dataclasses.replace(self._job, options=options, runtime=self.climb.runtime)
            .budget()
            .most_determinants
        )

    def _most_for_time(self) -> float:
        left, latest = self._clock.limit - self._times[-1], self._times[-1] - self._times[-2]
        return float(len(self._latest.space) * (max(left, 0) / latest) ** (1 / _TIME_POWER))

    def _wavefunction(self, state: State) -> Wavefunction:
        frame, system = state.frame, self._job.system
        threads = self._job.runtime.threads.count
        if frame.kind == "reference":
            return Wavefunction(state.space, state.roots, system, threads)
        return Wavefunction(
            state.space,
            state.roots,
            system.rotated(frame.given.irreps),
            threads,
            frame.orbitals,
            frame.kind,
        )

    def _save(self, cycle: int, state: State) -> None:
        frame = state.frame
        records: dict[str, Any] = {
            "sizes": np.array([one.size for one in self.rounds], dtype=np.int64),
            "rounds": np.array([one[1:] for one in self.rounds], dtype=float).reshape(
                -1, 4, self._job.options.num_roots
            ),
        }
        if frame.kind != "reference":
            kind = np.array(list(frame.kind.encode()), dtype=np.int64)
            records |= {
                "orbitals": frame.orbitals,
                "irreps": frame.given.irreps,
                "orbital_kind": kind,
            }
        self._checkpoint.save(_stage(cycle, state), records)

    def _restored(self, stage: Stage, frame: Frame) -> State:
        """Its own round is made again, since the next one needs its candidates."""
        records = self._checkpoint.records
        rows = zip(records["sizes"][: stage.cycle - 1], records["rounds"])
        self.rounds = [Round(size, *row) for size, row in rows]
        if self.rounds:
            self._estimate = extrapolated(self.rounds)
        if "orbitals" in records:
            given, kind = (
                with_irreps(frame.given, records["irreps"]),
                bytes(records["orbital_kind"].tolist()).decode(),
            )
            frame = Frame(
                kind,
                records["orbitals"],
                rotated(given, records["orbitals"], self._job.runtime.threads),
                given,
            )
        return State(frame, stage.space, Roots(stage.energies, stage.s2, stage.vectors))


def _stage(cycle: int, state: State) -> Stage:
    energies, s2, vectors = state.roots
    return Stage(cycle, state.space, vectors, energies, s2, np.zeros(len(s2)))
