"""Lambda-MRPT2: Lambda-CASSCF, and the correlation outside its active space by DSRG-MRPT2."""

from .._active_space import choose_active_space, review_active_space
from .._driver import Job
from .._mcscf import Procedure, saved_spaces
from .._mrpt2 import corrected, job_for_casscf, require_feasible
from .._problem import OrbitalSpaces
from .._results import Result
from .lambda_casscf import optimised
from .lambda_fci import lambda_fci


def lambda_mrpt2(job: Job, *, compare_irreps: bool = True) -> Result:
    with job.runtime.timing("Integrals"):
        integrals = job.source.all_orbitals()
    with job.runtime.holding(integrals.nbytes):
        own = job_for_casscf(job)
        spaces = saved_spaces(own) or choose_active_space(own)
        require_feasible(job, spaces)
        casscf = optimised(own, spaces, compare_irreps=compare_irreps)
        reference = review_active_space(own, casscf.result())
        return corrected(job, reference, casscf.blocks, casscf.states, lambda_fci)


def follow_mrpt2(job: Job, start: OrbitalSpaces) -> Result:
    """On the orbitals of another CASSCF: that of a nearby geometry, or of another program.

    Unless they are to be kept, they are converged first.
    """
    require_feasible(job, start)
    casscf = Procedure(job_for_casscf(job), start)
    if not casscf.is_complete:
        casscf.run_rounds(lambda_fci)
    elif not job.keeps_orbitals:
        casscf.converge_nearby()
    return corrected(job, casscf.result(), casscf.blocks, casscf.states, lambda_fci)
