"""A solver for qiskit-addon-sqd: pass `sci_solver=solve_batch`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit_addon_sqd.fermion import SCIResult, SCIState

from ._api import solve
from ._determinants import Listed, Listing
from ._formats import strings_as_words
from ._integrals import Integrals
from ._runtime import Floats, InputError

__all__ = ["solve_batch"]


def solve_batch(
    ci_strings: Sequence[tuple[Any, Any]],
    one_body_tensor: Floats,
    two_body_tensor: Floats,
    norb: int,
    nelec: tuple[int, int],
    *,
    spin_sq: float | None = None,
    threads: int | None = None,
    memory: int | str | None = None,
    r_convergence: float = 1e-5,
    maxiter: int | None = None,
    max_cycle: int | None = None,
    tol: float | None = None,
) -> list[SCIResult]:
    """Stands in for that package's `solve_sci_batch`, and returns all that it returns.

    Args:
        ci_strings: For each subspace, the alpha and the beta strings whose product spans it.
        one_body_tensor: h[p, q].
        two_body_tensor: (pq|rs), in chemists' order.
        norb: The number of orbitals.
        nelec: The numbers of alpha and beta electrons.
        spin_sq: By default the lowest root is taken, whatever its spin. With S(S+1) for S = |Ms|,
            roots nearer to a higher spin are skipped, so that no penalty biases the energy.
        threads, memory, r_convergence, maxiter: As in `pylambdaci.solve`.
        max_cycle: The default solver's name for `maxiter`.
        tol: The default solver's tolerance for the energy. It can only tighten `r_convergence`.

    Returns:
        For each subspace: the energy, the state, the orbital occupancies and the RDMs.

    Raises:
        InputError: If the strings, the tensors or a setting cannot be used.
        ConvergenceError: If a root does not converge within `maxiter` iterations.
    """
    nelec = int(nelec[0]), int(nelec[1])
    if None not in (maxiter, max_cycle) and maxiter != max_cycle:
        raise InputError(f"maxiter is {maxiter} and max_cycle is {max_cycle}. Keep one of them.")
    if tol is not None:
        if not tol > 0:
            raise InputError(f"tol is {tol}. Set it above 0, such as 1e-10, or leave it out.")
        r_convergence = min(r_convergence, tol**0.5)
    spin = abs(nelec[0] - nelec[1]) / 2
    if spin_sq is not None and not abs(spin_sq - spin * (spin + 1)) < 1e-6:
        raise InputError(
            f"spin_sq is {spin_sq}, but with {nelec[0]} and {nelec[1]} electrons only "
            f"{spin * (spin + 1):g} can be chosen. Leave it out, or set nelec so that Ms = S."
        )
    integrals = Integrals(one_body_tensor, two_body_tensor, (max(nelec), min(nelec)))
    if integrals.num_orbitals != norb:
        raise InputError(f"norb is {norb}. Give {integrals.num_orbitals}, as in the tensors.")
    keywords: dict[str, Any] = {
        "multiplicity": 0 if spin_sq is None else None,
        "threads": threads,
        "memory": memory,
        "r_convergence": r_convergence,
    }
    if (iterations := maxiter if max_cycle is None else max_cycle) is not None:
        keywords["maxiter"] = iterations
    return [_solve_product(strings, integrals, nelec, keywords) for strings in ci_strings]


def _solve_product(
    given: tuple[Any, Any], integrals: Integrals, nelec: tuple[int, int], keywords: dict[str, Any]
) -> SCIResult:
    if not all(map(len, given)):
        raise InputError("A subspace has no strings of one spin. Give at least one of each.")
    strings = [np.unique(own) for own in given]  # PySCF, behind SCIState, needs them ascending
    size, shape = integrals.num_orbitals, tuple(map(len, strings))
    words = [strings_as_words(own, size, spin) for own, spin in zip(strings, ("alpha", "beta"))]
    indices = np.indices(shape, dtype=np.uint32).reshape(2, -1)
    # The core needs at least as many alpha as beta electrons. Exchanging them changes only a sign.
    spins = slice(None, None, 1 if nelec[0] >= nelec[1] else -1)
    listing = Listing(*words[spins], *indices[spins])
    listed = Listed(listing, "The product of ci_strings")
    wavefunction = solve(integrals, determinants=listed, **keywords).wavefunction
    amplitudes = wavefunction.vectors[0, wavefunction._space.locate(listing)].reshape(shape)
    alpha, beta = wavefunction.rdm1s()[spins]
    return SCIResult(
        wavefunction.energies[0],
        SCIState(amplitudes, *strings, norb=size, nelec=nelec),
        orbital_occupancies=(np.diag(alpha), np.diag(beta)),
        rdm1=alpha + beta,
        rdm2=wavefunction.rdm2(),
    )
