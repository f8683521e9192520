"""The end of a method that has fallen short of its accuracy."""

from __future__ import annotations

import dataclasses

from .._results import Result
from .._runtime import ConvergenceError, was_stopped
from .job import Job


def unconverged(job: Job, result: Result, reason: str, iterations: int = 0) -> Result:
    """Raises ConvergenceError with the result, unless ALLOW_UNCONVERGED makes that a warning."""
    options, result = job.options, dataclasses.replace(result, converged=False)
    known = "" if result.uncertainties is None else f" +/- {result.uncertainties[0]:.1e}"
    resume = "This run resumes from its" if options.checkpoint else "To resume a run, set a"
    failure = (
        f"{job.method} has not converged. {reason} The last energy of root 0 is "
        f"{result.energies[0]:.6f}{known}. {resume} CHECKPOINT."
    )
    if was_stopped() or job.for_derivatives:
        raise ConvergenceError(failure, iterations, result=result)
    if not options.allow_unconverged:
        cure = " ALLOW_UNCONVERGED returns this energy without an error."
        raise ConvergenceError(failure + cure, iterations, result=result)
    job.runtime.warn(failure)
    return dataclasses.replace(result, warnings=tuple(job.runtime.warnings))
