"""What a space will cost in memory, known before anything is allocated for it."""

from __future__ import annotations

from .._determinants import Space, num_words
from .._hamiltonian import VECTORS_PER_PASS, WORKSPACE_SHARE, row_buffer_bytes
from .._integrals import packed_bytes
from .._problem import TUNING, Options, Sector, System
from .._runtime import Runtime
from .davidson import block_bytes, most_tracked, subspace_range

# Determinants are indexed with 32 bits, and their spin-flip partners are listed beside them.
_MOST_DETERMINANTS = 2**31 - 1
# The space, its basis and its diagonal.
_INDEX_BYTES = 64
# The scratch of one thread in building H, apart from what grows with the space.
_LEAST_WORKSPACE = 300_000


def uses_spin_flip(sector: Sector) -> bool:
    """Singlets are solved among the combinations that are even in alpha and beta."""
    return sector.num_alpha == sector.num_beta and not sector.any_spin


def vector_bytes(num_roots: int, subspace_size: int) -> int:
    """What Davidson-Liu holds for each basis vector in a rank's share: V, HV and residuals."""
    return 8 * (2 * subspace_size + 2 * most_tracked(num_roots))


def index_bytes(space: Space) -> int:
    """The memory of the arrays that describe a space, its tables of `Holes` among them."""
    tables = (space.alpha,) if space.has_spin_flip else (space.alpha, space.beta)
    # Finding the holes takes more, for a moment, than keeping them.
    holes = sum(80 * strings.occupied.size for strings in tables)
    return space.nbytes + holes + _INDEX_BYTES * len(space)


class Budget:
    """The least memory in which a space can be solved: no stored H, and the smallest subspace.

    It does not depend on the threads, of which fewer build H if their scratch would not fit.
    """

    def __init__(self, system: System, sector: Sector, options: Options, runtime: Runtime) -> None:
        self.limit, self._free = runtime.memory, runtime.free_bytes
        self._irreps, self.options = system.orbital_irreps, options
        self._is_fourfold = system.has_fourfold_integrals
        self._roots, roots, ranks = options.num_roots, options.num_roots, runtime.ranks.size
        # In a product, each rank holds whole vectors and their sums, and once more to send them.
        vectors = 8 * VECTORS_PER_PASS * (2 + (ranks > 1))
        vectors += vector_bytes(roots, subspace_range(roots)[0]) // ranks
        self._vector_bytes = vectors // (2 if uses_spin_flip(sector) else 1) + 16 * roots
        each = _INDEX_BYTES + 8 + self._vector_bytes
        self.most_determinants = min(int(0.9 * self._free) // each, _MOST_DETERMINANTS)
        string_bytes = 32 * num_words(system.num_orbitals) + 6 * sector.num_alpha + 110
        self.most_strings = min(self._free // string_bytes, TUNING.max_search_strings)

    def bytes_for_count(self, count: float) -> float:
        return count * self.limit / max(self.most_determinants, 1)

    def fits_count(self, count: int) -> bool:
        """For a space that is not yet known, and so without its integrals and workspace."""
        solver = (_INDEX_BYTES + self._vector_bytes) * count + block_bytes(count, self._roots)
        return solver <= 0.9 * self._free

    def fits(self, space: Space) -> bool:
        integrals = packed_bytes(
            self._irreps[space.occupied_orbitals()], fourfold=self._is_fourfold
        )
        free = self._free - integrals - index_bytes(space)
        workspace = max(WORKSPACE_SHARE * free, _LEAST_WORKSPACE + row_buffer_bytes(len(space)))
        solver = self._vector_bytes * len(space) + block_bytes(len(space), self._roots)
        return workspace + solver <= 0.95 * free
