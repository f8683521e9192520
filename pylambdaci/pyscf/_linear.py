"""Angular momentum about the axis of a linear molecule, which D2h and C2v do not resolve.

PySCF's label for an irrep ends in that of D2h or C2v, and its tens count |Lz| in steps of two.
"""

from __future__ import annotations

import numpy as np
from pyscf.symm.basis import linearmole_irrep2momentum

from .._runtime import Floats, Ints

LABEL_STEP = 10


def momentum(label: int) -> int:
    """|Lz|, negative for the y component of a pair."""
    return int(linearmole_irrep2momentum(label))


def has_all_partners(orbsym: Ints) -> bool:
    paired = [label for label in orbsym.tolist() if momentum(label)]
    return sorted(paired) == sorted(label ^ 1 for label in paired)


def lz_matrix(one_body: Floats, two_body: Floats, orbsym: Ints) -> Floats:
    """The real antisymmetric A with Lz = i A[p, q] p+ q, up to its sign.

    The order and the phases of the degenerate orbitals in an active space are arbitrary. But A
    couples only x and y components, and is the only such matrix that commutes with H.
    """
    size, blocks = len(orbsym), []
    for label in np.unique(orbsym).tolist():
        x, y = np.flatnonzero(orbsym == label), np.flatnonzero(orbsym == label ^ 1)
        if momentum(label) > 0:
            blocks.append((momentum(label), np.ix_(x, y)))
    result = np.zeros((size, size))
    for _, block in blocks:
        result[block] = 1
    rows, columns = np.nonzero(result)
    if not len(rows):
        return result

    # A commutes with H if rotating an arbitrary density rotates its Coulomb matrix in the same way.
    density = np.cos(np.outer(*2 * [np.arange(1, size + 1)]))
    field = np.tensordot(two_body, density)
    defects = []
    for p, q in zip(rows, columns):
        rotation = np.zeros((size, size))
        rotation[p, q], rotation[q, p] = 1, -1
        rotated_field = 2 * (two_body[:, :, p] @ density[q] - two_body[:, :, q] @ density[p])
        two_electron = rotation @ field - field @ rotation - rotated_field
        defects.append([two_electron, rotation @ one_body - one_body @ rotation])
    matrix = np.reshape(defects, (len(rows), -1))
    result[rows, columns] = np.linalg.eigh(matrix @ matrix.T)[1][:, 0]
    for value, block in blocks:
        left, _, right = np.linalg.svd(result[block])
        result[block] = value * left @ right
    return result - result.T


def full_label(irrep: int, lz: Floats, rdm1: Floats, rdm2: Floats) -> int:
    """PySCF's label for a state of this irrep of D2h or C2v, by the |Lz| nearest to its <Lz^2>."""
    square = -np.sum(lz @ lz * rdm1)
    square -= np.sum(np.tensordot(rdm2, lz) * lz)
    label = irrep % LABEL_STEP
    while square > (momentum(label) ** 2 + (abs(momentum(label)) + 2) ** 2) / 2:
        label += LABEL_STEP
    return label
