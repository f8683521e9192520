"""Selects the determinants for a request, or keeps those of an earlier state."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np

from .._determinants import spin_completed
from .._eigensolver import Roots
from .._integrals import Integrals, StoredSource
from .._methods import run
from .._problem import LAMBDA_FCI, Options, Sector, full_ci_sizes
from .._results import Wavefunction
from .._runtime import Floats, InputError, Runtime
from .._sci import OrbitalBasis, Settings
from . import _guess, _linear
from ._request import Request
from ._state import Solution, State, transformed_indices

# While orbitals are optimised, new determinants replace the old only if they gain this much.
_MIN_GAIN = 1e-5  # Eh
_MAX_SKIPPED_ROOTS = 30  # that may be solved and left out because they have another |Lz|
_NEW_ESTIMATE_AFTER = 0.1  # lambda-fci runs again when the energy has moved so much of ACCURACY
# A dense ci0 with this many times the determinants of a new selection is not from these settings.
_MAX_RESTART_RATIO = 10


def select(request: Request, runtime: Runtime) -> Solution:
    """Run the method from the start."""
    is_estimate = request.method == LAMBDA_FCI
    options = request.options
    if is_estimate and "r_convergence" not in options.named:  # only the last solve needs it
        options = dataclasses.replace(options, r_convergence=Options.r_convergence)

    def solve(count: int) -> Solution:
        asked = dataclasses.replace(options, num_roots=count)
        source = StoredSource(request.integrals)
        result = run(source, request.method, asked, runtime, compare_irreps=False)
        found, corrections = result.wavefunction, result.energies - result.wavefunction.energies
        if is_estimate:
            found = _in_space(request, found, runtime)(count)
        every = tuple(range(count))
        return Solution(request, found, every, corrections, result.uncertainties, found.energies)

    for doubt in request.integrals._doubts:
        runtime.warn(doubt)
    found = _roots_with_lz(request, solve, options.num_roots)
    if len(found.roots) < options.num_roots:
        runtime.warn(
            f"nroots is {options.num_roots}, but the active space has only {len(found.roots)} "
            "roots of this spin and irrep. All of them are returned."
        )
    return found


def solve_in_kept_space(request: Request, earlier: State, runtime: Runtime) -> Solution:
    """Solve among the determinants of an earlier state. Its corrections are carried over."""
    old, new = earlier._solution, _solve_again(request, earlier.wavefunction, runtime)
    assert old is not None
    return dataclasses.replace(old, request=request, wavefunction=new.wavefunction, roots=new.roots)


def restart(
    request: Request, vectors: list[Floats], weights: Floats | None, runtime: Runtime
) -> Solution:
    """Select, but go on in the determinants of dense vectors unless the new ones are clearly lower.

    PySCF's chkfile holds a State as a dense vector, which is zero outside the selected space.
    """
    new = select(request, runtime)
    if request.method == LAMBDA_FCI or new.is_full_ci:
        return new  # full CI, or an estimate of it, does not depend on where it starts
    selected, system = new.wavefunction._space, request.integrals._system
    irrep = selected.irrep(system.orbital_irreps)
    full_size = full_ci_sizes(system.orbital_irreps, *selected.electrons)[irrep]
    most = min(_MAX_RESTART_RATIO * len(selected), full_size - 1)
    given = _guess.determinants_of(vectors, request, irrep, most)
    if given is None:
        runtime.warn(
            "The determinants are selected afresh, so the energy may be above that of ci0. A dense "
            "ci0 is continued only if it has this irrep and was selected with these settings in "
            "these orbitals. Save it without natorb or orbitals, or pass the State itself."
        )
        return new
    space, guess = given
    if request.options.spin_complete:
        listing, space = space.listing(), spin_completed(space, space.configurations)
        guess = space.embed(listing, guess)
    start = Wavefunction(space, Roots(new.variational, 0 * new.variational, guess), system, 1)
    try:
        kept = _solve_again(request, start, runtime.quiet())
    except InputError:  # a few determinants, given only as a guess, may not hold the roots
        return new
    if len(kept.roots) < len(new.roots) or _is_clearly_lower(new, kept, weights):
        return new
    if len(space) > len(selected):
        runtime.warn(
            f"The {len(space)} determinants of ci0 are kept, since the {len(selected)} that these "
            "settings now select are no lower in energy. Leave out ci0 to select afresh."
        )
    return kept


def _is_clearly_lower(new: Solution, kept: Solution, weights: Floats | None) -> bool:
    return bool(np.average(kept.variational - new.variational, weights=weights) > _MIN_GAIN)


def _solve_again(request: Request, old: Wavefunction, runtime: Runtime) -> Solution:
    solve = _in_space(request, old, runtime)

    def as_solution(count: int) -> Solution:
        found = solve(count)
        return Solution(
            request, found, tuple(range(count)), 0 * found.energies, None, found.energies
        )

    return _roots_with_lz(request, as_solution, len(old.energies))


def select_again(kept: Solution, weights: Floats | None, runtime: Runtime) -> Solution:
    """Select anew, but keep the old determinants unless the new ones are clearly lower."""
    request = kept.request
    moved = np.abs(kept.variational - kept.estimated_at).max()
    if request.method == LAMBDA_FCI and moved < _NEW_ESTIMATE_AFTER * request.options.accuracy:
        return kept  # a new estimate at every step would be too noisy to converge on
    new = select(request, runtime)
    if _is_clearly_lower(new, kept, weights):
        return new
    if request.method != LAMBDA_FCI:
        return kept
    return dataclasses.replace(
        kept,
        corrections=new.energies - kept.variational,
        uncertainties=new.uncertainties,
        estimated_at=kept.variational,
    )


def _in_space(
    request: Request, old: Wavefunction, runtime: Runtime
) -> Callable[[int], Wavefunction]:
    """A function that solves so many roots in the determinants and orbitals of `old`."""
    integrals, orbitals = request.integrals, old.orbitals
    if orbitals is not None:
        integrals = Integrals(
            transformed_indices(integrals.one_body(), orbitals.T),
            transformed_indices(integrals.two_body(), orbitals.T),
            integrals.num_electrons,
            constant=integrals.constant,
            orbital_irreps=old._system.orbital_irreps,
        )

    def solve(count: int) -> Wavefunction:
        options = dataclasses.replace(request.options.for_method(request.method), num_roots=count)
        space, used = old._space, old._space.occupied_orbitals()
        sector = Sector(*space.electrons, None, any_spin=options.multiplicity == 0)
        basis = OrbitalBasis.of(StoredSource(integrals).restricted(used))
        with runtime.holding(basis.integrals.two_body.nbytes):
            ci = Settings(sector, options, runtime).solve(basis, space.over(used), old.vectors)
        system, threads = integrals._system, runtime.threads.count
        return Wavefunction(space, ci.roots, system, threads, orbitals, old._orbital_kind)

    return solve


def _roots_with_lz(request: Request, solve: Callable[[int], Solution], count: int) -> Solution:
    """Solve more and more roots, until enough have the |Lz| asked for or no more exist."""
    wanted = request.options.num_roots
    existing = None if request.needs_all_roots else request.num_full_ci_roots
    while True:
        count = min(count, existing or count)
        try:
            found = solve(count)
        except InputError as error:
            if count <= wanted:
                raise
            raise InputError(f"{_too_few(request, count - 1)} With more roots: {error}") from error
        roots, wavefunction = list(found.roots), found.wavefunction
        if request.lz is not None:
            orbitals = wavefunction.orbitals
            lz = transformed_indices(request.lz_matrix, None if orbitals is None else orbitals.T)
            wfnsym = request.wfnsym or 0
            rdms = ((wavefunction.rdm1(root), wavefunction.rdm2(root)) for root in found.roots)
            labels = [_linear.full_label(wfnsym, lz, *pair) for pair in rdms]
            roots = [root for root, label in zip(found.roots, labels) if label == wfnsym]
        if len(roots) >= wanted or (roots and count == existing):
            return found.with_roots(roots[:wanted])
        if count >= wanted + _MAX_SKIPPED_ROOTS or count == existing:
            raise InputError(_too_few(request, count))
        count += wanted - len(roots)


def _too_few(request: Request, count: int) -> str:
    return (
        f"Fewer than {request.options.num_roots} of the lowest {count} roots have the |Lz| = "
        f"{request.lz} of wfnsym. Enlarge the space, lower nroots or change wfnsym."
    )
