"""Choosing determinants for a request, or keeping those of an earlier one."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np

from .._integrals import Integrals, StoredSource
from .._methods import run, run_in_space
from .._problem import LAMBDA_FCI, Options
from .._results import Wavefunction
from .._runtime import Floats, InputError, Runtime
from . import _linear
from ._request import Request
from ._state import Origin, State, turned

# While orbitals are optimised, new determinants replace the old only if they gain this much.
_WORTH_SWITCHING = 1e-5  # Eh
_MOST_OTHER_ROOTS = 30  # that are passed over for their angular momentum
_WORTH_ESTIMATING = 0.1  # of ACCURACY, by which the energy must move before lambda-fci runs again


def select(request: Request, runtime: Runtime) -> Origin:
    is_estimate = request.method == LAMBDA_FCI
    options = request.options
    if is_estimate and "r_convergence" not in options.named:  # its rounds need far less
        options = dataclasses.replace(options, r_convergence=Options.r_convergence)

    def solve(count: int) -> Origin:
        source, asked = (
            StoredSource(request.integrals),
            dataclasses.replace(options, num_roots=count),
        )
        result = run(source, request.method, asked, runtime)
        found, corrections = result.wavefunction, result.energies - result.wavefunction.energies
        if is_estimate:
            found = _in_space(request, found, runtime)(count)
        every = tuple(range(count))
        return Origin(request, found, every, corrections, result.uncertainties, found.energies)

    for doubt in request.integrals._doubts:
        runtime.warn(doubt)
    return _with_momentum(request, solve, options.num_roots)


def keep(request: Request, earlier: State, runtime: Runtime) -> Origin:
    """Solve among the determinants of an earlier state. Its corrections are carried over."""
    old, solve = earlier._origin, _in_space(request, earlier.wavefunction, runtime)
    assert old is not None

    def as_origin(count: int) -> Origin:
        found = solve(count)
        return Origin(request, found, tuple(range(count)), 0 * found.energies, None, found.energies)

    new = _with_momentum(request, as_origin, len(earlier.wavefunction.energies))
    return dataclasses.replace(old, request=request, wavefunction=new.wavefunction, roots=new.roots)


def improve(kept: Origin, weights: Floats | None, runtime: Runtime) -> Origin:
    """The old determinants stay unless new ones are clearly lower, so the energy cannot jump up."""
    request = kept.request
    moved = np.abs(kept.variational - kept.when_selected).max()
    if request.method == LAMBDA_FCI and moved < _WORTH_ESTIMATING * request.options.accuracy:
        return kept  # a new estimate at every step would be too noisy to converge on
    new = select(request, runtime)
    if np.average(kept.variational - new.variational, weights=weights) > _WORTH_SWITCHING:
        return new
    if request.method != LAMBDA_FCI:
        return kept
    return dataclasses.replace(
        kept,
        corrections=new.energies - kept.variational,
        uncertainties=new.uncertainties,
        when_selected=kept.variational,
    )


def _in_space(
    request: Request, old: Wavefunction, runtime: Runtime
) -> Callable[[int], Wavefunction]:
    """A function that solves so many roots in the determinants and orbitals of `old`."""
    integrals, orbitals = request.integrals, old.orbitals
    if orbitals is not None:
        integrals = Integrals(
            turned(integrals.one_body(), orbitals.T),
            turned(integrals.two_body(), orbitals.T),
            integrals.num_electrons,
            constant=integrals.constant,
            orbital_irreps=old._system.orbital_irreps,
        )

    def solve(count: int) -> Wavefunction:
        options = dataclasses.replace(request.options.for_method(request.method), num_roots=count)
        found = run_in_space(StoredSource(integrals), old._space, old.vectors, options, runtime)
        found.orbitals, found._orbital_kind = orbitals, old._orbital_kind
        return found

    return solve


def _with_momentum(request: Request, solve: Callable[[int], Origin], count: int) -> Origin:
    """Solve ever more roots, until enough of them have the angular momentum asked for."""
    wanted = request.options.num_roots
    while True:
        try:
            found = solve(count)
        except InputError as error:
            if count == wanted:
                raise
            raise InputError(f"{_too_few(request, count - 1)} With more roots: {error}") from error
        roots, wavefunction = list(found.roots), found.wavefunction
        if request.momentum is not None:
            orbitals = wavefunction.orbitals
            generator = turned(request.generator, None if orbitals is None else orbitals.T)
            roots = [
                root
                for root in roots
                if _linear.has_momentum(
                    request.momentum, generator, wavefunction.rdm1(root), wavefunction.rdm2(root)
                )
            ]
        if len(roots) >= wanted:
            return found.with_roots(roots[:wanted])
        if count >= wanted + _MOST_OTHER_ROOTS:
            raise InputError(_too_few(request, count))
        count += wanted - len(roots)


def _too_few(request: Request, count: int) -> str:
    return (
        f"Fewer than {request.options.num_roots} of the lowest {count} roots have the |Lz| = "
        f"{request.momentum} of wfnsym. Enlarge the space, lower nroots or change wfnsym."
    )
