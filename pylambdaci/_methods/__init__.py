"""The methods. Each is one short file of steps."""

from .._driver import Curve, Job, in_natural_orbitals, require_writable_checkpoint
from .._integrals import IntegralSource
from .._problem import LAMBDA_CASSCF, LAMBDA_CI, LAMBDA_FCI, LAMBDA_MRPT2, LAMBDA_SD_CI, Options
from .._results import Result
from .._runtime import Runtime
from .._states import after_comparing_irreps, solve_states
from .lambda_casscf import follow_casscf, lambda_casscf
from .lambda_ci import lambda_ci
from .lambda_fci import lambda_fci
from .lambda_mrpt2 import follow_mrpt2, lambda_mrpt2
from .lambda_sd_ci import lambda_sd_ci

_METHODS = {LAMBDA_CI: lambda_ci, LAMBDA_SD_CI: lambda_sd_ci, LAMBDA_FCI: lambda_fci}


def run(
    source: IntegralSource,
    method: str,
    options: Options,
    runtime: Runtime,
    *,
    for_derivatives: bool = False,
    curve: Curve | None = None,
    compare_irreps: bool = True,
) -> Result:
    """Unless told otherwise, a run without STATES warns if another irrep probably lies lower."""
    options = options.for_method(method)
    require_writable_checkpoint(options, runtime)
    job = Job(source, method, options, runtime, for_derivatives=for_derivatives, curve=curve)
    if method == LAMBDA_CASSCF:  # whose states share their orbitals, and are solved together
        return lambda_casscf(job, compare_irreps=compare_irreps)
    if method == LAMBDA_MRPT2:
        return lambda_mrpt2(job, compare_irreps=compare_irreps)
    if options.states is not None:
        return solve_states(_solve_block, job)
    return _solve_block(after_comparing_irreps(job) if compare_irreps else job)


def _solve_block(job: Job) -> Result:
    if job.options.orbitals == "NATURAL" and job.method != LAMBDA_FCI:
        return in_natural_orbitals(_METHODS[job.method], job)
    return _METHODS[job.method](job)
