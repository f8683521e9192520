"""The expectation value of a factorised three-body operator, without the whole 3-RDM.

The 3-RDM is made one slice at a time, for one pair of its six indices. Each slice is contracted
with the operator at once, and only the operator's elements that meet a nonzero one are computed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._determinants import Holes, Rows, Space, grouped, one_electron_holes
from .._runtime import Floats, Ints, Runtime, TooLargeError, format_bytes, inline, kernel
from .three_body_slices import Slice, Terms, add_mixed_spin, add_same_spin

_MOST_ORBITALS = 64
_ROUNDING = 1e-13  # a relative size that is taken for the rounding error of a zero
_BYTES_PER_HOLE = 80  # at the peak of `one_electron_holes`


class _Factors(NamedTuple):
    """left[p, r, s, :size] and right[q, t, u, :size], over the k that their irrep allows."""

    left: Floats
    right: Floats
    size: Ints  # [p, r, s]


class _Pairs(NamedTuple):
    """The pairs of orbitals low < high, sorted by their irrep."""

    low: Ints
    high: Ints
    irrep: Ints
    start: Ints  # [irrep + 1]


def three_body_expectations(
    space: Space,
    vectors: Floats,
    left: Floats,
    right: Floats,
    runtime: Runtime,
    irreps: Ints | None = None,
) -> Floats:
    """<W> for each vector, with W = sum left[k, p, r, s] right[k, q, t, u] p+ r+ t+ u s q.

    The sum runs over all indices, and over one spin for each of p and q, r and s, and t and u.
    The result does not depend on the number of threads or ranks.

    Args:
        space: The determinants.
        vectors: [vector, determinant]. They are not normalised here.
        left: [k, p, r, s].
        right: [k, q, t, u].
        runtime: Threads, ranks and memory.
        irreps: Those of the orbitals, if all determinants have one irrep. They only save time.

    Returns:
        [vector].

    Raises:
        TooLargeError: If there are over 64 orbitals, or the memory is too small.
    """
    size = space.num_orbitals
    if not len(left) or sum(space.electrons) < 3 or size < 2:
        return np.zeros(len(vectors))
    require_three_body_size(size)
    irreps = np.zeros(size, dtype=np.int64) if irreps is None else irreps.astype(np.int64)
    assert np.ptp(space.irreps(irreps)) == 0, "the determinants differ in their irrep"
    pairs, triples = _sorted_pairs(irreps), irreps[:, None, None] ^ irreps[:, None] ^ irreps
    allowed = runtime.ranks.agree(_allowed_by_irrep(left, right, triples))
    width, longest = int(np.diff(pairs.start).max()), _longest_row(space)
    row, column = np.zeros((2, size, size), dtype=np.int64)
    places = np.arange(len(pairs.low))
    row[pairs.low, pairs.high] = places * width
    column[pairs.low, pairs.high] = places - pairs.start[pairs.irrep]

    own_bytes = 8 * len(vectors) * (len(places) * width + 2 * longest) + 20 * longest
    shared_bytes = 16 * size**3 * max(map(len, allowed)) + len(space) * (32 + 24 * len(vectors))
    shared_bytes += _BYTES_PER_HOLE * (space.alpha.occupied.size + space.beta.occupied.size)
    if runtime.ranks.agree(shared_bytes + own_bytes > runtime.free_bytes):
        raise TooLargeError(
            f"The three-body term needs {format_bytes(shared_bytes + own_bytes)}, and "
            f"{format_bytes(max(runtime.free_bytes, 0))} is free. Give more memory, or choose a "
            "smaller active space."
        )
    factors = _packed(left, right, triples, allowed)
    sides = _sides(space, vectors, runtime)

    def scratch() -> Slice:
        bra, ket = (
            Terms(np.empty(longest, dtype=np.uint64), np.empty((longest, len(vectors))))
            for _ in range(2)
        )
        density = np.zeros((len(places) * width, len(vectors)))
        return Slice(density, row, column, np.empty(longest, dtype=np.uint32), bra, ket)

    tasks = [(u + gap, u) for gap in range(size) for u in range(size - gap)]  # the longest first
    values = np.zeros((len(tasks), len(vectors)))

    def work(task: int, own: Slice) -> None:
        t, u = tasks[task]
        irrep = int(irreps[t] ^ irreps[u])
        for rows, holes, terms in sides:
            add_mixed_spin(rows, holes, terms, t, u, own)
        _contract(own.density, pairs, factors, t, u, irrep, False, values[task])
        for rows, _, terms in sides:
            add_same_spin(rows, terms, t, u, own)
        _contract(own.density, pairs, factors, t, u, irrep, True, values[task])

    runtime.threads.run(
        work,
        runtime.ranks.share(range(len(tasks))),
        scratch=scratch,
        label="Three-body term",
        most_threads=(runtime.free_bytes - shared_bytes) // own_bytes,
    )
    runtime.ranks.sum_in_place(values)
    return values.sum(axis=0) * (2 / len(sides))


def require_three_body_size(num_orbitals: int) -> None:
    """Raises TooLargeError unless a string of these orbitals fits in one word."""
    if num_orbitals > _MOST_ORBITALS:
        raise TooLargeError(
            f"The three-body term is limited to {_MOST_ORBITALS} active orbitals, and there are "
            f"{num_orbitals}. Choose a smaller active space."
        )


def _sorted_pairs(irreps: Ints) -> _Pairs:
    high, low = np.tril_indices(len(irreps), -1)
    products = irreps[low] ^ irreps[high]
    start, order = grouped(products, 1 << int(irreps.max()).bit_length())
    return _Pairs(low[order], high[order], products[order], start)


def _longest_row(space: Space) -> int:
    return max(int(np.bincount(index).max()) for index in (space.alpha_index, space.beta_index))


def _allowed_by_irrep(left: Floats, right: Floats, triples: Ints) -> list[Ints]:
    """For each irrep of three orbitals, the k at which neither factor vanishes."""
    norms = [
        np.array([np.bincount(triples.ravel(), part.ravel() ** 2) for part in factor]) ** 0.5
        for factor in (left, right)
    ]
    bounds = norms[0] * norms[1]
    return [np.flatnonzero(~(bound < _ROUNDING * bounds.max())) for bound in bounds.T]


def _packed(left: Floats, right: Floats, triples: Ints, allowed: list[Ints]) -> _Factors:
    counts = np.array([len(own) for own in allowed])
    packed = np.zeros((2, *triples.shape, counts.max()))
    for irrep, own in enumerate(allowed):
        for p, matches in enumerate(triples == irrep):
            for factor, target in zip((left, right), packed):
                target[p, matches, : len(own)] = factor[own, p][:, matches].T
    return _Factors(packed[0], packed[1], counts[triples])


def _sides(space: Space, vectors: Floats, runtime: Runtime) -> list[tuple[Rows, Holes, Terms]]:
    """The determinants by rows of each spin. With spin-flip symmetry, both would give the same."""

    def side(rows: Rows, coefficients: Floats) -> tuple[Rows, Holes, Terms]:
        words = rows.strings.words[:, 0].take(rows.string)
        terms = Terms(words, np.ascontiguousarray(coefficients.T))
        return rows, one_electron_holes(rows.spectators), terms

    transposed, order = space.transposed()
    flipped = vectors.take(order, axis=1)
    is_symmetric = space.has_spin_flip and all(
        min(np.abs(own - other).max(), np.abs(own + other).max()) <= _ROUNDING * np.abs(own).max()
        for own, other in zip(vectors, flipped)
    )
    if runtime.ranks.agree(is_symmetric):
        return [side(space.rows, vectors)]
    return [side(space.rows, vectors), side(transposed, flipped)]


@inline
def _dot(factors: _Factors, p: int, q: int, r: int, s: int, t: int, u: int) -> float:
    """The coefficient of p+ r+ t+ u s q in W."""
    left, right, total = factors.left[p, r, s], factors.right[q, t, u], 0.0
    for k in range(np.uint64(factors.size[p, r, s])):
        total += left[k] * right[k]
    return total


@inline
def _symmetrised(factors: _Factors, p: int, q: int, r: int, s: int, t: int, u: int) -> float:
    """That in W plus its transpose, summed over the six orders of the three electrons."""
    total = 0.0
    for _ in range(3):
        total += _dot(factors, p, q, r, s, t, u) + _dot(factors, p, q, t, u, r, s)
        total += _dot(factors, q, p, s, r, u, t) + _dot(factors, q, p, u, t, s, r)
        p, q, r, s, t, u = r, s, t, u, p, q
    return total


@kernel
def _contract(
    density: Floats,
    pairs: _Pairs,
    factors: _Factors,
    t: int,
    u: int,
    irrep: int,
    same_spin: bool,
    out: Floats,
) -> None:
    """out[vector] += sum density[p r q s, vector] <t p r| W + transpose |u q s>, and empty density.

    `irrep` is that of t times u.
    """
    width = len(density) // len(pairs.low)
    for bra in range(len(pairs.low)):
        p, r, block = pairs.high[bra], pairs.low[bra], pairs.irrep[bra] ^ irrep
        for ket in range(pairs.start[block], pairs.start[block + 1]):
            place, is_used = np.uint64(bra * width + ket - pairs.start[block]), False
            for vector in range(len(out)):
                is_used |= density[place, vector] != 0
            if not is_used:
                continue
            q, s, last, element = pairs.high[ket], pairs.low[ket], u, 0.0
            for exchange in range(6 if same_spin else 2):
                element += (1 - 2 * (exchange & 1)) * _symmetrised(factors, p, q, r, s, t, last)
                q, s, last = (q, last, s) if exchange & 1 else (s, q, last)
            for vector in range(len(out)):
                out[vector] += element * density[place, vector]
                density[place, vector] = 0.0
