"""Time one peer program on one workload, and print the result as one line of JSON.

    python benchmarks/peers.py {trimci,fulqrum,pyci} solve WORK.npz --threads 2
    python benchmarks/peers.py pyci pt2 WORK.npz --threads 2

Runs in the environment of peer-requirements.txt, one fresh process per measurement. WORK.npz holds

    one_body, two_body    integrals over at most 64 orbitals, in chemists' notation
    constant              nuclear repulsion and frozen-core energy
    num_alpha, num_beta   electron counts
    alpha, beta           one uint64 per determinant, bit p for orbital p, lowest energy first
    vector, energy        for pt2 only: the root (alpha string, then beta string, each in ascending
                          orbital order) and its total energy

The result is {"energy": ..., "stages": {name: {"seconds": ..., "peak_bytes": ...}}}, with the total
energy for solve and the Epstein-Nesbet correction for pt2. Imports and the conversion of integrals
and determinants to a peer's own types are not timed. Every solver starts from the lowest
determinant and stops at the same residual norm.
"""

from __future__ import annotations

import argparse
import json
import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from measure import Stages, stage

# NumPy and the peers are imported late, because their thread pools read the environment on load.
if TYPE_CHECKING:
    from numpy.typing import NDArray

Workload = dict[str, Any]

RESIDUAL_NORM = 1e-5
MAX_ITERATIONS = 1000
# Restarts are dear: PySCF's default of 12 vectors takes twice the products on stretched N2.
MAX_SUBSPACE = 40
# TrimCI and Fulqrum drop smaller values by themselves.
ROUNDING_NOISE = 1e-12


def solve_trimci(work: Workload, stages: Stages) -> float:
    """Solve with TrimCI's expansion engine, told to keep the space as it is and to store H.

    It is twice as fast as `diagonalize_subspace_davidson`, whose product has no threads. It does
    not say whether it converged, so the caller has to compare energies.
    """
    from trimci.trimci_core import fast_expansion

    settings = fast_expansion.ExpansionConfig()
    settings.evaluate_only = True
    settings.use_connection_cache = True
    settings.verbose = 0
    davidson = settings.davidson_params
    davidson.residual_tol = RESIDUAL_NORM
    davidson.energy_tol = 0.0  # otherwise a small change of energy alone would stop it
    davidson.max_iter = MAX_ITERATIONS
    davidson.max_subspace = MAX_SUBSPACE
    davidson.verbose = 0
    guess = _lowest_determinant(len(work["alpha"]), 0)
    with stage(stages, "build+solve"):
        result = fast_expansion.run_expansion(
            work["alpha"],
            work["beta"],
            guess,
            work["one_body"],
            work["two_body"].ravel(),
            len(work["one_body"]),
            settings,
        )
    return result.energy_var + work["constant"]


def solve_fulqrum(work: Workload, stages: Stages) -> float:
    """Solve with Fulqrum's stored matrix and threaded product. It has no eigensolver of its own."""
    import fulqrum
    from fulqrum.convert import integrals_to_fq_fermionic_op

    solve = _load_davidson()
    width = len(work["one_body"])
    fermionic = integrals_to_fq_fermionic_op(work["one_body"], work["two_body"])
    operator = fermionic.extended_jw_transformation()
    pairs = zip(work["alpha"].tolist(), work["beta"].tolist(), strict=True)
    subspace = fulqrum.Subspace([[f"{beta:0{width}b}{alpha:0{width}b}" for alpha, beta in pairs]])
    with stage(stages, "build"):
        hamiltonian = fulqrum.SubspaceHamiltonian(operator, subspace)
        matrix = hamiltonian.to_csr_linearoperator_fast()
    with stage(stages, "solve"):
        energy = solve(matrix.matvec, hamiltonian.diagonal_vector())
    return energy + work["constant"]


def solve_pyci(work: Workload, stages: Stages) -> float:
    """Solve with PyCI's stored triangle. Its build and its product have no threads."""
    import numpy as np
    import pyci

    solve = _load_davidson()
    hamiltonian, wavefunction = _convert_for_pyci(work)
    with stage(stages, "build"):
        matrix = pyci.sparse_op(hamiltonian, wavefunction)
    with stage(stages, "solve"):
        # Not `matrix.solve`: that is Lanczos without a preconditioner, slower on large spaces.
        diagonal = np.array([matrix.get_element(row, row) for row in range(len(wavefunction))])
        energy = solve(matrix.matvec, diagonal)
    return energy + work["constant"]


def perturb_pyci(work: Workload, stages: Stages) -> float:
    """Return PyCI's Epstein-Nesbet correction over all singles and doubles."""
    import pyci

    hamiltonian, wavefunction = _convert_for_pyci(work)
    with stage(stages, "selection"):
        total = pyci.compute_enpt2(
            hamiltonian, wavefunction, work["vector"], work["energy"], eps=0.0
        )
    return total - work["energy"]


def _convert_for_pyci(work: Workload) -> tuple[Any, Any]:
    import numpy as np
    import pyci

    physicists = np.ascontiguousarray(work["two_body"].transpose(0, 2, 1, 3))
    # Noise in integrals that vanish by symmetry would send PyCI's PT2 through determinants of the
    # wrong symmetry, and double its time.
    one_body, two_body = (
        np.where(np.abs(integrals) < ROUNDING_NOISE, 0.0, integrals)
        for integrals in (work["one_body"], physicists)
    )
    hamiltonian = pyci.secondquant_op(work["constant"], one_body, two_body)
    determinants = np.stack([work["alpha"], work["beta"]], axis=1)[:, :, np.newaxis]
    wavefunction = pyci.fullci_wfn(
        len(work["one_body"]), work["num_alpha"], work["num_beta"], determinants
    )
    return hamiltonian, wavefunction


def _load_davidson() -> Callable[[Callable[[NDArray], NDArray], NDArray], float]:
    """Return PySCF's Davidson as solve(multiply, diagonal), with its import already paid for."""
    from pyscf.lib import davidson1

    def solve(multiply: Callable[[NDArray], NDArray], diagonal: NDArray) -> float:
        converged, energies, _ = davidson1(
            lambda vectors: [multiply(vector) for vector in vectors],
            _lowest_determinant(len(diagonal), int(diagonal.argmin())),
            diagonal,
            tol=float("inf"),  # this one bounds the change of energy; the residual alone decides
            tol_residual=RESIDUAL_NORM,
            max_cycle=MAX_ITERATIONS,
            max_space=MAX_SUBSPACE,
            max_memory=float("inf"),  # beyond it the subspace would move to disk
            verbose=0,
        )
        if not converged[0]:
            raise RuntimeError(f"Davidson did not reach a residual norm of {RESIDUAL_NORM}")
        return float(energies[0])

    return solve


def _lowest_determinant(size: int, index: int) -> NDArray:
    import numpy as np

    vector = np.zeros(size)
    vector[index] = 1.0
    return vector


def _read_workload(path: str) -> Workload:
    import numpy as np

    with np.load(path) as archive:
        # The peers take C-ordered buffers and plain Python numbers.
        return {
            name: np.ascontiguousarray(value) if value.ndim else value.item()
            for name, value in archive.items()
        }


def _set_threads(threads: int) -> None:
    os.environ["OMP_NUM_THREADS"] = os.environ["PYCI_NUM_THREADS"] = str(threads)
    # BLAS only takes Davidson's dot products, and its idle threads would spin against OpenMP's.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"


ADAPTERS: dict[tuple[str, str], Callable[[Workload, Stages], float]] = {
    ("trimci", "solve"): solve_trimci,
    ("fulqrum", "solve"): solve_fulqrum,
    ("pyci", "solve"): solve_pyci,
    ("pyci", "pt2"): perturb_pyci,
}


def main() -> None:
    """Run the measurement that the command line names."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("peer", choices=sorted({peer for peer, _ in ADAPTERS}))
    parser.add_argument("task", choices=sorted({task for _, task in ADAPTERS}))
    parser.add_argument("workload", metavar="WORK.npz")
    parser.add_argument("--threads", type=int, required=True)
    arguments = parser.parse_args()
    adapter = ADAPTERS.get((arguments.peer, arguments.task))
    if adapter is None:
        parser.error(f"there is no {arguments.task} adapter for {arguments.peer}")
    if arguments.threads < 1:
        parser.error("--threads must be at least 1")

    _set_threads(arguments.threads)
    stages: Stages = {}
    energy = adapter(_read_workload(arguments.workload), stages)
    print(json.dumps({"energy": energy, "stages": stages}))


if __name__ == "__main__":
    main()
