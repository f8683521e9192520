"""What the user is told about an active space, before and after its orbitals are optimised."""

from __future__ import annotations

import dataclasses

import numpy as np

from .._driver import Job
from .._formats import shells_in_words
from .._results import Result
from .._runtime import ActiveOrbitals, Floats, Ints, OrbitalRow, SpaceChosen
from .counts import counts_by_irrep
from .following import Anchor, last_geometry
from .naming import AtomicShells
from .partition import Partition
from .projection import projector_onto

ENERGY = "Energy"  # as a criterion
_NEAREST = 3  # the full orbitals that are listed as left out, and the empty ones
_LEAST_SHOWN = 0.15  # the weight of a given orbital
_SAME_ORBITAL = 0.5  # the least weight of an active orbital in the last geometry's active space


def report_choice(
    job: Job, partition: Partition, rule: str, scores: Floats, criterion: str
) -> None:
    """Of the orbitals that are left out, those that come nearest in `scores` are listed too."""
    occupations, ranks = partition.occupations, -scores.round(6)
    if criterion == ENERGY:
        ranks[partition.empty] *= -1

    def rows(indices: Ints) -> list[OrbitalRow]:
        orbitals, irreps = partition.orbitals[:, indices], partition.irreps[indices]
        return _rows(job, orbitals, irreps, occupations[indices], scores[indices])

    nearest = [
        side[np.argsort(ranks[side], kind="stable")[:_NEAREST]]
        for side in (np.flatnonzero(partition.occupied), np.flatnonzero(partition.empty))
    ]
    spaces = partition.spaces(job.system.num_alpha + job.system.num_beta)
    active = spaces.active[np.argsort(-occupations[spaces.active].round(6), kind="stable")]
    left_out = rows(np.concatenate(nearest)) if criterion else []
    job.runtime.report(
        SpaceChosen(rule, spaces.num_active_electrons, criterion, rows(active), left_out)
    )


def review_active_space(job: Job, result: Result) -> Result:
    """Report the optimised active orbitals, and hand them on to the next geometry, if any."""
    assert result.casscf is not None
    spaces, occupations = result.casscf.spaces, result.casscf.occupations
    order = np.argsort(-occupations.round(6), kind="stable")
    active = spaces.active[order]
    orbitals = spaces.orbitals[:, active]
    rows = _rows(job, orbitals, spaces.irreps[active], occupations[order], occupations[order])
    keywords = {
        name: counts_by_irrep(job.system, indices)
        for name, indices in (
            ("frozen_docc", spaces.frozen),
            ("restricted_docc", spaces.core),
            ("active", spaces.active),
            ("frozen_uocc", spaces.frozen_virtual),
        )
        if len(indices) or not name.startswith("frozen")
    }
    if "frozen_uocc" in keywords:  # DETCI then wants every orbital accounted for
        keywords["restricted_uocc"] = counts_by_irrep(job.system, spaces.virtual)
    job.runtime.report(ActiveOrbitals(rows, keywords, job.source.molecule() is not None))

    if (anchor := last_geometry(job)) is not None:
        before = projector_onto(anchor.spaces.orbitals[:, anchor.spaces.active])
        weights, vectors = np.linalg.eigh(orbitals.T @ before @ orbitals)
        if weights[0] < _SAME_ORBITAL:
            new = orbital_name(job, orbitals @ vectors[:, 0])
            job.runtime.warn(
                f"The active space has changed since the last {anchor.origin}: {new} has replaced "
                "another orbital, so the energy may jump. Take smaller steps, or a space that "
                "holds both."
            )
    if job.curve is not None:
        job.curve.anchor = Anchor(spaces, occupations)
    return dataclasses.replace(result, warnings=tuple(job.runtime.warnings))


def orbital_name(job: Job, orbital: Floats) -> str:
    return f"an orbital of {_compositions(job, orbital[:, None])[0]}"


def _rows(
    job: Job, orbitals: Floats, irreps: Ints, occupations: Floats, scores: Floats
) -> list[OrbitalRow]:
    labels = [job.system.irrep_labels[irrep] for irrep in irreps]
    columns = labels, occupations.tolist(), scores.tolist(), _compositions(job, orbitals)
    return [OrbitalRow(*row) for row in zip(*columns)]


def _compositions(job: Job, orbitals: Floats) -> list[str]:
    """By atomic shells, or without a molecule by the given orbitals."""
    if (molecule := job.source.molecule()) is not None:
        shells = AtomicShells(molecule)
        return [shells_in_words(shells.of(orbital)) for orbital in orbitals.T]
    labels, found = job.system.orbital_labels, []
    for weights in orbitals.T**2:
        first, *others = np.argsort(-weights.round(6), kind="stable")[:3]
        main = [first, *(index for index in others if weights[index] >= _LEAST_SHOWN)]
        found.append(shells_in_words({f"orbital {labels[k]}:": weights[k] for k in main}))
    return found
