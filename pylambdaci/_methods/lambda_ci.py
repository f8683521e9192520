"""Lambda-CI: diagonalise H among the determinants within Lambda of the lowest."""

from .._results import Result
from .job import Job
from .rounds import open_rounds


def lambda_ci(job: Job) -> Result:
    with open_rounds(job, cycles=0) as rounds:
        return rounds.result(rounds.reference)
