"""One measurement of a full-CI workload by lambdaci, printed as a line of JSON.

accuracy      lambda-fci, with each round, and time and peak memory by stage
variational   grow through some sizes in the given orbitals, with no second-order energy
ranks         lambda-fci under mpirun, with each rank's peak memory and what it sends
size          lambda-fci, and then rounds of some larger sizes
cycles        Lambda+SD-CI, with the time of each stage
"""

from __future__ import annotations

import argparse
import collections
import contextlib
import json
import resource
import sys
import time
from collections.abc import Iterator
from typing import Any

from measure import Stages, stage


def accuracy(path: str, threads: int, most: float = 1e99, **keywords: Any) -> dict[str, Any]:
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
            if event.num_determinants >= most:
                raise ConvergenceError("That is the largest round wanted.")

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


def peak_bytes() -> int:
    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def ranks(path: str, threads: int, **keywords: Any) -> dict[str, Any]:
    from mpi4py import MPI

    from pylambdaci import _hamiltonian, _runtime, solve

    world, sent = MPI.COMM_WORLD, collections.Counter[str]()
    apply, exchange = _hamiltonian.Operator.apply_to_shares, _runtime.Ranks.exchange

    def counted_apply(matrix: Any, vectors: Any, out: Any) -> None:
        before = matrix.vector_ranks.vector_bytes_sent
        apply(matrix, vectors, out)
        sent["product"] = (matrix.vector_ranks.vector_bytes_sent - before) // len(vectors)
        sent["csfs"], sent["pt2"] = matrix.dimension, 0

    def counted_exchange(own: Any, rows: Any, counts: Any, *room: Any) -> Any:
        sent["pt2"] += int(counts.sum() - counts[own.rank]) * rows[:1].nbytes
        return exchange(own, rows, counts, *room)

    _hamiltonian.Operator.apply_to_shares = counted_apply
    _runtime.Ranks.exchange = counted_exchange
    result = solve(path, "lambda-fci", threads=threads, communicator=world, **keywords)
    peaks = world.gather(peak_bytes())
    if world.rank:
        sys.exit()
    return {"energy": result.energy, "size": result.num_determinants, "peaks": peaks, **sent}


def show(event: object) -> None:
    print(time.strftime("%X"), f"{peak_bytes() / 1e9:.1f} GB", event, file=sys.stderr, flush=True)


def size(path: str, threads: int, sizes: list[int], memory: int) -> dict[str, Any]:
    from pylambdaci import _driver, _full_ci, _integrals, _methods, _problem, _runtime, read_fcidump

    source = _integrals.StoredSource(read_fcidump(path))
    options = _problem.Options().for_method("lambda-fci")
    with _runtime.Threads(threads) as pool:
        runtime = _runtime.Runtime(pool, memory)
        _full_ci.History.result = lambda history: history.latest
        ci = _methods.lambda_fci(_driver.Job(source, "lambda-fci", options, runtime))
        ci.runtime.report = show
        for wanted in [*sizes, 0]:
            external = ci.select_and_pt2(wanted, options.accuracy / 20)
            pt2, error, _ = (values[0] for values in external.correction)
            show(f"{len(ci.space)} determinants: {ci.energies[0]:.6f} {pt2:.6f} ± {error:.0e}")
            show({name: round(seconds) for name, seconds in runtime.timings.items()})
            if wanted:
                ci = ci.expand(wanted, external)
            del external
    return {}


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
    parser.add_argument("task", choices=["accuracy", "variational", "ranks", "size", "cycles"])
    parser.add_argument("fcidump")
    parser.add_argument("threads", type=int)
    parser.add_argument("keywords", type=json.loads)
    arguments = parser.parse_args()
    task = globals()[arguments.task]
    print(json.dumps(task(arguments.fcidump, arguments.threads, **arguments.keywords)))


if __name__ == "__main__":
    main()
