"""Threads that take jobs from the calling thread, and that Ctrl-C cannot leave waiting.

`concurrent.futures` takes its locks in Python code, where a KeyboardInterrupt leaves them held and
its threads blocked for ever. The queue and the locks here are taken in one step.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any, Generic, TypeVar

from .interrupts import ctrl_c_deferred

_Value = TypeVar("_Value")


class Job(Generic[_Value]):
    """A call that a helper makes, unless it is withdrawn first."""

    def __init__(self, call: Callable[[], _Value]) -> None:
        self._call: Callable[[], _Value] | None = call
        self._running = threading.Lock()
        self._values: list[_Value] = []
        self._errors: list[BaseException] = []

    def attempt(self) -> None:
        with self._running:
            try:
                if self._call is not None:
                    self._values.append(self._call())
            except BaseException as error:
                self._errors.append(error)

    def collect(self) -> list[_Value]:
        """Wait for a call that has begun, and give its value or raise its error. Else nothing."""
        with self._running:
            self._call = None
        if self._errors:
            raise self._errors.pop()  # if kept, it would tie the call's arrays into a cycle
        return self._values


class Helpers:
    """Each thread starts when it is first needed."""

    def __init__(self) -> None:
        self._jobs: SimpleQueue[Job[Any] | None] = SimpleQueue()
        self._threads: list[threading.Thread] = []

    def offer(self, jobs: list[Job[_Value]]) -> None:
        while len(self._threads) < len(jobs):
            thread = threading.Thread(target=self._serve, name="lambdaci", daemon=True)
            with ctrl_c_deferred():  # starting waits on a lock that is taken in Python code
                thread.start()
                self._threads.append(thread)
        for job in jobs:
            self._jobs.put(job)

    def dismiss(self) -> None:
        self._jobs.put(None)
        for thread in self._threads:
            thread.join()

    def _serve(self) -> None:
        while (job := self._jobs.get()) is not None:
            job.attempt()
            del job  # an idle thread must not keep its arrays
        self._jobs.put(None)  # for the next thread
