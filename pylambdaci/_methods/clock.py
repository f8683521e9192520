"""TIME_LIMIT."""

import time

from .._runtime import Ranks


class OutOfTimeError(Exception):
    """The work in hand is given up."""


class Clock:
    """All ranks read the clock of the first, so that they give up together."""

    def __init__(self, limit: float | None, ranks: Ranks) -> None:
        self._start, self._ranks = time.monotonic(), ranks
        self.limit = float("inf") if limit is None else limit
        self.is_armed = False  # not before there is an estimate to give

    @property
    def elapsed(self) -> float:
        return self._ranks.agree(time.monotonic() - self._start)

    def check(self) -> None:
        if self.is_armed and self.limit < float("inf") and self.elapsed > self.limit:
            raise OutOfTimeError
