"""The orbitals of a run that resumes from a checkpoint."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from pylambdaci._formats import read_orbital_coefficients

from .._host import block_diagonal
from .orbitals import Orbitals

_SAME_BASIS = 1e-7  # an overlap
_SAME_LEVEL = 1e-5  # Eh


def as_in_checkpoint(orbitals: Orbitals, wavefunction: Any, path: str | None) -> Orbitals:
    """The saved orbitals, if they are these but for what an SCF leaves to rounding.

    That is how degenerate orbitals mix, and which way an open shell points. Neither changes any
    orbital's one-electron energy, whereas another state or a localisation does. Orbitals that
    differ so are kept, and the checkpoint is then refused for its integrals.
    """
    saved = read_orbital_coefficients(path) if path is not None and Path(path).exists() else None
    new = orbitals.coefficients
    if saved is None or saved.shape != new.shape:
        return orbitals
    overlap, one_body = block_diagonal(wavefunction.S()), block_diagonal(wavefunction.H())
    distortion = saved.T @ overlap @ saved - np.eye(new.shape[1])
    shifts = (one_body @ saved * saved - one_body @ new * new).sum(axis=0)
    if np.abs(distortion).max() > _SAME_BASIS or np.abs(shifts).max() > _SAME_LEVEL:
        return orbitals
    return dataclasses.replace(orbitals, coefficients=saved)
