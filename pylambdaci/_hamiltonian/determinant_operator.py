"""The Hamiltonian as an operator on vectors over determinants."""

from __future__ import annotations

import numpy as np

from .._determinants import Space
from .._integrals import PackedIntegrals
from .._problem import TUNING
from .._runtime import (
    Floats,
    Ints,
    MatrixPlanned,
    Runtime,
    aligned,
    gathered,
    over,
    return_freed_memory,
    take,
)
from .basis import make_basis
from .matrix import OffDiagonal
from .operator import Operator
from .pattern import Layout, layout_of
from .product import VECTORS_PER_PASS, Columns, collect, pair_width, spread

_LEAST_DAMPING = 1e-100  # `collect` divides by it


class Hamiltonian(Operator):
    """Among determinants, or their spin-flip combinations, in any space.

    Each rank has its own rows of the elements. Until `store` is called, they are recomputed for
    each product.

    Args:
        spin_flip: Keep to the combinations that are even under exchanging alpha and beta.
        smoothing: (Lambda_0, Lambda), to damp each off-diagonal element by f(E_I) f(E_J).
        precision: The type to which the off-diagonal elements are rounded. Sums are always double.
        lowest_energy: E_0, if it is to be other than the lowest determinant energy.
    """

    def __init__(
        self,
        space: Space,
        integrals: PackedIntegrals,
        runtime: Runtime,
        *,
        spin_flip: bool,
        smoothing: tuple[float, float] | None = None,
        precision: type = np.float64,
        lowest_energy: float | None = None,
    ) -> None:
        self._space, self._integrals = space, integrals
        layout = layout_of(space, integrals, runtime, spin_flip=spin_flip)
        self._basis = basis = layout.basis
        energies = gathered(space.energies(integrals.diagonal()), basis.sides[0].entry)
        if lowest_energy is None:
            lowest_energy = runtime.ranks.agree(float(energies.min()))
        energies -= lowest_energy
        super().__init__(runtime, energies, lowest_energy)
        scales = basis.scales()
        if smoothing is not None:
            scales *= np.maximum(smootherstep(energies, *smoothing), _LEAST_DAMPING)
        self._columns = Columns(scales, energies)
        self._matrix = OffDiagonal(layout, integrals, runtime, precision)
        self._pairs: Floats = np.empty((0, 2, 0))
        self._planned = False

    @property
    def workspace_bytes(self) -> int:
        pairs = 16 * VECTORS_PER_PASS * self.dimension
        return self._matrix.workspace_bytes + pairs + super().workspace_bytes

    @property
    def stored_bytes(self) -> int:
        return self._matrix.stored_bytes

    def store(self, limit: int) -> MatrixPlanned | None:
        """Keep elements up to `limit` bytes; the others are recomputed at every product.

        Returns None if the elements already kept can stay.
        """
        matrix, ranks = self._matrix, self._runtime.ranks
        if self._planned and all(ranks.gather(self.stored_bytes <= limit)):
            return None
        if self.dimension >= TUNING.min_size_to_trim:
            return_freed_memory()
        matrix.store(limit)
        self._planned = True
        own = matrix.num_elements, matrix.stored_elements, matrix.stored_bytes
        elements, stored, sizes = zip(*ranks.gather(own))
        return MatrixPlanned(len(self._space), self.dimension, elements, sum(stored), sum(sizes))

    def principal_block(self, size: int) -> tuple[Ints, Floats]:
        keep, basis = np.zeros(self.dimension, dtype=bool), self._basis
        keep[np.argpartition(self.diagonal, size - 1)[:size]] = True
        if not basis.spin_flip:
            keep = self._space.with_spin_flip_partners(keep)
        chosen = np.flatnonzero(keep)
        space = self._space.subset(gathered(keep, basis.sides[0].column))
        inner = Layout(make_basis(space, spin_flip=basis.spin_flip))
        alone = Runtime(self._runtime.threads, self._runtime.memory)
        dense = OffDiagonal(inner, self._integrals, alone, np.float64).dense()
        scales, energies = take(self._columns, chosen)
        return chosen, dense * np.outer(scales, scales) + np.diag(energies)

    def expand(self, vectors: Floats) -> Floats:
        return self._basis.expand(vectors)

    def contract(self, vectors: Floats) -> Floats:
        return self._basis.contract(vectors)

    @property
    def determinants(self) -> Ints:
        """One determinant of each basis vector."""
        return self._basis.sides[0].entry

    def keep_only_elements(self) -> None:
        """If all of this rank's elements are stored, free all that a product does not need."""
        if self._matrix.is_stored:
            self._matrix.keep_only_elements()
            del self._basis

    def apply_in_places(self, places: Floats, place: Ints, sign: Ints) -> None:
        """This rank's term of the product, in place. Basis vector i is sign[i] places[place[i]]."""
        self._multiply(places.T, places.T, (place, sign))

    def _apply_own_part(self, vectors: Floats, out: Floats) -> None:
        self._multiply(vectors, out, None)

    def _multiply(self, vectors: Floats, out: Floats, order: tuple[Ints, Ints] | None) -> None:
        if self._pairs.shape[2] != (width := pair_width(len(vectors))):
            self._pairs = np.empty((0, 2, 0))  # first let go of its memory
            self._pairs = aligned(self.dimension, 2, width)  # (x_i, y_i) in one cache line
        pairs, columns, is_first = self._pairs, self._columns, self._runtime.ranks.rank == 0
        spread(over(self.dimension, 2 + width), vectors, order, columns, pairs)
        self._matrix.add_product(pairs)
        collect(over(self.dimension, 2 + width), pairs, order, columns, is_first, out)


def smootherstep(energies: Floats, start: float, stop: float) -> Floats:
    """The paper's f: 1 below `start`, 0 above `stop`, with two continuous derivatives."""
    t = np.clip((stop - energies) / (stop - start), 0.0, 1.0)
    return t**3 * (10 - 15 * t + 6 * t**2)
