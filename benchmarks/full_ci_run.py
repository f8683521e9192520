"""One measurement of a full-CI workload by lambdaci, printed as a line of JSON.

accuracy      lambda-fci, with each round, and time and peak memory by stage
variational   grow through some sizes in the given orbitals, with no second-order energy
cycles        Lambda+SD-CI, with the time of each stage
"""

from __future__ import annotations

import argparse
import collections
import contextlib
import json
import time
from collections.abc import Iterator
from typing import Any

from measure import Stages, stage


def accuracy(path: str, threads: int, **keywords: Any) -> dict[str, Any]:
    from pylambdaci import ConvergenceError, _api, _runtime, solve

    peaks: dict[str, float] = collections.defaultdict(float)
    rounds, spent, timing = [], {}, _runtime.Runtime.timing

    @contextlib.contextmanager
    def watched(runtime: Any, name: str) -> Iterator[None]:
        found: Stages = {}
        with timing(runtime, name), stage(found, name):
            yield
        peaks[name] = max(peaks[name], found[name]["peak_bytes"])
        spent.update(runtime.timings)

    def record(event: Any) -> None:
        if isinstance(event, _runtime.RoundDone):
            numbers = event.estimates[0], event.uncertainties[0], event.errors[0]
            times = event.seconds, time.process_time(), dict(spent)
            rounds.append([event.num_determinants, event.couplings, *numbers, *times])

    _runtime.Runtime.timing, _api.log_event = watched, record
    try:
        result = solve(path, "lambda-fci", threads=threads, **keywords)
    except ConvergenceError as error:
        result = error.result
    return {"energy": result.energy, "rounds": rounds, "timings": result.timings, "peaks": peaks}


def variational(path: str, threads: int, sizes: list[int]) -> dict[str, Any]:
    from pylambdaci import _driver, _full_ci, _integrals, _problem, _runtime, read_fcidump

    source = _integrals.StoredSource(read_fcidump(path))
    options = _problem.Options(orbitals="REFERENCE").for_method("lambda-fci")
    with _runtime.Threads(threads) as pool:
        job = _driver.Job(source, "lambda-fci", options, _runtime.Runtime(pool, 8 * 10**9))
        state = _full_ci.History(job).solve_start().with_roots([0])
        for size in sizes:
            state = state.expand(size)
    return {"energy": state.roots.energies[0], "determinants": len(state.space)}


def cycles(path: str, threads: int, **keywords: Any) -> dict[str, Any]:
    from pylambdaci import solve

    result = solve(path, "lambda+sd-ci", threads=threads, **keywords)
    return {
        "energy": result.energy,
        "determinants": result.num_determinants,
        "timings": result.timings,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=["accuracy", "variational", "cycles"])
    parser.add_argument("fcidump")
    parser.add_argument("threads", type=int)
    parser.add_argument("keywords", type=json.loads)
    arguments = parser.parse_args()
    task = globals()[arguments.task]
    print(json.dumps(task(arguments.fcidump, arguments.threads, **arguments.keywords)))


if __name__ == "__main__":
    main()
