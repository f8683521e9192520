"""Lambda-CI: diagonalise H among the determinants within Lambda of the lowest."""

from .._driver import Job, open_cycles
from .._results import Result


def lambda_ci(job: Job) -> Result:
    with open_cycles(job, 0) as cycles:
        return cycles.result(cycles.reference)
