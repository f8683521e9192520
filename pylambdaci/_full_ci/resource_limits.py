"""The time and the memory that `lambda-fci` is given, and what they still allow."""

from __future__ import annotations

import dataclasses
import time

from .._driver import Job
from .._extrapolation import size_needed
from .._problem import TUNING
from .._results import Extrapolation
from .._runtime import Caution, format_bytes
from .._sci import SelectedCI

_FAR_OUT = 10  # times the largest size that the limits allow


class OutOfResourcesError(Exception):
    """The work in hand is given up. The text says for want of what."""


class ResourceLimits:
    """All ranks read the clock of the first, so that they give up together."""

    def __init__(self, job: Job) -> None:
        self._job, self._start = job, time.monotonic()
        self._whole = float("inf")  # determinants in full CI
        self._limit = job.options.time_limit or float("inf")
        self._times: list[float] = []  # at the end of each round of this run
        self._size, self._most_for_memory, self._has_warned = 0, 0, False
        self._has_estimate, self._stalls = False, 0

    def elapsed(self) -> float:
        return self._job.runtime.ranks.agree(time.monotonic() - self._start)

    def check_time(self) -> None:
        """The first whole round is always finished, so that there is an estimate to give."""
        if self._has_estimate and self._job.options.time_limit and self.elapsed() > self._limit:
            raise OutOfResourcesError(f"TIME_LIMIT {self._limit:g} s has run out.")

    def end_round(self, size: int, *, is_whole: bool) -> tuple[int, float]:
        """Returns its number in this run, and the time."""
        self._stalls = self._stalls + 1 if size <= self._size else 0
        self._size, self._has_estimate = size, is_whole
        self._times.append(self.elapsed())
        return len(self._times), self._times[-1]

    def stop_clock(self) -> None:
        self._limit = float("inf")

    def affordable(self, size: int, ci: SelectedCI, held: int) -> int:
        """`held` bytes are taken by integrals."""
        job, self._whole = self._job, ci.full_ci_size
        options = dataclasses.replace(job.options, num_roots=len(ci.energies))
        budget = dataclasses.replace(job, options=options, runtime=job.runtime.quiet(held)).budget()
        self._most_for_memory = min(job.runtime.ranks.gather(budget.most_determinants))
        return min(size, self._most_for_memory)

    def require_round(self, size: int, estimate: Extrapolation) -> None:
        """Also warns, once, if the accuracy looks out of reach."""
        runtime, accuracy = self._job.runtime, self._job.options.accuracy
        if size < TUNING.min_growth * self._size:
            raise OutOfResourcesError(
                f"{format_bytes(runtime.memory)} of memory hold no larger round."
            )
        if self._stalls > 1:
            raise OutOfResourcesError("The space has stopped growing.")
        self.check_time()
        if len(self._times) < 2 or self._size < min(
            TUNING.min_size_to_forecast, self._most_for_memory / 4
        ):
            return
        left, latest = max(self._limit - self._times[-1], 0), self._times[-1] - self._times[-2]
        most_for_time = self._size * (left / latest) ** (1 / TUNING.time_exponent)
        if most_for_time < 0.75 * size:
            raise OutOfResourcesError(
                f"Another round would not end within TIME_LIMIT {self._limit:g} s."
            )
        most = min(self._most_for_memory, most_for_time)
        if not self._has_warned and self._size_needed(estimate) > _FAR_OUT * most:
            self._has_warned, scarce = True, "time" if most == most_for_time else "memory"
            allowed = f"The {scarce} given allows about {most:.0e} determinants."
            needs = self.needs(estimate)
            runtime.report(Caution(f"ACCURACY {accuracy:g} looks out of reach. {needs} {allowed}"))

    def needs(self, estimate: Extrapolation) -> str:
        size = self._size_needed(estimate)
        seconds = (
            2
            * (self._times[-1] - [0, *self._times][-2])
            * (size / self._size) ** TUNING.time_exponent
        )
        memory = self._job.runtime.memory * max(size / max(self._most_for_memory, 1), 1)
        more = f", {format_bytes(memory)} of memory" * (size > self._most_for_memory)
        return f"It would take roughly {size:.0e} determinants{more} and {seconds:.0e} s."

    def _size_needed(self, estimate: Extrapolation) -> float:
        guess = size_needed(estimate, self._job.options.accuracy)
        return min(max(guess, 2 * self._size), self._whole)
