"""Lambda-FCI: expand a selected CI until its extrapolation gives full CI within ACCURACY."""

from .._driver import Job
from .._full_ci import (
    History,
    better_trial,
    has_overtaken,
    refine_orbitals,
    trial_wavefunction,
    with_stationary_orbitals,
)
from .._problem import TUNING
from .._results import Result
from .._sci import SelectedCI


def lambda_fci(job: Job, earlier: SelectedCI | None = None) -> Result:
    """`earlier` is a wavefunction for the same integrals, from which the rounds may start."""
    history = History(job)
    with history.within_limits():
        start = history.solve_start()
        if history.continue_from_neighbour():
            return history.result()
        ci = history.resumed() or history.begin_series(
            better_trial(trial_wavefunction(job, start), earlier)
        )
        while True:
            size = history.begin_round(ci, TUNING.growth * len(ci.space))
            external = ci.select_and_pt2(size, history.precision)
            ci = history.end_round(ci, external)
            if history.is_finished and has_overtaken(ci, earlier):
                break
            ci = ci.expand(history.next_size(size), external)
            del external
            ci = refine_orbitals(ci, history.estimate)
        if job.for_derivatives:
            history.latest = with_stationary_orbitals(ci)
    return history.result()
