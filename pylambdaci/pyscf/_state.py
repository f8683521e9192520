"""What stands where PySCF's own solver has a CI vector."""

from __future__ import annotations

import copy
import dataclasses
import functools
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from pyscf import lib

from .._problem import full_ci_sizes
from .._results import Wavefunction
from .._runtime import Floats, InputError
from . import _dense, _hooks
from ._request import Request


@dataclasses.dataclass(frozen=True, eq=False)
class Origin:
    """The calculation that a state came from."""

    request: Request
    wavefunction: Wavefunction
    roots: tuple[int, ...]  # those with the irrep asked for. The arrays have an entry for each.
    corrections: Floats  # from the variational energies to the estimates of lambda-fci; else 0
    uncertainties: Floats | None
    when_selected: Floats  # the variational energies at the time of the corrections

    @property
    def variational(self) -> Floats:
        return self.wavefunction.energies[list(self.roots)]

    @property
    def energies(self) -> Floats:
        """What PySCF is told."""
        return self.variational + self.corrections

    def with_roots(self, places: list[int]) -> Origin:
        return Origin(
            self.request,
            self.wavefunction,
            tuple(self.roots[place] for place in places),
            self.corrections[places],
            None if self.uncertainties is None else self.uncertainties[places],
            self.when_selected[places],
        )

    def states(self, optimising: bool) -> list[State]:
        return [State(self.wavefunction, root, optimising, self) for root in self.roots]


@dataclasses.dataclass(frozen=True, eq=False)
class State(NDArrayOperatorsMixin):
    """One root of a wavefunction. Used as an array, it is PySCF's dense CI vector, if that fits."""

    wavefunction: Wavefunction
    root: int
    _optimising: bool = False
    _origin: Origin | None = dataclasses.field(default=None, repr=False)

    __eq__, __ne__, __hash__ = object.__eq__, object.__ne__, object.__hash__

    @property
    def uncertainty(self) -> float | None:
        """That of the energy which `lambda-fci` has estimated; None for the other methods."""
        origin = self._origin
        if origin is None or origin.uncertainties is None:
            return None
        return float(origin.uncertainties[origin.roots.index(self.root)])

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
        if not self._is_complete and _hooks.in_response_equations():
            raise InputError(
                "PySCF's gradient of one state of an average holds only for full CI in the active "
                "space. Raise lambda_ until nothing is left out, or take differences of energies."
            )
        return self._dense

    @functools.cached_property
    def _dense(self) -> Floats:
        size, own = self.wavefunction._space.num_orbitals, self.wavefunction._space.electrons
        for electrons in (own, self._electrons):
            _dense.require_room(size, electrons, self._megabytes)
        vector = _dense.expanded(self.wavefunction, self.root, self.wavefunction.orbitals)
        vector = _dense.lowered(vector, size, own, self._lowered)
        return np.ascontiguousarray(vector.T) if self._spins_exchanged else vector

    @property
    def _megabytes(self) -> float:
        return lib.param.MAX_MEMORY if self._origin is None else self._origin.request.megabytes

    @property
    def _lowered(self) -> int:
        return 0 if self._origin is None else self._origin.request.lowered

    @property
    def _spins_exchanged(self) -> bool:
        return self._origin is not None and self._origin.request.spins_exchanged

    @property
    def _electrons(self) -> tuple[int, int]:
        origin = self._origin
        return self.wavefunction._space.electrons if origin is None else origin.request.electrons

    @property
    def _is_smoothed(self) -> bool:
        return self._origin is not None and self._origin.request.options.smooth_lambda is not None

    @functools.cached_property
    def _is_complete(self) -> bool:
        """Whether this is full CI, which no rotation among the active orbitals changes."""
        space, irreps = self.wavefunction._space, self.wavefunction._system.orbital_irreps
        size = full_ci_sizes(irreps, *space.electrons)[space.irrep(irreps)]
        return len(space) == size and not self._is_smoothed

    def _turned(self, density: Floats) -> Floats:
        """A density of the wavefunction, over PySCF's orbitals."""
        return turned(density, self.wavefunction.orbitals)

    def _in_orbitals(self, rotation: Floats) -> State:
        """The same state for PySCF's orbitals times `rotation`."""
        old, moved = self.wavefunction, copy.copy(self.wavefunction)
        space, irreps = old._space, old._system.orbital_irreps
        orbitals = rotation.T if old.orbitals is None else rotation.T @ old.orbitals
        mixes_irreps = np.abs(orbitals[irreps[:, None] != irreps]).max(initial=0) > 1e-10
        fits = _dense.needed_bytes(len(irreps), space.electrons) <= 1e6 * self._megabytes
        if self._is_complete and fits and not mixes_irreps:
            # Full CI has the same determinants in any orbitals, so it can stand in PySCF's.
            places, roots = _dense.addresses(old), range(len(old.vectors))
            vectors = [_dense.expanded(old, root, orbitals)[places] for root in roots]
            moved.vectors, moved.orbitals = np.array(vectors), None
        else:
            moved.orbitals = orbitals
        return dataclasses.replace(self, wavefunction=moved)


def turned(tensor: Floats, rotation: Floats | None) -> Floats:
    """Apply rotation[new, old] to every index."""
    if rotation is not None:
        for _ in range(tensor.ndim):
            tensor = np.tensordot(tensor, rotation, axes=(0, 1))
    return tensor
