"""Time our solver for qiskit-addon-sqd beside that package's default.

Run it in an environment with the sqd extra: `python benchmarks/sqd.py [--threads N] [SIZE...]`.
Both get the same subspaces and threads, take turns, and return all that the default returns.
"""

from __future__ import annotations

import argparse
import functools
import statistics
import time

import numpy as np
from pyscf import ao2mo, gto, mcscf, scf
from qiskit_addon_sqd.fermion import solve_sci_batch
from threadpoolctl import threadpool_limits

import pylambdaci
from pylambdaci.sqd import solve_batch

BASES = ("6-31g", "cc-pvdz")
ELECTRONS = (5, 5)


def nitrogen(basis: str) -> tuple[np.ndarray, np.ndarray]:
    """N2 at 1.1 Å, with a frozen core."""
    field = scf.RHF(gto.M(atom="N 0 0 0; N 0 0 1.1", basis=basis, symmetry="d2h", verbose=0)).run()
    size = field.mol.nao - 2
    active = mcscf.CASCI(field, size, ELECTRONS)
    return active.get_h1eff()[0], ao2mo.restore(1, active.get_h2eff(), size)


def likely_strings(one_body: np.ndarray, two_body: np.ndarray, threads: int) -> np.ndarray:
    """By falling weight in a selected wavefunction, as a faultless sampler would find them."""
    integrals = pylambdaci.Integrals(one_body, two_body, ELECTRONS)
    found = pylambdaci.solve(integrals, "lambda+sd-ci", lambda_=1.0, tau=1e-7, threads=threads)
    alpha = (1 << found.wavefunction.determinants()[0].astype(np.int64)).sum(axis=1)
    strings, index = np.unique(alpha, return_inverse=True)
    return strings[np.argsort(-np.bincount(index, found.wavefunction.vectors[0] ** 2))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", metavar="SIZE", type=int, nargs="*", default=[100, 300])
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--turns", type=int, default=3)
    arguments = parser.parse_args()
    threadpool_limits(arguments.threads)
    solvers = solve_sci_batch, functools.partial(solve_batch, threads=arguments.threads)
    print("Medians in seconds, as processor time / wall time.")
    print("Orbitals  Determinants          Default         lambdaci  Energy difference")
    for basis in BASES:
        tensors = nitrogen(basis)
        ranked, size = likely_strings(*tensors, arguments.threads), len(tensors[0])
        for solver in solvers:  # loads the kernels
            solver([(np.sort(ranked[:30]),) * 2], *tensors, size, ELECTRONS)
        for count in arguments.sizes:
            strings, times, energies = np.sort(ranked[:count]), ([], []), [0.0, 0.0]
            for index in [0, 1] * arguments.turns:
                start = time.process_time(), time.perf_counter()
                (result,) = solvers[index]([(strings, strings)], *tensors, size, ELECTRONS)
                times[index].append(
                    (time.process_time() - start[0], time.perf_counter() - start[1])
                )
                energies[index] = result.energy
            columns = (
                "{:8.2f} /{:6.2f}".format(*map(statistics.median, zip(*own))) for own in times
            )
            difference = f"{energies[1] - energies[0]:18.1e}"
            print(f"{size:8d} {len(strings) ** 2:13d}", *columns, difference, flush=True)


if __name__ == "__main__":
    main()
