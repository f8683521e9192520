"""Ending Psi4 when SIGTERM or SIGUSR1 has stopped a calculation."""

import contextlib
import sys
from collections.abc import Iterator

from pylambdaci import ConvergenceError
from pylambdaci._runtime import StoppedError, stopping_on_signals

from . import output


@contextlib.contextmanager
def exit_on_signal() -> Iterator[None]:
    """Exit with status 128 + signal. An input could catch an error, and go on until killed."""
    failure = None
    with stopping_on_signals() as stop:
        try:
            yield
        except ConvergenceError as error:
            if not stop.signal:
                raise
            failure = error
    if stop.signal:
        message = str(failure if stop.is_raised else StoppedError(stop.signal))
        output.write(f"\n  {message}")
        print(f"lambdaci: {message}", file=sys.stderr)
        sys.exit(128 + stop.signal)
