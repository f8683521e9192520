"""Lambda+SD-CI: add to Lambda-CI the singles and doubles that matter, and diagonalise again."""

from .._driver import Job, open_cycles
from .._results import Result


def lambda_sd_ci(job: Job) -> Result:
    with open_cycles(job, job.options.sd_cycles) as cycles:
        current = cycles.latest()
        while current.cycle < job.options.sd_cycles:
            enlarged = cycles.select(current)
            if enlarged.space is current.ci.space:
                return cycles.result(current._replace(pt2=enlarged.pt2))
            del current  # its vectors live on in the guess
            current = cycles.solve(enlarged)
        return cycles.result(current)
