"""Lambda-FCI: grow a wavefunction until its series gives the full-CI energy within ACCURACY."""

from .._results import Result
from .job import Job
from .ledger import open_ledger
from .orbital_choice import in_best_orbitals
from .spare_roots import still_needed

_GROWTH = 2.0
_PRECISION = 0.04  # of the sampled correction, as a share of the uncertainty in reach
_ORBITAL_STEPS = 10


def lambda_fci(job: Job) -> Result:
    with open_ledger(job) as ledger:
        climb = ledger.climb
        state = ledger.resumed or in_best_orbitals(climb, ledger.reference)
        while True:
            ledger.save(state)
            size = ledger.affordable(int(_GROWTH * len(state.space)))
            found = climb.surveyed(state, size, _PRECISION * ledger.uncertainty_in_reach)
            needed = still_needed(state.roots, found.correction, job.options)
            state = ledger.add_round(state, found, needed)
            if ledger.is_accurate:
                return ledger.result()
            ledger.require_means_for(size)
            state = climb.grown(state, size, found)
            del found
            if gain := ledger.orbital_gain_worth_having(state):
                state = climb.optimised(state, most_steps=_ORBITAL_STEPS, least_gain=gain)
                state = climb.grown(state, size)
