"""The worker threads behind `Threads`, written so that Ctrl-C cannot deadlock them.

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


class PendingCall(Generic[_Value]):
    """A call that a worker thread makes, unless it is cancelled before it starts."""

    def __init__(self, call: Callable[[], _Value]) -> None:
        self._call: Callable[[], _Value] | None = call
        self._running = threading.Lock()
        self._values: list[_Value] = []
        self._errors: list[BaseException] = []

    def run(self) -> None:
        with self._running:
            try:
                if self._call is not None:
                    self._values.append(self._call())
            except BaseException as error:
                self._errors.append(error)

    def collect(self) -> list[_Value]:
        """Cancel the call and return [], or, if it has begun, wait for it and return [value]."""
        with self._running:
            self._call = None
        if self._errors:
            raise self._errors.pop()  # if kept, it would tie the call's arrays into a cycle
        return self._values


class WorkerThreads:
    """A queue of calls and the threads that serve it. Each starts when it is first needed."""

    def __init__(self) -> None:
        self._calls: SimpleQueue[PendingCall[Any] | None] = SimpleQueue()
        self._threads: list[threading.Thread] = []

    def submit(self, calls: list[PendingCall[_Value]]) -> None:
        while len(self._threads) < len(calls):
            thread = threading.Thread(target=self._serve, name="lambdaci", daemon=True)
            with ctrl_c_deferred():  # starting waits on a lock that is taken in Python code
                thread.start()
                self._threads.append(thread)
        for call in calls:
            self._calls.put(call)

    def shut_down(self) -> None:
        self._calls.put(None)
        for thread in self._threads:
            thread.join()

    def _serve(self) -> None:
        while (call := self._calls.get()) is not None:
            call.run()
            del call  # an idle thread must not keep its arrays
        self._calls.put(None)  # for the next thread
