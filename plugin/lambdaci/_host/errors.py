"""The core's errors, in the types that Psi4 users catch."""

import contextlib
from collections.abc import Iterator

import psi4
from psi4 import core

from pylambdaci import ConvergenceError, InputError


@contextlib.contextmanager
def as_psi4_errors() -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        # The SCF has set this, and a script that goes on must not take it for ours.
        if core.has_variable("CURRENT ENERGY"):
            core.del_variable("CURRENT ENERGY")
        if isinstance(error, InputError):
            raise psi4.ValidationError(str(error)) from None
        if isinstance(error, ConvergenceError):
            core.print_out(f"\n  {error}\n")
            if error.result is not None:
                raise _with_estimate(error) from None
            raise psi4.ConvergenceError("Davidson-Liu (raise MAXITER)", error.iterations) from error
        raise


def _with_estimate(error: ConvergenceError) -> Exception:
    failure = psi4.ConvergenceError("lambda-fci", error.iterations)
    failure.args, failure.message, failure.result = error.args, str(error), error.result
    return failure
