"""The resources of one run, which are passed to each of its stages."""

from __future__ import annotations

import contextlib
import dataclasses
import time
from collections.abc import Callable, Iterator

from .events import Caution, Event
from .ranks import Ranks
from .threads import Threads

# Python, Numba and BLAS take about this much before any of our arrays exist.
_INTERPRETER_BYTES = 300_000_000


@dataclasses.dataclass
class Runtime:
    """Threads, MPI ranks and memory, with the timings, events and warnings of the run."""

    threads: Threads
    memory: int  # the limit of each rank, in bytes
    ranks: Ranks = dataclasses.field(default_factory=Ranks)
    report: Callable[[Event], None] = lambda event: None
    timings: dict[str, float] = dataclasses.field(default_factory=dict)
    warnings: list[str] = dataclasses.field(default_factory=list)
    _held: int = 0

    @property
    def free_bytes(self) -> int:
        """What a stage may allocate, after a reserve for the interpreter and for fragmentation."""
        reserve = min(_INTERPRETER_BYTES, self.memory // 4) + self.memory // 20
        return self.memory - reserve - self._held

    @contextlib.contextmanager
    def holding(self, amount: int) -> Iterator[None]:
        """Subtract bytes that are in use from `free_bytes`, for the length of the block."""
        self._held += amount
        try:
            yield
        finally:
            self._held -= amount

    @contextlib.contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        """Add the block's wall time to `timings[stage]`, without that of the stages inside it."""
        start = time.perf_counter() - sum(self.timings.values())
        yield
        own = time.perf_counter() - sum(self.timings.values()) - start
        self.timings[stage] = self.timings.get(stage, 0.0) + own

    def quiet(self, held: int = 0) -> Runtime:
        """A copy that reports no events or warnings, and counts `held` more bytes as in use."""
        return dataclasses.replace(
            self, report=lambda event: None, warnings=[], _held=self._held + held
        )

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            self.report(Caution(message))
