"""Lambda+SD-CI: add to Lambda-CI the singles and doubles that matter, and diagonalise again."""

from .._results import Result
from .job import Job
from .rounds import open_rounds


def lambda_sd_ci(job: Job) -> Result:
    with open_rounds(job, cycles=job.options.sd_cycles) as rounds:
        current = rounds.latest()
        while current.cycle < job.options.sd_cycles:
            enlarged = rounds.select(current)
            if enlarged.space is current.space:
                return rounds.result(current._replace(discarded_energy=enlarged.discarded_energy))
            del current  # its vectors live on in the guess
            current = rounds.solve(enlarged)
        return rounds.result(current)
