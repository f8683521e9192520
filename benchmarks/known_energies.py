"""Systems whose full-CI energies are known, from PySCF's solver, for judging estimates of them.

    python benchmarks/known_energies.py [NAME ...]

computes those that known_energies.json lacks, or the named ones again. It needs PySCF, and so does
making the integrals for the first time. The systems are in known_systems.py.
"""

from __future__ import annotations

import argparse
import json
import time
from typing import Any

import numpy as np
from known_systems import SYSTEMS, Problem, System
from workloads import HERE

TABLE = HERE / "known_energies.json"
SAME_INTEGRALS = 2e-7  # Eh
GUESS_DETERMINANTS = 1500
# Changes of energy. PySCF also holds the residual to their square roots.
ROUGH, CONVERGED = 1e-4, 1e-9


def known_energies(system: System) -> list[float]:
    """The lowest roots of the system's spin and irrep."""
    known, integrals = json.loads(TABLE.read_text())[system.name], system.integrals()
    if abs(integrals.constant - known["constant"]) > SAME_INTEGRALS:
        raise RuntimeError(f"The SCF of {system.name} has found another core than the table's.")
    return list(known["energies"])


def full_ci(problem: Problem, num_roots: int) -> dict[str, Any]:
    """Solve guard roots roughly, since states change places, and then the wanted ones fully."""
    from pyscf import fci

    size, electrons = len(problem.one_body), problem.electrons
    arguments = problem.one_body, problem.two_body, size, electrons
    solver = fci.direct_spin1_symm.FCI()
    solver.orbsym, solver.wfnsym = problem.orbital_irreps, problem.irrep
    solver.verbose, solver.max_cycle, solver.max_space, solver.pspace_size = 0, 600, 24, 0
    spin = (electrons[0] - electrons[1]) / 2

    def solve(guess: list[Any], tolerance: float) -> tuple[Any, list[Any], Any]:
        energies, vectors = solver.kernel(
            *arguments, ci0=guess, nroots=len(guess), tol=tolerance, ecore=problem.constant
        )
        vectors = list(vectors) if len(guess) > 1 else [vectors]
        s2 = [np.vdot(c, fci.spin_op.contract_ss(c, size, electrons)) for c in vectors]
        return np.atleast_1d(energies), vectors, np.array(s2) - spin * (spin + 1)

    allowed = np.hstack(
        fci.direct_spin1_symm.sym_allowed_indices(electrons, solver.orbsym, solver.wfnsym)
    )
    # A single root of a large space is the ground state, which needs no spare.
    count = num_roots + (2 if num_roots > 1 else int(len(allowed) < 1_500_000))
    while True:
        _, vectors, excess = solve(_guess(problem, allowed, count), ROUGH)
        wanted = np.flatnonzero(excess < 1)[:num_roots]
        if len(wanted) == num_roots:
            break
        count += 2
    energies, _, excess = solve(vectors[: wanted[-1] + 1], CONVERGED)
    pure = np.abs(excess) < 1e-4
    if not np.all(solver.converged) or pure.sum() != num_roots:
        raise RuntimeError(f"Converged: {solver.converged}; <S^2> - S(S+1): {excess}.")
    return {
        "determinants": len(allowed),
        "constant": round(problem.constant, 8),
        "energies": energies[pure].round(8).tolist(),
    }


def _guess(problem: Problem, allowed: Any, count: int) -> list[Any]:
    """The lowest states among the lowest determinants; for a singlet, those even in the spins."""
    from pyscf.fci import cistring, direct_spin1

    arguments = problem.one_body, problem.two_body, len(problem.one_body), problem.electrons
    shape = [cistring.num_strings(len(problem.one_body), n) for n in problem.electrons]
    diagonal = np.full(shape[0] * shape[1], 1e9)
    diagonal[allowed] = direct_spin1.make_hdiag(*arguments)[allowed]
    addresses, matrix = direct_spin1.pspace(*arguments, diagonal, GUESS_DETERMINANTS)
    guess: list[Any] = []
    for state in np.linalg.eigh(matrix)[1].T:
        vector = np.zeros(shape)
        vector.flat[addresses] = state
        if problem.electrons[0] == problem.electrons[1]:
            vector = (vector + vector.T) / 2
        if np.linalg.norm(vector) > 0.5:
            guess.append(vector / np.linalg.norm(vector))
        if len(guess) == count:
            break
    return guess


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME")
    table = json.loads(TABLE.read_text()) if TABLE.exists() else {}
    for name in parser.parse_args().names or [name for name in SYSTEMS if name not in table]:
        start = time.process_time()
        table[name] = full_ci(SYSTEMS[name].make(), SYSTEMS[name].num_roots)
        print(f"{name:<24}{time.process_time() - start:5.0f} s  {table[name]}", flush=True)
        rows = [f"  {json.dumps(n)}: {json.dumps(table[n])}" for n in SYSTEMS if n in table]
        TABLE.write_text("{\n" + ",\n".join(rows) + "\n}\n")


if __name__ == "__main__":
    main()
