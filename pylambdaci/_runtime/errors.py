"""The exceptions that the core raises on purpose."""

import signal
from typing import Any


class LambdaCIError(Exception):
    """Base class of every error that is not a bug."""


class InputError(LambdaCIError, ValueError):
    """An option, an array or a file cannot be used. The message names the cause and the cure."""


class TooLargeError(InputError):
    """The calculation does not fit in the memory given."""


class TooFewRootsError(InputError):
    """The space holds only `available` roots of the wanted spin."""

    def __init__(self, message: str, available: int = 0) -> None:
        super().__init__(message)
        self.available = available


class ConvergenceError(LambdaCIError, RuntimeError):
    """The roots did not converge, `lambda-fci` missed its ACCURACY, or a signal ended the run.

    Attributes:
        result: For `lambda-fci`, a Result with the best estimates and their uncertainties.
    """

    def __init__(self, message: str, iterations: int = 0, *, result: Any = None) -> None:
        super().__init__(message)
        self.iterations, self.result = iterations, result


class TimeLimitError(ConvergenceError):
    """A deadline has ended a step, which therefore must not be tried again."""


class StoppedError(ConvergenceError):
    """SIGTERM or SIGUSR1 has ended the run. `signal` is its number."""

    def __init__(self, number: int) -> None:
        super().__init__(f"The run was stopped by {signal.Signals(number).name}.")
        self.signal = number

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.signal,), vars(self)
