"""The genealogical spin functions with S = Ms, over the arrangements of a configuration.

An arrangement has one bit for each unpaired electron, which is set for alpha spin, and they are
numbered in ascending order. With `spin_flip` only the first half is kept, and each stands for its
normalised combination with the complement. Electrons are in the order of their orbitals.
"""

from __future__ import annotations

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from .._problem import TUNING
from .._runtime import Floats, Ints, inline

_TERM = np.dtype([("value", "f8"), ("row", "u4"), ("column", "u4")])
_Step = tuple[Floats, Ints, Ints, int]  # a sparse matrix: values, rows, columns, and its width


class SpinFunctions(NamedTuple):
    """For each number of unpaired electrons: one dense matrix, or else a chain of sparse steps."""

    num_arrangements: Ints  # [unpaired], as are the next two
    num_functions: Ints
    dense_start: Ints
    dense: Floats  # each matrix is [function, arrangement]
    first_step: Ints  # [unpaired + 1]
    step_size: Ints  # [step, 2]: its rows, on the side of the arrangements, and its columns
    first_term: Ints  # [step + 1]
    terms: np.ndarray
    longest: int  # of the vectors on the way


def count_arrangements(unpaired: int, excess: int) -> int:
    """Of so many electrons, of which `excess` more have alpha spin than beta."""
    is_possible = abs(excess) <= unpaired and (unpaired + excess) % 2 == 0
    return math.comb(unpaired, (unpaired + excess) // 2) if is_possible else 0


@functools.lru_cache(maxsize=16)
def spin_functions(counts: tuple[int, ...], excess: int, spin_flip: bool) -> SpinFunctions:
    """For these numbers of unpaired electrons."""
    sizes = np.zeros((2, max(counts) + 1), dtype=np.int64)
    matrices: list[Floats] = [np.empty(0)] * sizes.shape[1]
    chains: list[list[_Step]] = [[]] * sizes.shape[1]
    for unpaired in counts:
        steps = _chain(unpaired, excess, spin_flip)
        sizes[:, unpaired] = steps[0][3], steps[-1][3]
        if unpaired > TUNING.max_dense_unpaired:
            chains[unpaired] = steps
        else:
            matrices[unpaired] = _dense(unpaired, excess, spin_flip)
    steps = list(itertools.chain(*chains))
    shapes = [(chain[max(k - 1, 0)][3], own[3]) for chain in chains for k, own in enumerate(chain)]
    terms = np.empty(sum(len(step[0]) for step in steps), dtype=_TERM)
    for name, parts in zip(("value", "row", "column"), zip(*steps)):
        terms[name] = np.concatenate(parts)
    return SpinFunctions(
        sizes[0],
        sizes[1],
        np.cumsum([0, *map(len, matrices)]),
        np.concatenate(matrices),
        np.cumsum([0, *map(len, chains)]),
        np.array(shapes, dtype=np.int64).reshape(-1, 2),
        np.cumsum([0, *(len(step[0]) for step in steps)]),
        terms,
        max([int(sizes.max()), *(step[3] for step in steps)]),
    )


@functools.lru_cache(maxsize=32)
def _chain(unpaired: int, excess: int, spin_flip: bool) -> list[_Step]:
    """Couple one electron after another, by the Clebsch-Gordan coefficients.

    An intermediate state is an integer. Its bits below the current electron say whether S rose at
    that electron, and the other bits whether it has alpha spin.
    """
    ups = itertools.combinations(range(unpaired), (unpaired + excess) // 2)
    states = np.sort([sum(1 << place for place in up) for up in ups])
    if spin_flip and unpaired:
        states = states[: len(states) // 2]
    size, scale = len(states), 2**0.5 if spin_flip and unpaired else 1.0
    steps: list[_Step] = [(np.full(size, scale), np.arange(size), np.arange(size), size)]
    for electron in range(unpaired):
        bits = 2 * (states[:, None] >> np.arange(unpaired) & 1) - 1
        # Twice S before this electron, its own spin, and Ms with it.
        total, own = bits[:, :electron].sum(axis=1), bits[:, electron]
        aligned = own * (excess - bits[:, electron + 1 :].sum(axis=1))
        step = np.array([[1], [-1]])
        squares = (total + step * aligned + 1) / (2 * total + 2)
        kept = (squares > 0) & (np.abs(total + step - excess) < unpaired - electron)
        values = np.sqrt(squares[kept]) * np.array([abs(own), -own])[kept]
        reached = np.array([states | 1 << electron, states & ~(1 << electron)])[kept]
        states, columns = np.unique(reached, return_inverse=True)
        steps.append((values, np.nonzero(kept)[1], columns, len(states)))
    return steps


@functools.cache
def _dense(unpaired: int, excess: int, spin_flip: bool) -> Floats:
    steps = _chain(unpaired, excess, spin_flip)
    product = np.eye(steps[0][3])
    for values, rows, columns, width in steps:
        order = np.argsort(columns, kind="stable")
        terms = product[rows[order]] * values[order, None]
        product = np.add.reduceat(terms, np.searchsorted(columns[order], np.arange(width)))
    return product.ravel()


@inline
def _along_chain(spins: SpinFunctions, unpaired: int, forward: bool, scratch: Floats) -> int:
    """Take scratch[0] from arrangements to functions, or back. Returns the row with the result."""
    first, last, side = spins.first_step[unpaired], spins.first_step[unpaired + 1], 0
    for number in range(last - first):
        step = first + number if forward else last - 1 - number
        source, target, side = scratch[side], scratch[1 - side], 1 - side
        for place in range(spins.step_size[step, int(forward)]):
            target[place] = 0.0
        for term in spins.terms[spins.first_term[step] : spins.first_term[step + 1]]:
            if forward:
                target[term.column] += term.value * source[term.row]
            else:
                target[term.row] += term.value * source[term.column]
    return side


@inline
def to_arrangements(spins: SpinFunctions, unpaired: int, given: Floats, scratch: Floats) -> int:
    """Transform the functions' coefficients into a row of scratch [2, longest], and say which."""
    count, width, out = spins.num_functions[unpaired], spins.num_arrangements[unpaired], scratch[0]
    if spins.first_step[unpaired + 1] > spins.first_step[unpaired]:
        for function in range(count):
            out[function] = given[function]
        return _along_chain(spins, unpaired, False, scratch)
    for place in range(np.uint64(width)):
        out[place] = 0.0
    for function in range(count):
        row, own = spins.dense[spins.dense_start[unpaired] + function * width :], given[function]
        for place in range(np.uint64(width)):
            out[place] += own * row[place]
    return 0


@inline
def to_functions(spins: SpinFunctions, unpaired: int, scratch: Floats, out: Floats) -> None:
    """The transpose, for the coefficients of the arrangements in scratch[0]."""
    count, width = spins.num_functions[unpaired], spins.num_arrangements[unpaired]
    if spins.first_step[unpaired + 1] > spins.first_step[unpaired]:
        result = scratch[_along_chain(spins, unpaired, True, scratch)]
        for function in range(count):
            out[function] = result[function]
        return
    given = scratch[0]
    for function in range(count):
        row, total = spins.dense[spins.dense_start[unpaired] + function * width :], 0.0
        for place in range(np.uint64(width)):
            total += given[place] * row[place]
        out[function] = total
