"""The thread pool. Its tasks are short, so that progress bars and signals are served between."""

from __future__ import annotations

import contextlib
import functools
import math
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from .arrays import Ints
from .cgroups import processor_quota
from .errors import InputError
from .progress import progress_bar
from .ranks import Ranks
from .signals import stop_if_overdue
from .team import Team
from .workers import PendingCall, WorkerThreads

_Task = TypeVar("_Task")
_Scratch = TypeVar("_Scratch")
_Value = TypeVar("_Value")
_SMALLEST_FRACTION = 32  # of `task_size`; smaller tasks would spend their time in Python


_idle = threading.local()  # `threads`: the pool that this thread has entered, while it has no tasks


class _CancelledError(Exception):
    """Another thread has failed, so this one gives up."""


def default_thread_count(ranks: Ranks | None = None) -> int:
    """OMP_NUM_THREADS if it is set, or else this rank's share of the cores that it may use.

    Each core is divided among the ranks of the node that may run on it.
    """
    node, cores = os.uname().nodename, os.cpu_count() or 1
    own = set(os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(cores))
    masks = [mask for name, mask in (ranks or Ranks()).gather((node, own)) if name == node]
    share = int(sum(Fraction(1, sum(core in mask for mask in masks)) for core in own))
    setting = os.environ.get("OMP_NUM_THREADS", "")
    if setting.isdecimal() and int(setting) > 0:
        share = int(setting)
    return max(1, min(share, math.ceil(min(cores, processor_quota())) // len(masks)))


def idle_threads() -> Threads | None:
    """The pool of the enclosing `with` block, or None if there is none or this is its task."""
    return getattr(_idle, "threads", None)


@functools.lru_cache(maxsize=1)
def _loaded_libraries(num_modules: int) -> ThreadpoolController:
    """The search takes up to 20 ms, so it is repeated only if an import may have added a BLAS."""
    return ThreadpoolController()


class Threads:
    """Use as a context manager. The calling thread is one of the workers."""

    def __init__(self, count: int, *, show_progress: bool = False) -> None:
        if not (isinstance(count, (int, np.integer)) and count >= 1):
            raise InputError(f"The number of threads is {count!r}. Give 1 or more.")
        self.count = int(count)
        self._show_progress = show_progress and sys.stderr is not None and sys.stderr.isatty()
        self._failed = False

    def __enter__(self) -> Threads:
        self._workers, self.team = WorkerThreads(), Team(self.count)
        # BLAS is called from our threads. Its own would spin on the same cores.
        self._libraries = _loaded_libraries(len(sys.modules))
        self._blas_limit = self._libraries.limit(limits=1, user_api="blas")
        self._outer, _idle.threads = idle_threads(), self
        return self

    def __exit__(self, *_: object) -> None:
        _idle.threads = self._outer
        self._workers.shut_down()
        self.team.shut_down()
        self._blas_limit.restore_original_limits()

    @contextlib.contextmanager
    def lent_to_blas(self) -> Iterator[None]:
        """For a block whose work is in large matrix products, called from this thread alone."""
        stop_if_overdue()
        with self._libraries.limit(limits=self.count, user_api="blas"):
            yield

    def give_up_if_failed(self) -> None:
        """A long task calls this between its steps, so that an error or a signal can end it."""
        stop_if_overdue()
        if self._failed:
            raise _CancelledError

    def task_size(self, total: int) -> int:
        """The size of a task, such that those of all threads together have `total` elements.

        This bounds their temporary arrays, which malloc keeps for each thread after they are freed.
        """
        return total // min(max(self.count, 2), _SMALLEST_FRACTION)

    def map(self, work: Callable[[_Task], _Value], tasks: Sequence[_Task]) -> list[_Value]:
        return self.run(lambda task, _: work(task), tasks, scratch=lambda: None)[0]

    def run(
        self,
        work: Callable[[_Task, _Scratch], _Value],
        tasks: Sequence[_Task],
        *,
        scratch: Callable[[], _Scratch],
        label: str | None = None,
        most_threads: int = sys.maxsize,
        may_stop: bool = True,
    ) -> tuple[list[_Value], list[_Scratch]]:
        """Return the value of each task, in order, and the scratch space of each thread.

        `most_threads` is how many scratch spaces fit in memory. One thread works in any case.
        Without `may_stop`, neither a signal nor the time limit ends the tasks.
        """
        values: list[Any] = [None] * len(tasks)
        queue, lock = iter(range(len(tasks))), threading.Lock()
        self._failed = False

        def worker(advance: Callable[[], object]) -> _Scratch:
            try:
                own = scratch()
                while not self._failed:
                    if may_stop:
                        stop_if_overdue()
                    with lock:
                        index = next(queue, None)
                        if index is None:
                            break
                        advance()
                    values[index] = work(tasks[index], own)
            except _CancelledError:
                pass
            except BaseException:
                self._failed = True
                raise
            return own

        with self.progress(label, len(tasks)) as advance:
            count = min(self.count, len(tasks), most_threads)
            calls = [PendingCall(lambda: worker(advance)) for _ in range(count - 1)]
            outer = idle_threads()
            try:
                _idle.threads = None
                self._workers.submit(calls)
                first = worker(advance)
                # A worker that has not woken up by now is not worth waiting for.
                return values, [first, *(own for call in calls for own in call.collect())]
            except BaseException:
                self._failed = True
                for call in calls:
                    with contextlib.suppress(Exception):  # the first error is the one to tell
                        call.collect()
                raise
            finally:
                _idle.threads = outer

    @contextlib.contextmanager
    def progress(self, label: str | None, total: int) -> Iterator[Callable[[], object]]:
        """Yields the function to call after each of `total` steps."""
        if not (label and self._show_progress):
            yield lambda: None
            return
        with progress_bar(desc=label, total=total, delay=0.5) as bar:
            yield bar.update


def even_slices(length: int, size: int) -> list[slice]:
    """Cut range(length) into slices of equal length, at most `size`."""
    count = max(1, -(-length // size))
    return [slice(length * part // count, length * (part + 1) // count) for part in range(count)]


def tapered(spans: list[slice], threads: int) -> list[slice]:
    """Cut the last task of each thread into four, so that all end at about the same time."""
    if threads == 1 or len(spans) < 4 * threads:  # the tasks are then short as they are
        return spans
    whole, parts = spans[:-threads], list[slice]()
    for span in spans[len(whole) :]:
        cuts = sorted({span.start + (span.stop - span.start) * part // 4 for part in range(5)})
        parts += map(slice, cuts, cuts[1:])
    return whole + parts


def balanced_slices(costs: Ints, size: int) -> list[slice]:
    """Cut a sequence into slices whose costs each sum to about `size`."""
    totals = np.cumsum(costs, dtype=np.int64)
    marks = np.arange(size, totals[-1] if len(totals) else 0, size)
    edges = sorted({0, *np.searchsorted(totals, marks, side="right").tolist(), len(totals)})
    return [slice(edges[part], edges[part + 1]) for part in range(len(edges) - 1)]
