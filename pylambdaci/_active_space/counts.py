"""The division of the given orbitals by DETCI's keywords, which count them irrep by irrep."""

from __future__ import annotations

import numpy as np

from .._driver import Job
from .._model_space import scf_reference
from .._problem import OrbitalCounts, Sector, System
from .._runtime import InputError, Ints
from .partition import Partition, Role


def starting_partition(job: Job) -> Partition:
    """With ACTIVE this is final. Otherwise only the open shells are active so far."""
    system, occupation = job.system, _reference_occupation(job)
    irreps, counts = system.orbital_irreps, _checked_counts(system, job.options.counts)
    place = np.array([np.count_nonzero(irreps[:index] == h) for index, h in enumerate(irreps)])
    frozen, restricted, active, above, frozen_above = counts[:, irreps]
    top = np.bincount(irreps)[irreps] - frozen_above
    if job.options.counts.active is None:
        roles = np.array([Role.EMPTY, Role.ACTIVE, Role.OCCUPIED])[occupation]
    else:
        roles = np.where(place < frozen + restricted + active, Role.ACTIVE, Role.EMPTY)
    roles[place < frozen + restricted] = Role.RESTRICTED_DOCC
    roles[place < frozen] = Role.FROZEN_DOCC
    roles[place >= top - above] = Role.RESTRICTED_UOCC
    roles[place >= top] = Role.FROZEN_UOCC
    if job.options.counts.active is None:
        _require_reference_inside(system, roles, occupation)
    return Partition(np.eye(len(irreps)), irreps, roles, np.diag(occupation.astype(float)))


def counts_by_irrep(system: System, orbitals: Ints) -> list[int]:
    size = len(system.irrep_labels)
    if system.irrep_labels[0].isdigit():  # the point group is unknown, so take the smallest
        size = 1 << int(system.orbital_irreps.max()).bit_length()
    return np.bincount(system.orbital_irreps[orbitals], minlength=size).tolist()


def _reference_occupation(job: Job) -> Ints:
    system = job.system
    if system.occupation is not None:
        return system.occupation
    sector = Sector(system.num_alpha, system.num_beta, system.irrep, any_spin=False)
    return scf_reference(job.source.diagonal(), system, sector).occupied.sum(axis=0)


def _checked_counts(system: System, counts: OrbitalCounts) -> Ints:
    """[keyword, irrep], with zeros for a keyword that is not set."""
    sizes, labels = counts_by_irrep(system, np.arange(system.num_orbitals)), system.irrep_labels
    given = {name.upper(): row for name, row in counts._asdict().items() if row is not None}
    for name, row in given.items():
        if len(row) < len(sizes) or any(row[len(sizes) :]):
            raise InputError(
                f"{name} is {list(row)}. Give {len(sizes)} counts, for the irreps "
                f"{', '.join(labels[: len(sizes)])}."
            )
    table = np.array([[0] * len(sizes) if row is None else row[: len(sizes)] for row in counts])
    for label, size, total in zip(labels, sizes, table.sum(axis=0)):
        if total > size:
            raise InputError(
                f"{', '.join(given)}: these account for {total} orbitals of irrep {label}, but "
                f"there are {size}. Make the counts add up."
            )
    return table


def _require_reference_inside(system: System, roles: Ints, occupation: Ints) -> None:
    for is_wrong, keywords, state in (
        ((roles < Role.OCCUPIED) & (occupation < 2), "RESTRICTED_DOCC or FROZEN_DOCC", "full"),
        ((roles > Role.EMPTY) & (occupation > 0), "RESTRICTED_UOCC or FROZEN_UOCC", "empty"),
    ):
        if is_wrong.any():
            raise InputError(
                f"{keywords} holds orbital {system.orbital_labels[is_wrong.argmax()]}, which is "
                f"not {state} in the reference. Lower that count, or set ACTIVE too."
            )
