"""Keeping one active space along a scan or an optimisation, by following its orbitals."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from .._driver import Job
from .._problem import OrbitalSpaces
from .._runtime import Bools, Floats
from .partition import Partition, Role
from .projection import projector_onto


class Anchor(NamedTuple):
    """The optimised orbitals of the last geometry, and the occupations of the active ones."""

    spaces: OrbitalSpaces
    occupations: Floats
    origin: str = "geometry"


def last_geometry(job: Job) -> Anchor | None:
    """Its orbitals move with their atoms, and so are no longer quite orthonormal."""
    if job.curve is None or job.curve.anchor is None or job.curve.rotation is None:
        return None
    spaces, occupations, _ = job.curve.anchor
    moved = spaces.with_orbitals(job.curve.rotation @ spaces.orbitals)
    return Anchor(moved, occupations, job.curve.origin)


def followed(start: Partition, anchor: Anchor) -> Partition:
    """The core and active orbitals that overlap most with the anchor's. The frozen ones stay."""
    spaces = anchor.spaces
    is_free = (start.roles > Role.FROZEN_DOCC) & (start.roles < Role.FROZEN_UOCC)
    partition = start.with_roles(is_free, Role.EMPTY)
    for role, indices in ((Role.OCCUPIED, spaces.core), (Role.ACTIVE, spaces.active)):
        left = partition.orbitals[:, partition.empty]
        projector = projector_onto(left @ (left.T @ spaces.orbitals[:, indices]))
        partition = partition.diagonalising(projector, partition.empty)
        weights = np.where(partition.empty, partition.diagonal(projector), -1)
        partition = partition.with_roles(_largest(weights, len(indices)), role)
    full, active = (
        partition.orbitals[:, own] for own in (partition.roles < Role.ACTIVE, partition.active)
    )
    left, _, right = np.linalg.svd(active.T @ spaces.orbitals[:, spaces.active])
    natural = active @ left @ right
    density = 2 * full @ full.T + natural * anchor.occupations @ natural.T
    density *= start.irreps[:, None] == start.irreps
    return dataclasses.replace(partition, density=density).diagonalising(-density, partition.active)


def _largest(values: Floats, count: int) -> Bools:
    return np.isin(np.arange(len(values)), np.argsort(-values, kind="stable")[:count])
