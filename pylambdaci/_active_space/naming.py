"""Naming an orbital by its main atomic shells."""

from __future__ import annotations

import numpy as np

from .._problem import Molecule, Subshell
from .._runtime import Floats
from .atomic_shells import shell_functions
from .free_atom import configuration, valence_shells

_LEAST_WEIGHT = 0.15
_MOST_SHELLS = 3
# Diffuse functions on hydrogen hold a Rydberg orbital too, but it is named for a heavier atom.
_HYDROGEN = 0.7
_DEPENDENT = 1e-3  # a singular value below which functions are linearly dependent


class AtomicShells:
    """The occupied and valence shells of the free atoms, orthogonalised as Lowdin does.

    What they leave of an orbital is put down to the next shell of the one atom and angular momentum
    that hold most of it, as 3s for a Rydberg orbital. Atoms with the same label count together.
    The molecule must be given over all its orbitals, the frozen ones included.
    """

    def __init__(self, molecule: Molecule) -> None:
        from scipy.linalg import orth  # slow to import

        names, columns, further = [], [], []
        for atom in molecule.atoms:
            shells = sorted({*configuration(atom.number), *valence_shells(atom.number)})
            for shell in shells:
                if (functions := shell_functions(atom, shell)) is not None:
                    names += [f"{atom.label} {shell}"] * functions.shape[1]
                    columns.append(functions)
            for momentum in sorted({shell.momentum for shell in atom.basis}):
                n = max((s.n for s in shells if s.momentum == momentum), default=momentum) + 1
                own = np.hstack([s.overlaps for s in atom.basis if s.momentum == momentum])
                preference = _HYDROGEN if atom.number == 1 else 1.0
                further.append((f"{atom.label} {Subshell(n, momentum)}", own, preference))
        functions = np.hstack(columns)
        left, values, right = np.linalg.svd(functions, full_matrices=False)
        span = left[:, values > _DEPENDENT]
        self._names, self._functions = np.array(names), span @ right[values > _DEPENDENT]
        self._further = [
            (name, preference * orth(own - span @ (span.T @ own), _DEPENDENT))
            for name, own, preference in further
        ]

    def of(self, orbital: Floats) -> dict[str, float]:
        """The largest weights in a normalised orbital, which is over the given orbitals."""
        squares = (orbital @ self._functions) ** 2
        weights = {str(name): float(squares[self._names == name].sum()) for name in self._names}
        outer, _ = max(self._further, key=lambda shell: np.linalg.norm(orbital @ shell[1]).round(6))
        weights[outer] = weights.get(outer, 0.0) + 1 - float(squares.sum())
        names = sorted(weights, key=lambda name: -round(weights[name], 6))[:_MOST_SHELLS]
        return {
            name: weights[name]
            for name in names
            if weights[name] >= _LEAST_WEIGHT or name == names[0]
        }
