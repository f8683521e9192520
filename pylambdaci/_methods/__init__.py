"""The methods. Each is one short file of steps."""

from .._driver import Curve, Job, in_natural_orbitals, require_writable_checkpoint
from .._integrals import IntegralSource
from .._problem import LAMBDA_CI, LAMBDA_FCI, LAMBDA_SD_CI, Options
from .._results import Result
from .._runtime import InputError, Runtime
from .lambda_ci import lambda_ci
from .lambda_fci import lambda_fci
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
) -> Result:
    options = options.for_method(method)
    require_writable_checkpoint(options, runtime)
    if options.states is not None:
        raise InputError(f"{method} does not take STATES yet.")
    job = Job(source, method, options, runtime, for_derivatives=for_derivatives, curve=curve)
    if options.orbitals == "NATURAL" and method != LAMBDA_FCI:
        return in_natural_orbitals(_METHODS[method], job)
    return _METHODS[method](job)
