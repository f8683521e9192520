"""Spin-resolved 1- and 2-RDMs as full arrays, of one state or between two."""

from __future__ import annotations

import numpy as np

from .._determinants import Rows, Space, popcount
from .._hamiltonian import (
    MixedBuckets,
    Singles,
    both_singles,
    bucket_sizes,
    compare,
    list_mixed,
    list_near,
    mixed_buckets,
    signatures,
)
from .._runtime import (
    Floats,
    Ints,
    Threads,
    TooLargeError,
    Words,
    available_bytes,
    even_slices,
    format_bytes,
    inline,
    kernel,
)

_DETERMINANTS_PER_TASK = 4096
_ALL_COPIES = 400_000_000  # bytes; each thread fills a matrix of its own, so fewer may work


def one_rdms(space: Space, bra: Floats, ket: Floats, thread_count: int) -> Floats:
    """[spin, p, q] = <bra| p+ q |ket>."""
    with Threads(thread_count) as threads:
        return np.array([_same_spin(space, spin, bra, ket, 2, threads) for spin in (0, 1)])


def averaged_rdm1(space: Space, vectors: Floats, threads: Threads, *, spin_flip: bool) -> Floats:
    """The spin-summed 1-RDM, averaged over the vectors. With `spin_flip` both spins are alike."""
    spins = [1] if spin_flip else [0, 1]
    parts = [_same_spin(space, spin, own, own, 2, threads) for spin in spins for own in vectors]
    return np.asarray(2 * np.mean(parts, axis=0))


def two_rdms(
    space: Space, bra: Floats, ket: Floats, thread_count: int
) -> tuple[Floats, Floats, Floats]:
    """[p, q, r, s] = <bra| p+ r+ s q |ket>, for alpha-alpha, alpha-beta and beta-beta."""
    size = 8 * space.num_orbitals**4
    if 3 * size > available_bytes():
        raise TooLargeError(
            f"The two-particle densities of {space.num_orbitals} orbitals take "
            f"{format_bytes(3 * size)}, which this machine lacks. Correlate fewer orbitals."
        )
    with Threads(min(thread_count, max(_ALL_COPIES // size, 1))) as threads:
        alpha, beta = (_same_spin(space, spin, bra, ket, 4, threads) for spin in (0, 1))
        return alpha, _opposite_spin(space, bra, ket, threads), beta


def _summed(copies: list[Floats], shape: tuple[int, ...]) -> Floats:
    for copy in copies[1:]:
        copies[0] += copy
    return copies[0].reshape(shape)


def _same_spin(
    space: Space, spin: int, bra: Floats, ket: Floats, indices: int, threads: Threads
) -> Floats:
    rows, order = space.transposed() if spin == 0 else (space.rows, None)
    if order is not None:
        bra, ket = bra.take(order), ket.take(order)
    shape = (space.num_orbitals,) * indices + (1,) * (4 - indices)
    signature, longest = signatures(rows), int(np.diff(rows.start).max())

    def work(span: slice, own: tuple[Ints, Floats]) -> None:
        _add_same_spin(rows, signature, bra, ket, indices == 4, span.start, span.stop, *own)

    def scratch() -> tuple[Ints, Floats]:
        return np.empty(longest, dtype=np.uint32), np.zeros(shape)

    _, owns = threads.run(work, even_slices(len(space), _DETERMINANTS_PER_TASK), scratch=scratch)
    return _summed([density for _, density in owns], shape[:indices])


def _opposite_spin(space: Space, bra: Floats, ket: Floats, threads: Threads) -> Floats:
    # The spectators are the beta strings, so that r and s are the fast indices.
    (rows, order), singles, size = space.transposed(), both_singles(space)[::-1], space.num_orbitals
    bra, sizes = bra.take(order), bucket_sizes(rows, singles)
    pairs = np.arange(size * size).reshape(size, size)
    index = pairs * size**2, pairs

    def work(span: slice, own: tuple[MixedBuckets, Floats]) -> None:
        _add_opposite_spin(rows, singles, order, bra, ket, index, span.start, span.stop, *own)

    def scratch() -> tuple[MixedBuckets, Floats]:
        return mixed_buckets(sizes), np.zeros(size**4)

    tasks = even_slices(len(space), _DETERMINANTS_PER_TASK)
    _, owns = threads.run(work, tasks, scratch=scratch)
    return _summed([density for _, density in owns], (size,) * 4)


@kernel
def _add_opposite_spin(
    rows: Rows,
    singles: tuple[Singles, Singles],
    order: Ints,
    bra: Floats,
    ket: Floats,
    index: tuple[Ints, Ints],
    first: int,
    last: int,
    buckets: MixedBuckets,
    density: Floats,
) -> None:
    """density[index[0][p, q] + index[1][r, s]] += <bra| p+ r+ s q |ket>, for a range of bras.

    r and s have the spin of the spectators. bra is in the order of the rows, and ket[order] too.
    """
    found = buckets.found
    for left in range(first, last):
        for right in range(list_mixed(rows, singles, order, index, left, False, False, buckets)):
            term = found.factor[right] * bra[left] * ket[found.column[right]]
            density[found.position[right]] += term


@inline
def _add_double(density: Floats, p: int, q: int, r: int, s: int, value: float) -> None:
    """<p+ q+ s r> = value, with the three elements that antisymmetry ties to it."""
    density[p, r, q, s] += value
    density[q, s, p, r] += value
    density[p, s, q, r] -= value
    density[q, r, p, s] -= value


@inline
def _add_single(density: Floats, pairs: bool, p: int, r: int, others: Ints, value: float) -> None:
    """<p+ r> = value. In the two-particle density, each other electron goes with it."""
    if not pairs:
        density[p, r, 0, 0] += value
        return
    for k in others:
        if k != p and k != r:
            _add_double(density, p, k, r, k, value)


@kernel
def _add_same_spin(
    rows: Rows,
    signature: Words,
    bra: Floats,
    ket: Floats,
    pairs: bool,
    first: int,
    last: int,
    found: Ints,
    density: Floats,
) -> None:
    """density[p, q, r, s] += <bra| p+ r+ s q |ket> of one spin, for the determinants in the range.

    Without `pairs`, density[p, q, 0, 0] += <bra| p+ q |ket>. bra, ket and signature are
    [determinant], and found is scratch as long as a row.
    """
    for left in range(first, last):
        string = rows.string[left]
        occupied = rows.strings.occupied[string]
        for position, p in enumerate(occupied):
            _add_single(density, pairs, p, p, occupied[:position], bra[left] * ket[left])
        end = rows.start[rows.spectator[left] + 1]
        for right in found[: list_near(signature, left, end, found)]:
            if not pairs and popcount(signature[left] ^ signature[right]) > 2:
                continue
            rank, p, q, r, s, sign = compare(rows, signature, left, right)
            forward, backward = sign * bra[left] * ket[right], sign * bra[right] * ket[left]
            if rank == 1:
                _add_single(density, pairs, p, r, occupied, forward)
                _add_single(density, pairs, r, p, occupied, backward)
            elif rank == 2 and pairs:
                _add_double(density, p, q, r, s, forward)
                _add_double(density, r, s, p, q, backward)
