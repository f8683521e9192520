"""Lambda-FCI: expand a selected CI until its extrapolation gives full CI within ACCURACY."""

from .._driver import Job
from .._full_ci import (
    must_expand,
    open_history,
    refine_orbitals,
    trial_wavefunction,
    with_stationary_orbitals,
)
from .._problem import TUNING
from .._results import Result


def lambda_fci(job: Job) -> Result:
    with open_history(job) as history:
        if (ci := history.resumed()) is None:
            ci = trial_wavefunction(job, history.reference)
            history.begin_series(ci)
        while True:
            size = history.begin_round(ci, TUNING.growth * len(ci.space))
            external = ci.select_and_pt2(size, history.precision)
            ci = history.end_round(ci, external)
            if history.is_accurate and not must_expand(ci, external):
                return history.result(with_stationary_orbitals(ci) if job.for_derivatives else ci)
            history.require_resources_for(size)
            ci = ci.expand(size, external)
            del external
            ci = refine_orbitals(ci, size, history.estimate)
