"""The threads that help with `parallel` kernels. Between loops they sleep."""

import ctypes
import threading

import numpy as np

from .arrays import Ints
from .interrupts import ctrl_c_deferred
from .parallel import FIRST_LOCK, dismiss, serve

_LOCK = ctypes.c_void_p
_allocate = ctypes.PYFUNCTYPE(_LOCK)(("PyThread_allocate_lock", ctypes.pythonapi))
_acquire = ctypes.PYFUNCTYPE(None, _LOCK, ctypes.c_int)(("PyThread_acquire_lock", ctypes.pythonapi))
_free = ctypes.PYFUNCTYPE(None, _LOCK)(("PyThread_free_lock", ctypes.pythonapi))


def lone_state() -> Ints:
    """The `Loop.state` of a thread that has no help."""
    return np.zeros(FIRST_LOCK, dtype=np.int64)


class Team:
    """Thread 0 is the caller's. Each of the others starts when it is first needed."""

    def __init__(self, most: int) -> None:
        self._state = np.zeros(FIRST_LOCK + 2 * most, dtype=np.int64)
        self._locks: list[int] = []
        self._helpers: list[threading.Thread] = []

    def state_for(self, count: int) -> Ints:
        """The `Loop.state` for so many threads."""
        while len(self._helpers) + 1 < count:
            with ctrl_c_deferred():
                self._add_helper(len(self._helpers) + 1)
        return self._state

    def shut_down(self) -> None:
        if self._helpers:
            with ctrl_c_deferred():
                dismiss(self._state, len(self._helpers) + 1)
                while self._helpers:
                    self._helpers.pop().join()
                while self._locks:
                    _free(self._locks.pop())

    def _add_helper(self, number: int) -> None:
        self._state[FIRST_LOCK + 2 * number] = lock = _allocate()
        self._locks.append(lock)
        _acquire(lock, 0)
        arguments = self._state, number
        helper = threading.Thread(target=serve, args=arguments, name="lambdaci", daemon=True)
        helper.start()
        self._helpers.append(helper)
