"""The orbitals that a CASSCF starts from."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._driver import Job
from .._problem import AUTO, TUNING, NamedShell, OrbitalSpaces, parse_active_space
from .._runtime import Floats, InputError, TimeLimitError, stopping_at
from .automatic import trial_natural_orbitals
from .counts import starting_partition
from .following import followed, last_geometry
from .partition import Partition, Role
from .projection import projector_onto, with_projected
from .requirements import fits_in_memory, is_fragment, require_memory, require_states
from .review import ENERGY, orbital_name, report_choice
from .targets import metal_functions, named_functions

_BROKEN_SYMMETRY = 0.05  # the norm of the part of a projector that joins different irreps


class Choice(NamedTuple):
    partition: Partition
    rule: str  # for the output
    scores: Floats  # for each orbital, the quantity that has decided
    criterion: str = ""  # its name, or nothing if there is none


def choose_active_space(job: Job) -> OrbitalSpaces:
    """By ACTIVE or ACTIVE_SPACE. Raises InputError if the space cannot serve the job."""
    with job.runtime.timing("Active space"):
        start, anchor = starting_partition(job), last_geometry(job)
        if anchor is None:
            choice = _fresh_choice(job, start)
        else:
            kept = followed(start, anchor)
            choice = Choice(kept, f"kept from the last {anchor.origin}", kept.occupations)
        choice = job.runtime.ranks.agree(choice)
        require_states(job, choice.partition)
        require_memory(job, lambda _: choice.partition)
        report_choice(job, *choice)
        if anchor is not None and (reason := _unsuitability(job, start, choice.partition)):
            job.runtime.warn(
                f"The active space of the first {anchor.origin} is kept, but no longer suits: "
                f"{reason}. Start from this {anchor.origin}, or name a larger space in "
                "ACTIVE_SPACE."
            )
        return _starting_orbitals(job, choice.partition)


def _fresh_choice(job: Job, start: Partition) -> Choice:
    """A fragment may need no active orbital. A full one then stands in, and changes no energy."""
    choice = _choice_by_keywords(job, start)
    partition, may_be_empty = choice.partition, is_fragment(job) or not choice.criterion
    if partition.active.any() or not partition.occupied.any() or not may_be_empty:
        return choice
    fock = start.fock(job.source.all_orbitals())
    energies = np.where(start.occupied, start.diagonal(fock), -np.inf)
    highest = start.with_active(np.arange(len(energies)) == energies.argmax())
    return Choice(highest, "with one full orbital, as none is needed", start.diagonal(fock), ENERGY)


def _choice_by_keywords(job: Job, start: Partition) -> Choice:
    options = job.options
    if options.counts.active is not None:
        energies = start.diagonal(_fock(job, start))
        is_restricted = start.roles == Role.RESTRICTED_DOCC
        counted = start.with_roles(is_restricted, Role.OCCUPIED)
        return Choice(counted, "from ACTIVE", energies, ENERGY)
    entries = parse_active_space(options.active_space or AUTO)
    named = [_usable_functions(job, start, entry) for entry in entries if entry != AUTO]
    named = [functions for functions in named if functions.size]
    rule = f"from ACTIVE_SPACE {options.active_space or f'[{AUTO}]'}"
    if options.is_automatic:
        return _automatic_choice(job, start, named, rule)
    if not named:
        return Choice(start, rule, start.occupations)
    projector = _symmetric_projector(job, named)
    partition = with_projected(start, projector)
    return Choice(partition, rule, partition.diagonal(projector), "Weight")


def _automatic_choice(job: Job, start: Partition, named: list[Floats], rule: str) -> Choice:
    everything, threshold = start.with_active(start.available), job.options.active_threshold
    if threshold == 0 and fits_in_memory(job, everything):
        return Choice(everything, f"{rule} with ACTIVE_THRESHOLD 0", everything.occupations)
    molecule = job.source.molecule()
    metals = [] if molecule is None else metal_functions(molecule.atoms)
    required = _symmetric_projector(job, named + metals) if named or metals else None
    with _within_time_limit(job):
        natural = trial_natural_orbitals(job, start)

    def space_at(threshold: float) -> Partition:
        partition = natural.above(threshold, may_be_empty=is_fragment(job))
        return partition if required is None else with_projected(partition, required)

    def is_worthwhile(partition: Partition) -> bool:
        """With only some of the bonds active, the CASSCF trades Rydberg orbitals for more."""
        left_out = natural.deviations(partition)[partition.occupied].max(initial=0)
        is_whole = left_out < TUNING.possibly_active * job.options.active_threshold
        is_small = partition.active.sum() <= TUNING.max_orbitals_at_lower_threshold
        is_suitable = job.runtime.ranks.agree(bool(is_whole and is_small))
        return is_suitable and fits_in_memory(job, partition)

    require_memory(job, space_at)
    if job.options.lowers_active_threshold:
        lower = (value for value in TUNING.lower_thresholds if is_worthwhile(space_at(value)))
        threshold = next(lower, threshold)
    rule += f" with ACTIVE_THRESHOLD {threshold:g}"
    rule += ", and the d or f shells of the metals" * bool(metals)
    partition = space_at(threshold)
    return Choice(partition, rule, natural.deviations(partition), "Deviation")


@contextlib.contextmanager
def _within_time_limit(job: Job) -> Iterator[None]:
    """A short trial may still end, so that the run has an energy and a checkpoint to leave."""
    limit = job.options.time_limit or math.inf
    deadline = max(job.started + limit, time.monotonic()) + TUNING.seconds_for_first_round
    try:
        with stopping_at(deadline, f"TIME_LIMIT {limit:g} s", job.runtime.ranks):
            yield
    except TimeLimitError:
        raise TimeLimitError(
            f"TIME_LIMIT {limit:g} s has run out while AUTO was choosing the active space, so "
            "there is no energy yet. Raise it, or name the orbitals in ACTIVE_SPACE or ACTIVE."
        ) from None


def _unsuitability(job: Job, start: Partition, kept: Partition) -> str:
    """How a fresh choice would differ from the space that is kept, or nothing if hardly."""
    if job.options.counts.active is not None:
        return ""
    try:
        fresh = job.runtime.ranks.agree(_fresh_choice(job, start))
    except InputError as error:
        return str(error).partition(". ")[0]
    partition, active = fresh.partition, kept.orbitals[:, kept.active]
    if fresh.criterion != "Deviation":
        size = _size(job, partition)
        return "" if size == _size(job, kept) else f"ACTIVE_SPACE gives {size} here"
    is_outside = partition.active & (partition.diagonal(active @ active.T) < 0.5)
    worst = int(np.argmax(fresh.scores * is_outside))
    least = TUNING.unsuitable_deviation * job.options.active_threshold
    if not is_outside[worst] or fresh.scores[worst] < min(least, 0.5):
        return ""
    name, deviation = orbital_name(job, partition.orbitals[:, worst]), fresh.scores[worst]
    return f"it lacks {name}, whose occupation is {deviation:.3f} from full or empty"


def _fock(job: Job, partition: Partition) -> Floats:
    with job.runtime.threads.lent_to_blas():
        return partition.fock(job.source.all_orbitals())


def _size(job: Job, partition: Partition) -> str:
    spaces = partition.spaces(job.system.num_alpha + job.system.num_beta)
    return f"({spaces.num_active_electrons}e,{len(spaces.active)}o)"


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
        fock = _fock(job, partition)
        occupations = partition.occupations.round(8)
        alike = [partition.active & (occupations == electrons) for electrons in (0, 1, 2)]
        partition = partition.diagonalising(fock, partition.occupied, partition.empty, *alike)
    spaces = partition.in_order().spaces(job.system.num_alpha + job.system.num_beta)
    return job.runtime.ranks.agree(spaces)
