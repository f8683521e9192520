"""Compile every kernel into Numba's disk cache: `python -m pylambdaci._warmup`."""

import numpy as np

from . import Integrals, solve
from ._csf_hamiltonian import DirectCsfHamiltonian, StoredCsfHamiltonian, csf_rdms
from ._determinants import Space
from ._hamiltonian import VECTORS_PER_PASS, Hamiltonian
from ._integrals import Decomposition, PackedIntegrals
from ._runtime import Runtime, Threads


def warm_up() -> None:
    """Run a small problem that is just large enough to reach the iterative solver."""
    size, generator = 7, np.random.default_rng(0)
    factors = generator.normal(scale=0.05, size=(size * (size + 1) // 2, size))
    integrals = Integrals(np.diag(np.arange(size, dtype=float)), factors @ factors.T, 6)
    result = solve(integrals, "lambda+sd-ci", lambda_=4.0, tau=0.0, spin_complete=True, threads=1)
    result.wavefunction.rdm2()
    solve(integrals, lambda_=1e6, extrapolate=True, threads=1)  # enough to number its strings
    # States in different orbitals.
    solve(integrals, lambda_=2.0, states=["singlet", "triplet"], orbitals="natural", threads=1)
    _warm_up_lambda_fci(generator)
    solve(integrals, "lambda-mrpt2", restricted_docc=[1], active=[4], threads=1)
    _warm_up_decomposition()
    _warm_up_products(result.wavefunction._space, integrals._packed)


def _warm_up_products(space: Space, integrals: PackedIntegrals) -> None:
    """Each form of H, in both precisions, and with each number of vectors."""
    with Threads(2) as threads:
        threads.team.state_for(2)
        problem = space, integrals, Runtime(threads, 10**9)
        for matrix in (
            Hamiltonian(*problem, spin_flip=True),
            StoredCsfHamiltonian(*problem, spin_flip=True, precision=np.float32),
            DirectCsfHamiltonian(*problem, spin_flip=True),
        ):
            for count in (1, 2, VECTORS_PER_PASS):
                vectors = matrix.expand(matrix.times(np.ones((count, matrix.dimension))))
                csf_rdms(space, vectors, *problem[1:], spin_flip=True)


def _warm_up_lambda_fci(generator: np.random.Generator) -> None:
    """With enough electrons to be localised, and enough orbitals to be sampled."""
    size = 20
    factors = generator.normal(scale=0.01, size=(size * (size + 1) // 2, size))
    integrals = Integrals(np.diag(np.arange(size, dtype=float)), factors @ factors.T, 12)
    solve(integrals, "lambda-fci", accuracy=1e-6, threads=1)


def _warm_up_decomposition() -> None:
    listed = [(np.zeros((1, 4), dtype=np.int16), np.zeros(1))]  # as Psi4's file gives them
    Decomposition(lambda: listed, np.zeros(1, dtype=np.int64), 0, np.zeros)


if __name__ == "__main__":
    warm_up()
