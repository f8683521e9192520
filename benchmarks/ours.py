"""One measurement of lambdaci, printed as a line of JSON like those of peers.py.

solve       search, then build and solve from the bare list of determinants
pt2         one pass over all singles and doubles of the root
export      write the work for the peers
bandwidth   the stored H times a vector, and a plain read of as many bytes
"""

from __future__ import annotations

import argparse
import json
import time
from typing import Any

import numpy as np
from measure import Stages, stage

from pylambdaci import read_fcidump, solve
from pylambdaci._determinants.space import make_space
from pylambdaci._eigensolver.budget import uses_spin_flip
from pylambdaci._eigensolver.roots import RootSolver
from pylambdaci._hamiltonian import Hamiltonian
from pylambdaci._integrals import StoredSource
from pylambdaci._model_space import find_model_space
from pylambdaci._problem.options import Options
from pylambdaci._problem.system import target_sector
from pylambdaci._pt2 import second_order_energy
from pylambdaci._runtime.arrays import Floats
from pylambdaci._runtime.events import Event, Iteration, MatrixPlanned
from pylambdaci._runtime.jit import kernel
from pylambdaci._runtime.memory import parse_memory
from pylambdaci._runtime.runtime import Runtime
from pylambdaci._runtime.threads import Threads, even_slices


@kernel
def _total(values: Floats) -> float:
    total = 0.0
    for index in range(len(values)):
        total += values[index]
    return total


def bandwidths(hamiltonian: Hamiltonian, threads: Threads) -> dict[str, float]:
    """Bytes per second, each the best of ten turns."""
    hamiltonian.store(2**62)
    size = hamiltonian.stored_bytes
    stream, vectors = np.ones(size // 8), np.ones((2, 1, hamiltonian.dimension))
    tasks = {
        "stream": lambda: threads.map(
            lambda span: _total(stream[span]), even_slices(len(stream), 4_000_000)
        ),
        "product": lambda: hamiltonian.apply(*vectors),
    }
    best = dict.fromkeys(tasks, 0.0)
    for _ in range(10):
        for name, task in tasks.items():
            start = time.perf_counter()
            task()
            best[name] = max(best[name], size / (time.perf_counter() - start))
    return best


def run(arguments: argparse.Namespace, threads: Threads) -> dict[str, Any]:
    integrals = read_fcidump(arguments.fcidump)
    # Loads the compiled kernels, as importing a peer loads its library.
    solve(integrals, "lambda+sd-ci", num_dets=50, tau=1e-5, threads=threads.count)
    source = StoredSource(integrals)
    options = Options(
        lambda_=arguments.cutoff, multiplicity=arguments.multiplicity, root_irrep=arguments.irrep
    )
    sector = target_sector(source.system, options)
    stages: Stages = {}
    events: list[Event] = []
    runtime = Runtime(threads, parse_memory(arguments.memory), report=events.append)
    with stage(stages, "search"):
        model = find_model_space(source.diagonal(), source.system, sector, options, runtime)
    solver, space = RootSolver(source.packed, sector, options, runtime), model.space
    if arguments.task == "bandwidth":
        return bandwidths(
            Hamiltonian(space, source.packed, runtime, spin_flip=uses_spin_flip(sector)), threads
        )
    if arguments.task == "solve":
        listing = space.listing()
        with stage(stages, "build+solve"):
            space = make_space([listing], space.num_orbitals, space.electrons)
            energy = solver.solve(space).energies[0]
        plan = next(event for event in events if isinstance(event, MatrixPlanned))
        return {
            "energy": energy,
            "stages": stages,
            "timings": runtime.timings,
            "determinants": len(space),
            "elements": sum(plan.elements_by_rank),
            "stored": plan.stored_elements,
            "iterations": sum(isinstance(event, Iteration) for event in events),
        }
    roots = solver.solve(space, tolerance=1e-9)
    if arguments.task == "pt2":
        with stage(stages, "selection"):
            energy = second_order_energy(space, roots, source.packed, runtime)[0]
        return {"energy": energy, "stages": stages}
    order = np.argsort(model.energies, kind="stable")
    np.savez(
        arguments.output,
        one_body=integrals.one_body(),
        two_body=integrals.two_body(),
        constant=integrals.constant,
        num_alpha=sector.num_alpha,
        num_beta=sector.num_beta,
        alpha=space.alpha.words[space.alpha_index[order], 0],
        beta=space.beta.words[space.beta_index[order], 0],
        vector=roots.vectors[0, order],
        energy=roots.energies[0],
    )
    return {"determinants": len(space)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=["solve", "pt2", "export", "bandwidth"])
    parser.add_argument("fcidump")
    parser.add_argument("cutoff", type=float)
    parser.add_argument("--multiplicity", type=int, default=1, help="0: no spin-flip symmetry.")
    parser.add_argument("--irrep", default="1", help="As the FCIDUMP numbers it.")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--memory", default="8GB")
    parser.add_argument("--output")
    arguments = parser.parse_args()
    with Threads(arguments.threads) as threads:
        print(json.dumps(run(arguments, threads)))


if __name__ == "__main__":
    main()
