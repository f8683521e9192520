"""The time and the memory that `lambda-fci` is given, and what they still allow."""

from __future__ import annotations

import dataclasses
import math
import time

from .._driver import Job
from .._extrapolation import size_needed
from .._problem import TUNING
from .._results import Extrapolation
from .._runtime import Caution, ConvergenceError, format_bytes
from .._sci import SelectedCI

_FAR_OUT = 10  # times the largest size that the limits allow


class ResourceLimits:
    """All ranks read the clock of the first, so that they give up together."""

    def __init__(self, job: Job) -> None:
        self._job, self._start = job, job.started
        self._limit = job.options.time_limit or math.inf
        self.deadline = self._start + self._limit
        self._times = [0.0]  # at the end of each round of this run
        self._size, self._full_ci_size, self._max_for_memory = 1, math.inf, math.inf
        self._stalls, self._has_warned = 0, False

    def end_round(self, size: int) -> tuple[int, float]:
        """Returns its number in this run, and the time."""
        self._stalls = self._stalls + 1 if size <= self._size else 0
        self._size = size
        self._times.append(self._job.runtime.ranks.agree(time.monotonic() - self._start))
        return len(self._times) - 1, self._times[-1]

    def within_memory(self, size: int, ci: SelectedCI, held: int) -> int:
        """`held` bytes are taken by integrals."""
        job, self._full_ci_size = self._job, ci.full_ci_size
        options = dataclasses.replace(job.options, num_roots=len(ci.energies))
        budget = dataclasses.replace(job, options=options, runtime=job.runtime.quiet(held)).budget()
        self._max_for_memory = min(job.runtime.ranks.gather(budget.most_determinants))
        return int(min(size, self._max_for_memory))

    def affordable(self, size: int, estimate: Extrapolation) -> int:
        """As much of the next round as fits the limits. Raises if that is too little to help.

        Also warns, once, if the accuracy looks out of reach.
        """
        runtime, accuracy = self._job.runtime, self._job.options.accuracy
        size = int(min(size, self._max_for_memory))
        if size < TUNING.min_growth * self._size:
            raise ConvergenceError(
                f"{format_bytes(runtime.memory)} of memory hold no larger round."
            )
        if self._stalls > 1:
            raise ConvergenceError("The space has stopped growing.")
        left, latest = self._limit - self._times[-1], self._times[-1] - self._times[-2]
        if left <= 0:
            raise ConvergenceError(f"TIME_LIMIT {self._limit:g} s has run out.")
        min_size = min(TUNING.min_size_to_forecast, self._max_for_memory / 4)
        if len(self._times) < 3 or self._size < min_size:
            return size
        max_for_time = self._size * (0.9 * left / latest) ** (1 / TUNING.time_exponent)
        if max_for_time < TUNING.min_growth * self._size:
            raise ConvergenceError(
                f"Another round would not end within TIME_LIMIT {self._limit:g} s."
            )
        most = min(self._max_for_memory, max_for_time)
        # An uncertainty can be far larger than this for a few rounds, while the slope settles.
        usual = TUNING.usual_uncertainty * abs(estimate.corrections[-1])
        estimate = dataclasses.replace(
            estimate, uncertainties=estimate.uncertainties.clip(0, usual)
        )
        if not self._has_warned and self._size_needed(estimate) > _FAR_OUT * most:
            self._has_warned, scarce = True, "time" if most == max_for_time else "memory"
            allowed = f"The {scarce} given allows about {most:.0e} determinants."
            needs = self.needs(estimate)
            runtime.report(Caution(f"ACCURACY {accuracy:g} looks out of reach. {needs} {allowed}"))
        return int(min(size, max_for_time))

    def needs(self, estimate: Extrapolation) -> str:
        size, (before, now) = self._size_needed(estimate), self._times[-2:]
        seconds = now + 2 * (now - before) * (size / self._size) ** TUNING.time_exponent
        memory = self._job.runtime.memory * size / max(self._max_for_memory, 1)
        more = f", {format_bytes(2 * memory)} of memory" * (size > self._max_for_memory)
        return f"It would take roughly {size:.0e} determinants{more} and {seconds:.0e} s."

    def _size_needed(self, estimate: Extrapolation) -> float:
        guess = size_needed(estimate, self._job.options.accuracy)
        return min(max(guess, 2 * self._size), self._full_ci_size)
