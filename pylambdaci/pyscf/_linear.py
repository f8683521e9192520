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


def has_all_partners(labels: Ints) -> bool:
    paired = [label for label in labels.tolist() if momentum(label)]
    return sorted(paired) == sorted(label ^ 1 for label in paired)


def generator(one_body: Floats, two_body: Floats, labels: Ints) -> Floats:
    """The real antisymmetric A with Lz = i A[p, q] p+ q, up to its sign.

    Nothing fixes the order or the phases of the partners of an active space. But A joins only
    partner irreps, and is the one such matrix that commutes with the Hamiltonian.
    """
    size, blocks = len(labels), []
    for label in np.unique(labels).tolist():
        x, y = np.flatnonzero(labels == label), np.flatnonzero(labels == label ^ 1)
        if momentum(label) > 0:
            blocks.append((momentum(label), np.ix_(x, y)))
    result = np.zeros((size, size))
    for _, block in blocks:
        result[block] = 1
    rows, columns = np.nonzero(result)
    if not len(rows):
        return result

    # A rotation of a density must rotate its Coulomb field alike. Any general density shows that.
    density = np.cos(np.outer(*2 * [np.arange(1, size + 1)]))
    field = np.tensordot(two_body, density)
    defects = []
    for p, q in zip(rows, columns):
        turn = np.zeros((size, size))
        turn[p, q], turn[q, p] = 1, -1
        of_turned = 2 * (two_body[:, :, p] @ density[q] - two_body[:, :, q] @ density[p])
        defects.append([turn @ field - field @ turn - of_turned, turn @ one_body - one_body @ turn])
    matrix = np.reshape(defects, (len(rows), -1))
    result[rows, columns] = np.linalg.eigh(matrix @ matrix.T)[1][:, 0]
    for value, block in blocks:
        left, _, right = np.linalg.svd(result[block])
        result[block] = value * left @ right
    return result - result.T


def full_label(irrep: int, generator: Floats, rdm1: Floats, rdm2: Floats) -> int:
    """PySCF's label for a state of this irrep of D2h or C2v, by the |Lz| nearest to its <Lz^2>."""
    square = -np.sum(generator @ generator * rdm1)
    square -= np.sum(np.tensordot(rdm2, generator) * generator)
    label = irrep % LABEL_STEP
    while square > (momentum(label) ** 2 + (abs(momentum(label)) + 2) ** 2) / 2:
        label += LABEL_STEP
    return label
