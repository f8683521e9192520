"""Lambda-CASSCF: optimise the orbitals around an active space, for one state or an average."""

from .._active_space import choose_active_space, review_active_space
from .._driver import Job
from .._integrals import IntegralSource
from .._mcscf import Procedure, saved_spaces
from .._problem import LAMBDA_CASSCF, Options, OrbitalSpaces
from .._results import Result
from .._runtime import Runtime
from .lambda_fci import lambda_fci


def lambda_casscf(job: Job, *, compare_irreps: bool = True) -> Result:
    with job.runtime.timing("Integrals"):
        integrals = job.source.all_orbitals()
    with job.runtime.holding(integrals.nbytes):
        spaces = saved_spaces(job) or choose_active_space(job)
        casscf = optimised(job, spaces, compare_irreps=compare_irreps)
        return review_active_space(job, casscf.result())


def optimised(job: Job, spaces: OrbitalSpaces, *, compare_irreps: bool) -> Procedure:
    with job.runtime.holding(job.source.all_orbitals().bytes_of_step(spaces.irreps[spaces.active])):
        casscf = Procedure(job, spaces)
        with casscf.within_limits():
            if casscf.is_complete:
                casscf.converge_complete_space()
            elif not casscf.is_settled:
                casscf.settle_with_trial_wavefunction()
                casscf.grow_while_orbitals_change()
        if not (casscf.is_complete or casscf.is_interrupted):
            with casscf.within_limits(is_timed=False):  # the rounds keep the time themselves
                casscf.solve_to_accuracy(lambda_fci)
        if compare_irreps and not casscf.is_interrupted:
            casscf.compare_irreps()
    return casscf


def follow_casscf(
    source: IntegralSource, options: Options, runtime: Runtime, start: OrbitalSpaces
) -> Result:
    """The solution next to the orbitals of a nearby geometry, for derivatives of a small space."""
    casscf = Procedure(Job(source, LAMBDA_CASSCF, options, runtime, for_derivatives=True), start)
    casscf.converge_nearby()
    return casscf.result()
