"""ORBITALS, for the paper's two methods."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np

from .._determinants import Space
from .._eigensolver import Roots, RootSolver, uses_spin_flip
from .._integrals import Integrals, PackedIntegrals, StoredSource
from .._orbitals import Point, natural_orbitals, optimise_orbitals, rotated
from .._rdm import averaged_rdms
from .._results import Result
from .._runtime import Floats, Ints
from .job import Job
from .start import require_room_for_all_integrals

_MOST_STEPS, _LEAST_GAIN, _TOLERANCE = 500, 1e-9, 1e-6


def in_natural_orbitals(method: Callable[[Job], Result], job: Job) -> Result:
    """Run the method, and again in the natural orbitals of its roots."""
    require_room_for_all_integrals(job, copies=2)
    system, runtime = job.system, job.runtime
    with runtime.timing("Integrals"):
        given = job.source.restricted(np.arange(system.num_orbitals))
    with runtime.holding(given.two_body.nbytes):
        options = dataclasses.replace(
            job.options, checkpoint=None, extrapolate=False, nat_orbs=False
        )
        source = StoredSource(Integrals._from_packed(given, system))
        first = method(
            dataclasses.replace(job, source=source, options=options, runtime=runtime.quiet())
        )
        with runtime.timing("Orbitals"):
            density = np.mean(
                [first.wavefunction.rdm1(root) for root in range(options.num_roots)], axis=0
            )
            orbitals = runtime.ranks.agree(natural_orbitals(density, given))
            system = dataclasses.replace(
                system, irrep=first._model.irrep, occupation=_filled(system.occupation, given)
            )
            source = StoredSource(
                Integrals._from_packed(rotated(given, orbitals, runtime.threads), system)
            )
        del first
        return method(dataclasses.replace(job, source=source, orbitals=orbitals))


def optimised(space: Space, roots: Roots, solver: RootSolver) -> Point:
    """The orbitals in which these determinants give the lowest mean energy."""
    given, runtime = solver.integrals, solver.runtime
    quiet, spin_flip = runtime.quiet(), uses_spin_flip(solver.sector) and space.has_spin_flip

    def solve(integrals: PackedIntegrals, guess: Floats) -> Roots:
        turned = dataclasses.replace(solver, integrals=integrals, runtime=quiet)
        return turned.solve(space, tolerance=_TOLERANCE, guess=guess)

    def densities(integrals: PackedIntegrals, vectors: Floats) -> PackedIntegrals:
        return averaged_rdms(space, vectors, integrals, quiet, spin_flip=spin_flip)

    start = Point(np.eye(len(given.irreps)), given, roots)
    with quiet.holding(2 * given.two_body.nbytes), runtime.timing("Orbitals"):
        point, has_converged = optimise_orbitals(
            given, start, solve, densities, quiet, most_steps=_MOST_STEPS, least_gain=_LEAST_GAIN
        )
    if not has_converged:
        runtime.warn(
            f"The orbitals were still gaining after {_MOST_STEPS} steps. The energy is an upper "
            "bound, but not the lowest. Start from better orbitals, such as those of CASSCF."
        )
    return point


def _filled(occupation: Ints | None, integrals: PackedIntegrals) -> Ints | None:
    """The SCF's occupations, falling within each irrep as those of natural orbitals do."""
    if occupation is None:
        return None
    filled = occupation.copy()
    for irrep in np.unique(integrals.irreps):
        filled[integrals.irreps == irrep] = np.sort(occupation[integrals.irreps == irrep])[::-1]
    return filled
