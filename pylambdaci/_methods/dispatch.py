"""From the name of a method to its steps."""

from __future__ import annotations

from .._determinants import Space
from .._eigensolver import RootSolver
from .._integrals import IntegralSource
from .._problem import LAMBDA_CI, LAMBDA_FCI, LAMBDA_SD_CI, Options, Sector
from .._results import Result, Wavefunction
from .._runtime import Floats, Runtime
from .checkpoints import require_writable_checkpoint
from .job import Job
from .lambda_ci import lambda_ci
from .lambda_fci import lambda_fci
from .lambda_sd_ci import lambda_sd_ci
from .paper_orbitals import in_natural_orbitals

_METHODS = {LAMBDA_CI: lambda_ci, LAMBDA_SD_CI: lambda_sd_ci, LAMBDA_FCI: lambda_fci}


def run(
    source: IntegralSource,
    method: str,
    options: Options,
    runtime: Runtime,
    *,
    for_derivatives: bool = False,
) -> Result:
    options = options.for_method(method)
    require_writable_checkpoint(options, runtime)
    job = Job(source, method, options, runtime, for_derivatives=for_derivatives)
    if options.orbitals == "NATURAL" and method != LAMBDA_FCI:
        return in_natural_orbitals(_METHODS[method], job)
    return _METHODS[method](job)


def run_in_space(
    source: IntegralSource, space: Space, guess: Floats | None, options: Options, runtime: Runtime
) -> Wavefunction:
    """Solve among given determinants, which keeps the energy smooth while the integrals change."""
    orbitals = space.occupied_orbitals()
    sector = Sector(*space.electrons, None, any_spin=options.multiplicity == 0)
    solver = RootSolver(source.restricted(orbitals), sector, options, runtime)
    with runtime.holding(solver.integrals.two_body.nbytes):
        roots = solver.solve(space.over(orbitals), guess=guess)
    return Wavefunction(space, roots, source.system, runtime.threads.count)
