"""Integrals in other orbitals. Only the result is allocated whole."""

from __future__ import annotations

import functools

import numpy as np

from .._integrals import PackedIntegrals, empty_packed
from .._runtime import Floats, Ints, Threads, even_slices, in_spans

_CHUNK = 300_000  # integrals that all threads together transform at once
_LEAST_CHUNK = 40_000  # of one thread, which would otherwise spend its time in Python


def rotated(integrals: PackedIntegrals, orbitals: Floats, threads: Threads) -> PackedIntegrals:
    """Each new orbital must have the irrep of the old one in its place."""
    irreps, fourfold = integrals.irreps, integrals.is_fourfold
    one_body = orbitals.T @ integrals.one_body @ orbitals
    new = empty_packed(irreps, one_body, integrals.constant, fourfold=fourfold)
    members = {int(irrep): np.flatnonzero(irreps == irrep) for irrep in np.unique(irreps)}
    steps: dict[int, list[tuple[Ints, Floats, Floats]]] = {}
    for first, p in members.items():
        for second, q in members.items():
            if fourfold or second <= first:
                step = new.column[np.ix_(p, q)], orbitals[np.ix_(p, p)], orbitals[np.ix_(q, q)]
                steps.setdefault(first ^ second, []).append(step)
    sources, targets = ([block for _, _, block in packed.blocks()] for packed in (integrals, new))

    def transformed(rows: Floats, irrep: int) -> Floats:
        out = np.empty(rows.shape)
        for columns, left, right in steps[irrep]:
            half = rows.take(columns, axis=1).reshape(-1, len(right)) @ right
            whole = left.T @ half.reshape(len(rows), *columns.shape)
            is_triangle = irrep == 0 and not fourfold
            kept = np.flatnonzero(np.tri(len(left)) if is_triangle else np.ones(columns.shape))
            out[:, columns.take(kept)] = whole.reshape(len(rows), -1).take(kept, axis=1)
        return out

    def first_half(task: tuple[int, slice]) -> None:
        irrep, rows = task
        targets[irrep][:, rows] = transformed(sources[irrep][rows], irrep).T

    def second_half(task: tuple[int, slice]) -> None:
        irrep, rows = task
        targets[irrep][rows] = transformed(targets[irrep][rows], irrep)

    size = max(threads.task_size(_CHUNK), _LEAST_CHUNK)
    tasks = [
        (irrep, rows)
        for irrep in steps
        for rows in even_slices(len(sources[irrep]), 1 + size // len(sources[irrep]))
    ]
    threads.map(first_half, tasks)
    threads.map(second_half, tasks)
    return new


def with_irreps(integrals: PackedIntegrals, irreps: Ints) -> PackedIntegrals:
    """The same integrals, laid out for the irreps of a subgroup."""
    if np.array_equal(irreps, integrals.irreps):
        return integrals
    new = empty_packed(
        irreps, integrals.one_body, integrals.constant, fourfold=integrals.is_fourfold
    )

    def copy(p: Ints, q: Ints, block: Floats, rows: slice) -> None:
        new.two_body[new.row[p[rows], q[rows], None] + new.column[p, q]] = block[rows]

    for p, q, block in integrals.blocks():
        in_spans(functools.partial(copy, p, q, block), len(p), cost=len(p))
    return new
