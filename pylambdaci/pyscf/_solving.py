"""Choosing determinants for a request, or keeping those of an earlier one."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np

from .._methods import run, run_in_space
from .._problem import Integrals, Options, StoredSource
from .._results import Wavefunction
from .._runtime import Floats, InputError, Runtime
from . import _linear
from ._request import Request
from ._state import Origin, State, turned

# While orbitals are optimised, new determinants replace the old only if they gain this much.
_WORTH_SWITCHING = 1e-5  # Eh
_MOST_OTHER_ROOTS = 30  # that are passed over for their angular momentum

_Solved = tuple[Wavefunction, Floats | None, Floats]  # with its orbitals and its energies


def select(request: Request, runtime: Runtime) -> Origin:
    def solve(options: Options) -> _Solved:
        result = run(StoredSource(request.integrals), request.method, options, runtime)
        return result.wavefunction, getattr(result.wavefunction, "orbitals", None), result.energies

    return _with_momentum(request, solve, request.options.num_roots)


def keep(request: Request, earlier: State, runtime: Runtime) -> Origin:
    """Solve among the determinants of an earlier state."""
    old, orbitals = earlier.wavefunction, earlier.orbitals
    integrals = request.integrals
    if orbitals is not None:
        integrals = Integrals(
            turned(integrals.one_body(), orbitals.T),
            turned(integrals.two_body(), orbitals.T),
            integrals.num_electrons,
            constant=integrals.constant,
            orbital_irreps=old._system.orbital_irreps,
        )

    def solve(options: Options) -> _Solved:
        found = run_in_space(StoredSource(integrals), old._space, old.vectors, options, runtime)
        return found, orbitals, found.energies

    return _with_momentum(request, solve, max(len(old.energies), request.options.num_roots))


def better(kept: Origin, selected: Origin, weights: Floats | None) -> Origin:
    """The old determinants stay unless the new are clearly lower, so the energy cannot jump up."""
    gain = np.average(kept.energies - selected.energies, weights=weights)
    return selected if gain > _WORTH_SWITCHING else kept


def _with_momentum(request: Request, solve: Callable[[Options], _Solved], count: int) -> Origin:
    """Solve ever more roots, until enough of them have the angular momentum asked for."""
    wanted = request.options.num_roots
    while True:
        try:
            wavefunction, orbitals, energies = solve(
                dataclasses.replace(request.options, num_roots=count)
            )
        except InputError as error:
            if count == wanted:
                raise
            raise InputError(f"{_too_few(request, count - 1)} With more roots: {error}") from error
        roots = list(range(count))
        if request.momentum is not None:
            generator = turned(request.generator, None if orbitals is None else orbitals.T)
            roots = [
                root
                for root in roots
                if _linear.has_momentum(
                    request.momentum, generator, wavefunction.rdm1(root), wavefunction.rdm2(root)
                )
            ]
        if len(roots) >= wanted:
            roots = roots[:wanted]
            return Origin(request, wavefunction, orbitals, tuple(roots), energies[roots])
        if count >= wanted + _MOST_OTHER_ROOTS:
            raise InputError(_too_few(request, count))
        count += wanted - len(roots)


def _too_few(request: Request, count: int) -> str:
    return (
        f"Fewer than {request.options.num_roots} of the lowest {count} roots have the |Lz| = "
        f"{request.momentum} of wfnsym. Enlarge the space, lower nroots or change wfnsym."
    )
