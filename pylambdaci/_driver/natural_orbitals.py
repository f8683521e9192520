"""ORBITALS NATURAL, for the paper's two methods."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np

from .._integrals import Integrals, PackedIntegrals, StoredSource
from .._orbitals import natural_orbitals, rotated
from .._results import Result
from .._runtime import Ints
from .job import Job
from .start import require_room_for_all_integrals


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


def _filled(occupation: Ints | None, integrals: PackedIntegrals) -> Ints | None:
    """The SCF's occupations, falling within each irrep as those of natural orbitals do."""
    if occupation is None:
        return None
    filled = occupation.copy()
    for irrep in np.unique(integrals.irreps):
        filled[integrals.irreps == irrep] = np.sort(occupation[integrals.irreps == irrep])[::-1]
    return filled
