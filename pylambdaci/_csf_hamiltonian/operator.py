"""The Hamiltonian in the basis of CSFs, in which every root has the wanted spin."""

from __future__ import annotations

import numpy as np

from .._determinants import Space
from .._hamiltonian import VECTORS_PER_PASS, Hamiltonian, Operator, pair_width
from .._integrals import PackedIntegrals
from .._problem import TUNING
from .._runtime import (
    Floats,
    Ints,
    MatrixPlanned,
    Runtime,
    even_slices,
    gathered,
    return_freed_memory,
)
from .diagonal import configuration_energies
from .layout import csf_layout, residue_layout
from .product import CsfProduct
from .residues import find_residues

_ANY_MEMORY = 10**9  # for the dense block, whose memory Davidson-Liu has counted


class _CsfOperator(Operator):
    """Of a spin-complete space. Its `diagonal` is approximate: the mean over each configuration."""

    def __init__(
        self, space: Space, integrals: PackedIntegrals, runtime: Runtime, spin_flip: bool
    ) -> None:
        self._csfs, self._placement = csf_layout(space, runtime, spin_flip=spin_flip)
        self._integrals = integrals
        self._constants, means = configuration_energies(self._csfs, integrals.diagonal())
        lowest = runtime.ranks.agree(float(means.min()))
        means -= lowest
        self._constants -= lowest
        super().__init__(runtime, means, lowest)

    @property
    def workspace_bytes(self) -> int:
        own = self._csfs.nbytes + self._placement.nbytes + self.diagonal.nbytes
        return own + super().workspace_bytes

    def principal_block(self, size: int) -> tuple[Ints, Floats]:
        csfs, alone = self._csfs, Runtime(self._runtime.threads, _ANY_MEMORY)
        chosen = np.sort(np.argsort(self.diagonal, kind="stable")[:size])
        owners = np.searchsorted(csfs.first_function, chosen, side="right") - 1
        configurations, place = np.unique(owners, return_inverse=True)
        inner = csfs.subset(configurations)
        places = inner.first_function[place] + chosen - csfs.first_function[owners]
        residues = find_residues(inner, len(self._integrals.irreps), alone)
        product = CsfProduct(
            inner, residues, self._integrals, self._constants[configurations], alone
        )
        dense = np.empty((size, size))
        for batch in even_slices(size, VECTORS_PER_PASS):
            units = np.zeros((len(places[batch]), inner.dimension))
            units[np.arange(len(units)), places[batch]] = 1.0
            product.apply(units, units)
            dense[batch] = units[:, places]
        return chosen, dense

    def expand(self, vectors: Floats) -> Floats:
        return self._placement.expand(self._csfs, vectors)

    def contract(self, vectors: Floats) -> Floats:
        return self._placement.contract(self._csfs, vectors)


class DirectCsfHamiltonian(_CsfOperator):
    """Stores only which configurations are coupled, and that in about 50 bytes a determinant."""

    def __init__(
        self, space: Space, integrals: PackedIntegrals, runtime: Runtime, *, spin_flip: bool
    ) -> None:
        super().__init__(space, integrals, runtime, spin_flip)
        with runtime.holding(super().workspace_bytes):
            residues = residue_layout(space, self._csfs, runtime)
        self._product = CsfProduct(self._csfs, residues, integrals, self._constants, runtime)

    @property
    def workspace_bytes(self) -> int:
        return self._product.workspace_bytes + super().workspace_bytes

    def _apply_own_part(self, vectors: Floats, out: Floats) -> None:
        self._product.apply(vectors, out)


class StoredCsfHamiltonian(_CsfOperator):
    """H is built between determinants, and the vectors are transformed to and from CSFs.

    Attributes:
        stored_fraction: Of the elements. The others are recomputed for each product.
    """

    stored_fraction = 0.0

    def __init__(
        self,
        space: Space,
        integrals: PackedIntegrals,
        runtime: Runtime,
        *,
        spin_flip: bool,
        precision: type = np.float64,
    ) -> None:
        super().__init__(space, integrals, runtime, spin_flip)
        self._matrix = Hamiltonian(
            space,
            integrals,
            runtime,
            spin_flip=spin_flip,
            precision=precision,
            lowest_energy=self.lowest_energy,
        )
        self._order = [gathered(array, self._matrix.determinants) for array in self._placement[:2]]
        self._places: Floats = np.empty((0, 0))

    @property
    def workspace_bytes(self) -> int:
        places = 8 * VECTORS_PER_PASS * self._csfs.num_places
        return self._matrix.workspace_bytes + places + self._csfs.nbytes

    def store(self, limit: int) -> MatrixPlanned | None:
        """Call this once."""
        plan = self._matrix.store(limit)
        assert plan is not None
        self.stored_fraction = (plan.stored_elements + 1) / (sum(plan.elements_by_rank) + 1)
        self._matrix.keep_only_elements()
        if self.dimension >= TUNING.min_size_to_trim:
            return_freed_memory()
        return plan

    def _apply_own_part(self, vectors: Floats, out: Floats) -> None:
        if self._places.shape[1] != (width := pair_width(len(vectors))):
            self._places = np.empty((0, 0))  # first let go of its memory
            self._places = np.empty((self._csfs.num_places, width))
        self._csfs.to_places(vectors, self._places)
        self._matrix.apply_in_places(self._places, *self._order)
        self._csfs.from_places(self._places, out)
