"""The atoms of a molecule's pi system, and the direction of the p orbital on each."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._problem import Atom
from .._runtime import Bools, Floats
from .free_atom import configuration, valence_shells

_FLAT = 0.1  # bohr: no atom of a planar molecule is further from its plane
_BONDED = 1.25  # times the sum of the covalent radii
_TRIGONAL = np.radians(345)  # the least sum of three bond angles; C60 has 348 degrees
_LINEAR = np.radians(165)


def pi_directions(atoms: Sequence[Atom]) -> dict[int, Floats]:
    """A unit vector for each atom that takes part. Empty if there is no plane.

    In a planar molecule all atoms of the p block take part. In any other, each atom has the plane
    of its own bonds, so that the system may be twisted, curved, or in several parts.
    """
    positions = np.array([atom.position for atom in atoms])
    blocks = np.array([list(configuration(atom.number))[-1].momentum for atom in atoms])
    centred = positions - positions.mean(axis=0)
    axes = np.linalg.svd(centred)[2]
    _, width, thickness = np.abs(centred @ axes.T).max(axis=0)
    if thickness < _FLAT:
        return dict.fromkeys(np.flatnonzero(blocks == 1).tolist(), axes[2]) if width > _FLAT else {}

    bonds = _bonds(atoms, positions, blocks)
    unsaturated = (blocks == 1) & (bonds.sum(axis=1) <= 3)
    planes = {
        int(atom): _own_plane(positions[bonds[atom]] - positions[atom])
        for atom in np.flatnonzero(unsaturated)
    }
    members = [
        atom
        for atom, (normal, is_flat) in planes.items()
        if is_flat and (bonds[atom] & unsaturated).any() and _lacks_a_bond(atoms[atom], bonds[atom])
    ]
    directions = {atom: planes[atom][0] for atom in members}
    # Their neighbours join with a lone pair, or with the p orbital of an end atom or a triple bond.
    for atom in members:
        for other in np.flatnonzero(bonds[atom] & unsaturated).tolist():
            if other not in directions:
                own = planes[other][0]
                directions[other] = own if own.any() else directions[atom]
                if _lacks_a_bond(atoms[other], bonds[other]):
                    members.append(other)
    return dict(sorted(directions.items()))


def _bonds(atoms: Sequence[Atom], positions: Floats, blocks: Floats) -> Bools:
    """Those to metals are left out, so that a ligand keeps its pi system."""
    radii = np.array([atom.covalent_radius for atom in atoms])
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    covalent = (blocks == 1) | np.array([atom.number == 1 for atom in atoms])
    is_close = (distances > 0) & (distances < _BONDED * (radii[:, None] + radii))
    return is_close & covalent & covalent[:, None]


def _lacks_a_bond(atom: Atom, bonds: Bools) -> bool:
    """Whether it has fewer sigma bonds than an octet allows, or is like nitrogen with three."""
    electrons = sum(configuration(atom.number)[shell] for shell in valence_shells(atom.number))
    return int(bonds.sum()) < 8 - electrons or (electrons == 5 and bonds.sum() == 3)


def _own_plane(bonds: Floats) -> tuple[Floats, bool]:
    """The normal, which is zero if the bonds span no plane, and whether the atom lies in it."""
    units = bonds / np.linalg.norm(bonds, axis=1)[:, None]
    angles = np.arccos(np.clip(units @ units.T, -1, 1))[np.triu_indices(len(units), 1)]
    if len(units) < 2 or (len(units) == 2 and angles[0] > _LINEAR):
        return np.zeros(3), False
    normal = np.cross(*units) if len(units) == 2 else np.cross(*(units[1:] - units[0]))
    return normal / np.linalg.norm(normal), len(units) == 2 or bool(angles.sum() > _TRIGONAL)
