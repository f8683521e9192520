"""Density and transition density matrices, by walking the Hamiltonian's buckets."""

from __future__ import annotations

import numpy as np

from ._bits import parity
from ._errors import TooLargeError
from ._hamiltonian.buckets import (
    Basis,
    MixedBuckets,
    RowBuckets,
    empty_mixed,
    fill_mixed,
    fill_row,
    mixed_buckets,
    row_buckets,
)
from ._hamiltonian.parts import both_holes
from ._jit import kernel
from ._memory import available_bytes, format_bytes
from ._space import Rows, Space
from ._strings import Holes
from ._threads import Threads, balanced_slices
from ._typing import Floats, Ints

_DETERMINANTS_PER_TASK = 4096
_LARGEST_COPY = 200_000_000  # bytes; a larger matrix is filled by one thread, not one copy each


def one_particle(space: Space, bra: Floats, ket: Floats, thread_count: int) -> Floats:
    """[spin, p, q] = <bra| p+ q |ket>."""
    with Threads(thread_count) as threads:
        return np.array([_same_spin(space, spin, bra, ket, 2, threads) for spin in (0, 1)])


def two_particle(
    space: Space, bra: Floats, ket: Floats, thread_count: int
) -> tuple[Floats, Floats, Floats]:
    """[p, q, r, s] = <bra| p+ r+ s q |ket>, for alpha-alpha, alpha-beta and beta-beta."""
    size = 8 * space.num_orbitals**4
    if 3 * size > available_bytes():
        raise TooLargeError(
            f"The two-particle densities of {space.num_orbitals} orbitals take "
            f"{format_bytes(3 * size)}, which this machine lacks. Correlate fewer orbitals."
        )
    with Threads(thread_count if size < _LARGEST_COPY else 1) as threads:
        alpha, beta = (_same_spin(space, spin, bra, ket, 4, threads) for spin in (0, 1))
        return alpha, _mixed(space, bra, ket, threads), beta


def _tasks(rows: Rows) -> list[slice]:
    return balanced_slices(np.diff(rows.start), _DETERMINANTS_PER_TASK)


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
    basis = Basis(np.zeros(len(space), dtype=np.uint32), ket)
    size = space.num_orbitals
    shape = (size,) * indices + (1,) * (4 - indices)

    def work(span: slice, own: tuple[RowBuckets, Floats]) -> None:
        _add_same_spin(rows, basis, bra, indices == 4, span.start, span.stop, *own)

    _, owns = threads.run(work, _tasks(rows), scratch=lambda: (row_buckets(rows), np.zeros(shape)))
    return _summed([density for _, density in owns], shape[:indices])


def _mixed(space: Space, bra: Floats, ket: Floats, threads: Threads) -> Floats:
    rows, holes, size = space.rows, both_holes(space), space.num_orbitals
    basis = Basis(np.zeros(len(space), dtype=np.uint32), ket)
    pairs = np.arange(size * size).reshape(size, size)

    def work(span: slice, own: tuple[MixedBuckets, Floats]) -> None:
        _add_mixed(rows, holes, basis, bra, pairs, span.start, span.stop, *own)

    def scratch() -> tuple[MixedBuckets, Floats]:
        return mixed_buckets(rows), np.zeros((size * size, size, size))

    _, owns = threads.run(work, _tasks(rows), scratch=scratch)
    return _summed([density for _, density in owns], (size,) * 4)


@kernel
def _add_same_spin(
    rows: Rows,
    kets: Basis,
    bra: Floats,
    pairs: bool,
    first: int,
    last: int,
    buckets: RowBuckets,
    density: Floats,
) -> None:
    """The kets' coefficients enter as their weights. Without `pairs`, fills density[:, :, 0, 0]."""
    for word in range(len(buckets.fixed)):
        buckets.fixed[word] = 0
    for spectator in range(first, last):
        count = fill_row(rows, kets, spectator, pairs, buckets)
        slot = 0
        for determinant in range(rows.start[spectator], rows.start[spectator + 1]):
            for distance in range(count if pairs else 1):
                for lower in range(count - distance):
                    own, bucket = buckets.place[slot], buckets.bucket[slot]
                    slot += 1
                    if pairs and distance == 0:
                        continue
                    p, q = buckets.first[own], buckets.second[own]
                    scale = bra[determinant] * parity(distance if pairs else lower)
                    for entry in range(buckets.start[bucket], buckets.start[bucket + 1]):
                        r, s = buckets.first[entry], buckets.second[entry]
                        value = scale * buckets.factor[entry]
                        if pairs:
                            density[p, r, q, s] += value
                            density[q, s, p, r] += value
                            density[p, s, q, r] -= value
                            density[q, r, p, s] -= value
                        else:
                            density[p, r, 0, 0] += value


@kernel
def _add_mixed(
    rows: Rows,
    holes: tuple[Holes, Holes],
    kets: Basis,
    bra: Floats,
    pairs: Ints,
    first: int,
    last: int,
    buckets: MixedBuckets,
    density: Floats,
) -> None:
    alpha_holes, beta_holes = holes
    for alpha in range(first, last):
        num_touched = fill_mixed(rows, alpha_holes, kets, pairs, alpha, False, 0, buckets)
        for determinant in range(rows.start[alpha], rows.start[alpha + 1]):
            beta = rows.string[determinant]
            for electron, r in enumerate(rows.strings.occupied[beta]):
                group = beta_holes.group[beta, electron]
                for member in range(beta_holes.start[group], beta_holes.start[group + 1]):
                    other, s = beta_holes.string[member], beta_holes.orbital[member]
                    scale = bra[determinant] * parity(electron) * beta_holes.sign[member]
                    for entry in range(buckets.span[other, 0], buckets.span[other, 1]):
                        density[buckets.pair[entry], r, s] += scale * buckets.factor[entry]
        empty_mixed(buckets, num_touched)
