"""Lambda-FCI: grow a wavefunction until its series gives the full-CI energy within ACCURACY."""

from .._results import Result
from .job import Job
from .ledger import open_ledger
from .orbital_choice import first_of_series, made_stationary, must_grow, worth_optimising
from .spare_roots import still_needed

_GROWTH = 2
_ORBITAL_STEPS, _ORBITAL_GAIN = 10, 1 / 300  # the gain is a share of the correction


def lambda_fci(job: Job) -> Result:
    with open_ledger(job) as ledger:
        climb = ledger.climb
        if (state := ledger.resumed()) is None:
            state = first_of_series(climb, ledger.reference)
            # Parts of it begin the series, which then has its line from the first full round on.
            for part in climb.parts(state, (1 / 8, 1 / 4, 1 / 2)):
                found = climb.surveyed(part, 0, ledger.precision)
                ledger.end_round(
                    part, found, still_needed(part.roots, found.correction, job.options)
                )
        while True:
            size = ledger.begin_round(state, _GROWTH * len(state.space))
            found = climb.surveyed(state, size, ledger.precision)
            needed = still_needed(state.roots, found.correction, job.options)
            state = ledger.end_round(state, found, needed)
            if ledger.is_accurate and not must_grow(climb, state, found):
                return ledger.result(
                    made_stationary(climb, state) if job.for_derivatives else state
                )
            ledger.require_means_for(size)
            state = climb.grown(state, size, found)
            del found
            if worth_optimising(job.options, size, ledger.estimate):
                gain = _ORBITAL_GAIN * abs(ledger.estimate.corrections[-1]).max()
                state = climb.optimised(state, most_steps=_ORBITAL_STEPS, least_gain=gain)
                state = climb.grown(state, size)
