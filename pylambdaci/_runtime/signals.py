"""Ending a run in good order on SIGTERM or SIGUSR1, which batch systems send before they kill it.

The handler only notes the signal, since an exception from it could leave a lock held. StoppedError
is raised later and only once: after the next checkpoint, or else between two tasks of a pass.

Under MPI a signal may reach only some ranks. So the ranks keep exchanging their status without
blocking. All of them read the same sequence of replies, and stop at the same one.
"""

from __future__ import annotations

import contextlib
import math
import os
import signal
import threading
import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .errors import StoppedError, TimeLimitError
from .ranks import Ranks

_SIGNALS = (signal.SIGTERM, signal.SIGUSR1)
_SECONDS_TO_SAVE = 2.0  # a pass may go on for this long, in case a checkpoint follows it


class StopRequest:
    """Whether a signal has asked the run to stop.

    Attributes:
        signal: The number of the first signal that this rank has learnt of, or 0.
        is_raised: Whether StoppedError has been raised for it.
        deadline: On `time.monotonic`. Past it, the run stops as it would on a signal.
        limit: What has set the deadline, for the message.
    """

    def __init__(self, ranks: Ranks) -> None:
        self.signal, self.is_raised = 0, False
        self._ranks, self._signal_deadline = ranks, math.inf
        self.deadline, self.limit = math.inf, ""
        self._exchange: Any = None
        self._status = np.zeros(3, dtype=np.int64)  # signal, must stop, is still working

    def note(self, number: int, _frame: object = None) -> None:
        if number and not self.signal:
            self.signal, self._signal_deadline = int(number), time.monotonic() + _SECONDS_TO_SAVE

    def poll(self) -> None:
        """Raises StoppedError if the time to reach a checkpoint has run out on any rank."""
        if self.is_raised:
            return
        if time.monotonic() > min(self._signal_deadline, self.deadline):
            self.stop()
        elif self._ranks.size > 1 and (self._exchange is None or self._has_reply()):
            self._send(is_working=True)

    def stop(self) -> None:
        """Raises StoppedError, here and on all other ranks."""
        if self._ranks.size == 1:
            self._raise(self.signal)
        self.wait_for_ranks(must_stop=True)

    def wait_for_ranks(self, *, must_stop: bool = False) -> None:
        """Precedes each collective operation, which a rank that has stopped would never join."""
        while self._ranks.size > 1 and not self.is_raised:
            if self._exchange is None:
                self._send(must_stop=must_stop, is_working=must_stop)
            if self._has_reply() and not self._status[2]:
                return
            os.sched_yield()  # a rank that is still working may be waiting for this core

    def _send(self, *, must_stop: bool = False, is_working: bool) -> None:
        self._status[:] = self.signal, must_stop, is_working
        self._exchange = self._ranks.begin_maximum(self._status)

    def _has_reply(self) -> bool:
        if not self._exchange.Test():
            return False
        self._exchange = None
        self.note(self._status[0])
        if self._status[1]:
            self._raise(int(self._status[0]))
        return True

    def _raise(self, number: int) -> None:
        """`number` is the signal that all ranks know of, or 0 if the deadline stops them."""
        if not number:
            self.deadline = math.inf
            raise TimeLimitError(f"{self.limit} has run out.")
        self.is_raised = True
        raise StoppedError(self.signal)


class _Current(threading.local):
    request: StopRequest | None = None  # only the thread that began the run has one


_current = _Current()


@contextlib.contextmanager
def stopping_on_signals(
    ranks: Ranks | None = None, signals: Sequence[int] = _SIGNALS
) -> Iterator[StopRequest]:
    """Handle the signals for the length of a run, except those that the program handles or ignores.

    All of `ranks` must enter, and any exception that leaves the block must abort them all.
    """
    ranks, earlier = ranks or Ranks(), _current.request
    request = _current.request = StopRequest(ranks)
    is_main = threading.current_thread() is threading.main_thread()
    taken = [own for own in signals if is_main and signal.getsignal(own) == signal.SIG_DFL]
    try:
        for number in taken:
            signal.signal(number, request.note)
        ranks.before_collective = request.wait_for_ranks
        yield request
        with contextlib.suppress(StoppedError):  # the run is over in any case
            request.wait_for_ranks()
    finally:
        _current.request, ranks.before_collective = earlier, lambda: None
        for number in taken:
            signal.signal(number, signal.SIG_DFL)


@contextlib.contextmanager
def stopping_at(deadline: float, limit: str, ranks: Ranks) -> Iterator[StopRequest]:
    """Past the deadline, all ranks raise TimeLimitError between two tasks of whatever they do."""
    with contextlib.ExitStack() as stack:
        if _current.request is None and deadline < math.inf:
            stack.enter_context(stopping_on_signals(ranks, signals=()))
        request = _current.request or StopRequest(Ranks())
        request.deadline, request.limit = deadline, limit
        try:
            yield request
            request.wait_for_ranks()  # another rank may have passed the deadline just now
        finally:
            request.deadline = math.inf


def stop_is_pending() -> bool:
    request = _current.request
    return request is not None and request.signal != 0 and not request.is_raised


def was_stopped() -> bool:
    return _current.request is not None and _current.request.is_raised


def stop_now() -> None:
    """Raise the pending StoppedError without further delay."""
    if _current.request is not None:
        _current.request.stop()


def stop_if_overdue() -> None:
    """For passes to call between their tasks, where an exception can leave no lock held."""
    if _current.request is not None:
        _current.request.poll()
