"""What Davidson-Liu needs of a Hamiltonian, and how MPI ranks share its vectors."""

from __future__ import annotations

import abc

import numpy as np

from .._problem import TUNING
from .._runtime import Floats, Ints, MatrixPlanned, Ranks, Runtime, even_slices
from .product import VECTORS_PER_PASS


class Operator(abc.ABC):
    """H - E_0 in an orthonormal basis, where E_0 is the lowest energy on the diagonal."""

    def __init__(self, runtime: Runtime, diagonal: Floats, lowest_energy: float) -> None:
        self._runtime, self.diagonal, self.lowest_energy = runtime, diagonal, lowest_energy
        self.dimension = len(diagonal)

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
        """What it takes beside any stored elements and the caller's vectors."""
        return 8 * VECTORS_PER_PASS * self.dimension * (self.vector_ranks.size > 1)

    def store(self, limit: int) -> MatrixPlanned | None:
        """Keep elements up to `limit` bytes, if that is of use. Returns None if nothing changes."""
        return None

    def apply(self, vectors: Floats, out: Floats) -> None:
        """out[k] = (H - E_0) vectors[k], for whole vectors."""
        for batch in even_slices(len(vectors), VECTORS_PER_PASS):
            self._apply_own_part(vectors[batch], out[batch])
            self._runtime.ranks.sum_in_place(out[batch])

    def apply_to_shares(self, vectors: Floats, out: Floats) -> None:
        """The same, where each rank gives and gets only its `share` of the vectors."""
        ranks = self.vector_ranks
        if ranks.size == 1:
            self.apply(vectors, out)
            return
        for batch in even_slices(len(vectors), VECTORS_PER_PASS):
            whole = ranks.join_shares(vectors[batch], self.dimension)
            self._apply_own_part(whole, whole)
            ranks.sum_shares(whole, out[batch])

    def times(self, vectors: Floats) -> Floats:
        """`apply` into a new array, for one vector or for several as [k, dimension]."""
        images = np.empty(vectors.shape)
        self.apply(np.ascontiguousarray(np.atleast_2d(vectors)), np.atleast_2d(images))
        return images

    @abc.abstractmethod
    def principal_block(self, size: int) -> tuple[Ints, Floats]:
        """About `size` basis vectors of lowest energy, and the dense matrix between them."""

    @abc.abstractmethod
    def expand(self, vectors: Floats) -> Floats:
        """Coefficients of the determinants, from coefficients in the basis."""

    @abc.abstractmethod
    def contract(self, vectors: Floats) -> Floats:
        """The transpose of `expand`."""

    @abc.abstractmethod
    def _apply_own_part(self, vectors: Floats, out: Floats) -> None:
        """This rank's term of the product, for one pass of vectors. `out` may be `vectors`."""
