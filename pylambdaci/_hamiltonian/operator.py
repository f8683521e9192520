"""The Hamiltonian as an operator on vectors."""

from __future__ import annotations

import numpy as np

from .._determinants import Space
from .._integrals import PackedIntegrals
from .._problem import TUNING
from .._runtime import (
    Floats,
    Ints,
    MatrixPlanned,
    Ranks,
    Runtime,
    even_slices,
    gathered,
    in_spans,
    part,
    return_freed_memory,
    take,
)
from .basis import make_basis
from .matrix import OffDiagonal
from .pattern import Layout, layout_of
from .product import VECTORS_PER_PASS, Columns, collect, make_pairs, pair_width, spread

_LEAST_DAMPING = 1e-100  # `collect` divides by it


class Hamiltonian:
    """H - E_0 in an orthonormal basis, where E_0 is the lowest determinant energy.

    Each rank has its own rows of the elements. Until `store` is called, they are recomputed for
    each product.

    Args:
        spin_flip: Keep to the combinations that are even under exchanging alpha and beta.
        smoothing: (Lambda_0, Lambda), to damp each off-diagonal element by f(E_I) f(E_J).
        precision: The type to which the off-diagonal elements are rounded. Sums are always double.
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
    ) -> None:
        self._space, self._integrals, self._runtime = space, integrals, runtime
        layout = layout_of(space, integrals, runtime, spin_flip=spin_flip)
        self._basis = basis = layout.basis
        energies = gathered(space.energies(integrals.diagonal()), basis.sides[0].entry)
        self.lowest_energy = runtime.ranks.agree(float(energies.min()))
        energies -= self.lowest_energy
        self.diagonal, self.dimension, scales = energies, basis.dimension, basis.scales()
        if smoothing is not None:
            scales *= np.maximum(smootherstep(energies, *smoothing), _LEAST_DAMPING)
        self._columns = Columns(np.arange(basis.dimension, dtype=np.uint32), scales, energies)
        self._matrix = OffDiagonal(layout, integrals, runtime, precision)
        self._pairs: Floats = np.empty((0, 2, 0))
        self._planned = False

    @property
    def vector_ranks(self) -> Ranks:
        """The ranks among which the vectors are divided. Each rank keeps short ones whole."""
        return self._runtime.ranks if self.dimension >= TUNING.min_divided_vector else Ranks()

    @property
    def share(self) -> slice:
        """This rank's part of a vector."""
        return self.vector_ranks.share_of(self.dimension)

    @property
    def workspace_bytes(self) -> int:
        """What a product takes beside the stored elements and the caller's vectors."""
        whole = 2 * self._basis.dimension + self.dimension * (self.vector_ranks.size > 1)
        return self._matrix.workspace_bytes + 8 * VECTORS_PER_PASS * whole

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

    def apply(self, vectors: Floats, out: Floats) -> None:
        """out[k] = (H - E_0) vectors[k], for whole vectors."""
        for batch in even_slices(len(vectors), VECTORS_PER_PASS):
            self._apply_own_rows(vectors[batch], out[batch])
            self._runtime.ranks.sum_in_place(out[batch])

    def apply_to_shares(self, vectors: Floats, out: Floats) -> None:
        """The same, where each rank gives and gets only its `share` of the vectors."""
        ranks = self.vector_ranks
        if ranks.size == 1:
            self.apply(vectors, out)
            return
        for batch in even_slices(len(vectors), VECTORS_PER_PASS):
            whole = ranks.join_shares(vectors[batch], self.dimension)
            self._apply_own_rows(whole, whole)
            ranks.sum_shares(whole, out[batch])

    def times(self, vectors: Floats) -> Floats:
        """`apply` into a new array, for one vector or for several as [k, dimension]."""
        images = np.empty(vectors.shape)
        self.apply(np.ascontiguousarray(np.atleast_2d(vectors)), np.atleast_2d(images))
        return images

    def principal_block(self, size: int) -> tuple[Ints, Floats]:
        """About `size` basis vectors of lowest energy, and the dense matrix between them."""
        keep, basis = np.zeros(self.dimension, dtype=bool), self._basis
        keep[np.argpartition(self.diagonal, size - 1)[:size]] = True
        if not basis.spin_flip:
            keep = self._space.with_spin_flip_partners(keep)
        chosen = np.flatnonzero(keep)
        space = self._space.subset(gathered(keep, basis.sides[0].column))
        inner = Layout(make_basis(space, spin_flip=basis.spin_flip))
        alone = Runtime(self._runtime.threads, self._runtime.memory)
        dense = OffDiagonal(inner, self._integrals, alone, np.float64).dense()
        _, scales, energies = take(self._columns, chosen)
        return chosen, dense * np.outer(scales, scales) + np.diag(energies)

    def expand(self, vectors: Floats) -> Floats:
        """Coefficients of the determinants, from coefficients in the basis."""
        return self._basis.expand(vectors)

    def contract(self, vectors: Floats) -> Floats:
        """The transpose of `expand`."""
        return self._basis.contract(vectors)

    def _apply_own_rows(self, vectors: Floats, out: Floats) -> None:
        """The part of the product that this rank's rows give. `out` may be `vectors`."""
        if self._pairs.shape[2] != (width := pair_width(len(vectors))):
            self._pairs = np.empty((0, 2, 0))  # first let go of its memory
            self._pairs = make_pairs(self._basis.dimension, width)
        self._spread(vectors, self._pairs)
        self._matrix.add_product(self._pairs)
        self._collect(self._pairs, self._runtime.ranks.rank == 0, out)

    def _spread(self, vectors: Floats, pairs: Floats) -> None:
        def work(span: slice) -> None:
            spread(vectors, span.start, part(self._columns, span), pairs)

        in_spans(work, self.dimension)

    def _collect(self, pairs: Floats, diagonal: bool, out: Floats) -> None:
        def work(span: slice) -> None:
            collect(pairs, part(self._columns, span), diagonal, span.start, out)

        in_spans(work, self.dimension)


def smootherstep(energies: Floats, start: float, stop: float) -> Floats:
    """The paper's f: 1 below `start`, 0 above `stop`, with two continuous derivatives."""
    t = np.clip((stop - energies) / (stop - start), 0.0, 1.0)
    return t**3 * (10 - 15 * t + 6 * t**2)
