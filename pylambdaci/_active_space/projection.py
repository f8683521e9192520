"""Active orbitals by projection onto atomic shells.

This is AVAS: Sayfutyarova, Sun, Chan and Knizia, J. Chem. Theory Comput. 13, 4063 (2017). The
doubly occupied and the empty orbitals are rotated apart, so the reference stays in the space.
"""

from __future__ import annotations

import numpy as np

from .._problem import TUNING
from .._runtime import Floats
from .partition import Partition

_DEPENDENT = 1e-3  # a singular value of functions that are named twice


def projector_onto(functions: Floats) -> Floats:
    vectors, values, _ = np.linalg.svd(functions, full_matrices=False)
    return vectors[:, values > _DEPENDENT] @ vectors[:, values > _DEPENDENT].T


def with_projected(partition: Partition, projector: Floats) -> Partition:
    """Also make active those orbitals that lie mostly in the projector's space."""
    rotated = partition.diagonalising(projector, partition.occupied, partition.empty)
    weights = rotated.diagonal(projector)
    undecided = rotated.occupied | rotated.empty
    least = cut_in_widest_gap(weights[undecided], TUNING.shell_weight, TUNING.shell_window)
    return rotated.with_active(undecided & (weights >= least))


def cut_in_widest_gap(values: Floats, threshold: float, window: float) -> float:
    """A cutoff that keeps all values above the threshold, and separates none that are close.

    It lies in the widest gap between the threshold and `window` times that. So a degenerate set
    stays whole even if noise has split it.
    """
    ordered = np.sort(np.append(np.maximum(values, 1e-12), [1e-12, np.inf]))
    lower, upper = ordered[:-1], ordered[1:]
    allowed = (lower < threshold) & (upper >= window * threshold)
    if not allowed.any():
        return -np.inf
    widest = int(np.argmax(np.where(allowed, np.minimum(upper, 2) / lower, 0)))
    return float((lower[widest] + min(upper[widest], 2)) / 2)
