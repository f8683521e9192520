"""The orbitals that a CASSCF starts from."""

from __future__ import annotations

import numpy as np

from .._driver import Job
from .._problem import NUM_IRREPS, OrbitalSpaces
from .._runtime import InputError


def choose_active_space(job: Job) -> OrbitalSpaces:
    """Divide the given orbitals by DETCI's counts, from the lowest of each irrep upward."""
    system, counts = job.system, job.options.counts
    if counts.active is None:
        raise InputError("ACTIVE is not set. Give the number of active orbitals of each irrep.")
    irreps = system.orbital_irreps
    frozen, core, active, _, frozen_virtual = (
        np.pad(given or (0,), (0, NUM_IRREPS))[irreps] for given in counts
    )
    place = np.array([np.count_nonzero(irreps[:index] == h) for index, h in enumerate(irreps)])
    ends = (
        frozen,
        frozen + core,
        frozen + core + active,
        np.bincount(irreps)[irreps] - frozen_virtual,
    )
    kinds = np.sum([place >= end for end in ends], axis=0)
    names = "frozen", "core", "active", "virtual", "frozen_virtual"
    spaces = {name: np.flatnonzero(kinds == kind) for kind, name in enumerate(names)}
    electrons = system.num_alpha + system.num_beta - 2 * int(np.count_nonzero(kinds < 2))
    return OrbitalSpaces(np.eye(len(irreps)), irreps, num_active_electrons=electrons, **spaces)
