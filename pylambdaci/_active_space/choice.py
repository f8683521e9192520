"""The orbitals that a CASSCF starts from."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._driver import Job
from .._problem import AUTO, NamedShell, OrbitalSpaces, parse_active_space
from .._runtime import Floats, InputError
from .automatic import trial_natural_orbitals
from .counts import starting_partition
from .partition import Partition
from .projection import projector_onto, with_projected
from .requirements import require_memory, require_states
from .targets import metal_functions, named_functions

_BROKEN_SYMMETRY = 0.05  # the largest element of a projector between two irreps


class Choice(NamedTuple):
    partition: Partition
    # The name of what has decided, and its value for each orbital of a partition.
    criterion: str = ""
    scores: Callable[[Partition], Floats] | None = None


def choose_active_space(job: Job) -> OrbitalSpaces:
    """By ACTIVE or ACTIVE_SPACE. Raises InputError if the space cannot serve the job."""
    with job.runtime.timing("Active space"):
        choice = _fresh_choice(job, starting_partition(job))
        require_states(job, choice.partition)
        require_memory(job, lambda _: choice.partition)
        return _starting_orbitals(job, choice.partition)


def _fresh_choice(job: Job, start: Partition) -> Choice:
    options, molecule = job.options, job.source.molecule()
    if options.counts.active is not None:
        return Choice(start)
    entries = parse_active_space(options.active_space or [])
    named = [_usable_functions(job, start, entry) for entry in entries if entry != AUTO]
    if not options.is_automatic:
        projector = _symmetric_projector(job, named)
        partition = with_projected(start, projector)
        return Choice(
            partition, "Weight", functools.partial(Partition.diagonal, operator=projector)
        )
    if options.active_threshold == 0:
        return Choice(start.with_active(start.available))

    named += [] if molecule is None else metal_functions(molecule.atoms)
    required = _symmetric_projector(job, named) if named else None
    natural = trial_natural_orbitals(job, start)

    def space_at(threshold: float) -> Partition:
        partition = natural.above(threshold)
        return partition if required is None else with_projected(partition, required)

    require_memory(job, space_at)
    return Choice(space_at(options.active_threshold), "Deviation", natural.deviations)


def _usable_functions(job: Job, start: Partition, entry: str | NamedShell) -> Floats:
    functions = named_functions(entry, job.system, job.source.molecule())
    if (np.sum(functions[start.available] ** 2, axis=0) < 0.5).any():
        raise InputError(
            f"ACTIVE_SPACE has {entry}, which lies among the frozen or restricted orbitals. Leave "
            "it out, or unset FREEZE_CORE and the FROZEN and RESTRICTED counts that hold it."
        )
    return functions


def _symmetric_projector(job: Job, functions: list[Floats]) -> Floats:
    projector, irreps = projector_onto(np.hstack(functions)), job.system.orbital_irreps
    if np.linalg.norm(projector * (irreps[:, None] != irreps), 2) > _BROKEN_SYMMETRY:
        raise InputError(
            f"ACTIVE_SPACE {job.options.active_space} names only some of the atoms that symmetry "
            "makes equivalent. Name them all, or put 'symmetry c1' into the molecule."
        )
    return projector


def _starting_orbitals(job: Job, partition: Partition) -> OrbitalSpaces:
    """Orbitals of equal role and occupation are made semicanonical, unless the user gave them."""
    if job.options.counts.active is None:
        integrals, occupations = job.source.all_orbitals(), partition.occupations.round(8)
        fock = integrals.one_body + integrals.field(partition.density)
        alike = [partition.active & (occupations == electrons) for electrons in (0, 1, 2)]
        partition = partition.diagonalising(fock, partition.occupied, partition.empty, *alike)
    spaces = partition.in_order().spaces(job.system.num_alpha + job.system.num_beta)
    return job.runtime.ranks.agree(spaces)
