"""The CI vector that the solver returns, and the solution that it belongs to."""

from __future__ import annotations

import copy
import dataclasses
import functools
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from pyscf import lib

from .._results import Wavefunction
from .._runtime import Floats, InputError
from . import _dense, _hooks
from ._request import Request


@dataclasses.dataclass(frozen=True, eq=False)
class Solution:
    """The answer to one request: all the roots that share a wavefunction."""

    request: Request
    wavefunction: Wavefunction
    roots: tuple[int, ...]  # those with the |Lz| asked for; the arrays have an entry for each
    corrections: Floats  # from the variational energies to the estimates of lambda-fci; else 0
    uncertainties: Floats | None
    estimated_at: Floats  # the variational energies when the corrections were computed

    @property
    def variational(self) -> Floats:
        return self.wavefunction.energies[list(self.roots)]

    @property
    def energies(self) -> Floats:
        """The energies that PySCF receives."""
        return self.variational + self.corrections

    def with_roots(self, places: list[int]) -> Solution:
        return Solution(
            self.request,
            self.wavefunction,
            tuple(self.roots[place] for place in places),
            self.corrections[places],
            None if self.uncertainties is None else self.uncertainties[places],
            self.estimated_at[places],
        )

    @property
    def is_full_ci(self) -> bool:
        return State(self.wavefunction, 0, False, self)._is_full_ci


@dataclasses.dataclass(frozen=True, eq=False)
class State(NDArrayOperatorsMixin):
    """One root of a wavefunction, which stands in for PySCF's CI vector.

    Used as an array, it is the dense vector [alpha string, beta string] in PySCF's orbitals. That
    raises TooLargeError if it does not fit in the solver's `max_memory`.

    Attributes:
        wavefunction: The determinants and all roots. It has Ms = S, whatever PySCF's Ms is.
        root: Which of those roots this is, counted from 0.
    """

    wavefunction: Wavefunction
    root: int
    _from_casscf: bool = False
    _solution: Solution | None = dataclasses.field(default=None, repr=False)

    __eq__, __ne__, __hash__ = object.__eq__, object.__ne__, object.__hash__

    @property
    def uncertainty(self) -> float | None:
        """The uncertainty of the energy that `lambda-fci` estimates; None for other methods."""
        solution = self._solution
        if solution is None or solution.uncertainties is None:
            return None
        return float(solution.uncertainties[solution.roots.index(self.root)])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.array(self._vector(), dtype=dtype)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> Any:
        if any(isinstance(target, State) for target in keywords.get("out", ())):
            return NotImplemented
        arrays = [np.asarray(given) if isinstance(given, State) else given for given in inputs]
        return getattr(ufunc, method)(*arrays, **keywords)

    def __getitem__(self, index: Any) -> Any:
        return np.asarray(self)[index]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(f"A State has no attribute {name!r}.")
        return getattr(np.asarray(self), name)

    def _vector(self) -> Floats:
        if not self._is_full_ci and _hooks.in_response_equations():
            raise InputError(
                "PySCF's gradient of one state of an average holds only for full CI in the active "
                "space. Raise lambda_ until nothing is left out, or take differences of energies."
            )
        return self._dense

    @functools.cached_property
    def _dense(self) -> Floats:
        size, own = self.wavefunction._space.num_orbitals, self.wavefunction._space.electrons
        for electrons in (own, self._electrons):
            _dense.require_room(size, electrons, self._max_memory)
        vector = _dense.dense_vector(self.wavefunction, self.root, self.wavefunction.orbitals)
        vector = _dense.lower_ms(vector, size, own, self._ms_lowering)
        return np.ascontiguousarray(vector.T) if self._spins_exchanged else vector

    @property
    def _max_memory(self) -> float:
        return lib.param.MAX_MEMORY if self._solution is None else self._solution.request.max_memory

    @property
    def _ms_lowering(self) -> int:
        return 0 if self._solution is None else self._solution.request.ms_lowering

    @property
    def _spins_exchanged(self) -> bool:
        return self._solution is not None and self._solution.request.spins_exchanged

    @property
    def _electrons(self) -> tuple[int, int]:
        solution = self._solution
        return (
            self.wavefunction._space.electrons if solution is None else solution.request.electrons
        )

    @property
    def _is_smoothed(self) -> bool:
        return (
            self._solution is not None and self._solution.request.options.smooth_lambda is not None
        )

    @functools.cached_property
    def _is_full_ci(self) -> bool:
        """Whether this is full CI, which no rotation among the active orbitals changes."""
        space, irreps = self.wavefunction._space, self.wavefunction._system.orbital_irreps
        return space.is_full_ci(irreps) and not self._is_smoothed

    def _in_pyscf_orbitals(self, rdm: Floats) -> Floats:
        return transformed_indices(rdm, self.wavefunction.orbitals)

    def _in_orbitals(self, rotation: Floats) -> State:
        """The same state for PySCF's orbitals times `rotation`."""
        old, moved = self.wavefunction, copy.copy(self.wavefunction)
        space, irreps = old._space, old._system.orbital_irreps
        orbitals = rotation.T if old.orbitals is None else rotation.T @ old.orbitals
        mixes_irreps = np.abs(orbitals[irreps[:, None] != irreps]).max(initial=0) > 1e-10
        fits = _dense.needed_bytes(len(irreps), space.electrons) <= 1e6 * self._max_memory
        if self._is_full_ci and fits and not mixes_irreps:
            # Full CI has the same determinants in any orbitals, so it is expressed in PySCF's.
            places, roots = _dense.addresses(old), range(len(old.vectors))
            vectors = [_dense.dense_vector(old, root, orbitals)[places] for root in roots]
            moved.vectors, moved.orbitals = np.array(vectors), None
        else:
            moved.orbitals = orbitals
        return dataclasses.replace(self, wavefunction=moved)


def transformed_indices(tensor: Floats, rotation: Floats | None) -> Floats:
    """Apply rotation[new, old] to every index."""
    if rotation is not None:
        for _ in range(tensor.ndim):
            tensor = np.tensordot(tensor, rotation, axes=(0, 1))
    return tensor
