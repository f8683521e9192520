"""Configuration state functions (CSFs): the combinations of determinants that have S = Ms."""

from __future__ import annotations

import functools
import itertools
import math
import operator
from typing import Any, NamedTuple

import numpy as np

from .._problem import TUNING
from .._runtime import Floats, Ints, even_slices, in_parallel, in_spans, kernel
from .bits import popcount
from .partners import configurations, num_arrangements
from .space import Rows, Space

_BLOCK_SIZE = 32_768  # determinants


class CsfBlock(NamedTuple):
    """The transformation to CSFs, for some configurations with equally many unpaired electrons."""

    functions: slice  # their place in a vector of CSFs, laid out as [configuration, spin coupling]
    determinant: Ints  # [configuration, arrangement]
    sign: Ints  # [configuration, arrangement]: of reordering from alpha-first to orbital order
    factors: tuple[Any, ...]  # their product is [arrangement, spin coupling]

    def to_csfs(self, coefficients: Floats) -> Floats:
        return functools.reduce(operator.matmul, self.factors, coefficients * self.sign)

    def to_determinants(self, coefficients: Floats) -> Floats:
        rows = coefficients.reshape(len(self.sign), -1)
        return functools.reduce(lambda x, f: x @ f.T, self.factors[::-1], rows) * self.sign


def csf_blocks(space: Space, *, spin_flip: bool) -> list[CsfBlock]:
    """The CSFs of a spin-complete space. With `spin_flip`, one of two partners stands for both."""
    found, excess = configurations(space), space.electrons[0] - space.electrons[1]
    order = np.argsort(found.num_unpaired.astype(np.uint16), kind="stable")
    sizes = num_arrangements(found.num_unpaired, space.electrons).astype(np.int64)[order]
    offset = np.empty_like(sizes)
    offset[order] = np.cumsum(sizes) - sizes
    most = int(found.num_unpaired.max()) + 1
    binomial = np.array([[math.comb(n, k) for k in range(most + 1)] for n in range(most)])
    determinant, sign = np.empty(len(space), dtype=np.uint32), np.empty(len(space), dtype=np.int8)
    rows, arrays = space.rows, (determinant, sign)

    def arrange(span: slice) -> None:
        _arrange(rows, found.label, offset, binomial, span.start, span.stop, *arrays)

    def copied(block: CsfBlock) -> CsfBlock:
        return block._replace(determinant=block.determinant.copy(), sign=block.sign.copy())

    in_spans(arrange, len(space), cost=4)

    blocks, start, dimension, counts = [], 0, 0, np.bincount(found.num_unpaired)
    for unpaired, count in zip(np.flatnonzero(counts), counts[counts > 0]):
        factors = _coupling(int(unpaired), excess, spin_flip)
        width = binomial[unpaired][(unpaired + excess) // 2]
        own = slice(start, start := start + count * width)
        tables = [a[own].reshape(count, width)[:, : factors[0].shape[0]] for a in arrays]
        for span in even_slices(count, max(_BLOCK_SIZE // width, 1)):
            members, signs = (table[span] for table in tables)
            functions = slice(dimension, dimension := dimension + len(signs) * factors[-1].shape[1])
            blocks.append(CsfBlock(functions, members, signs, factors))
    return in_parallel(copied, blocks) if len(space) > _BLOCK_SIZE else list(map(copied, blocks))


@functools.cache
def _coupling(unpaired: int, excess: int, spin_flip: bool) -> tuple[Any, ...]:
    """The genealogical spin functions: couple one electron after another, by Clebsch-Gordan.

    An intermediate state is an integer. Its bits below the current electron say whether S rose at
    that electron, and the other bits whether it has alpha spin.
    """
    ups = itertools.combinations(range(unpaired), (unpaired + excess) // 2)
    states = np.sort([sum(1 << place for place in up) for up in ups])
    if spin_flip and unpaired:
        states = states[: len(states) // 2]
    size, scale = len(states), 2**0.5 if spin_flip and unpaired else 1.0
    steps = [(np.full(size, scale), np.arange(size), np.arange(size), size)]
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
    if unpaired > TUNING.max_dense_unpaired:
        from scipy.sparse import csr_matrix  # slow to import

        heights = [size] + [width for *_, width in steps]
        return tuple(
            csr_matrix((values, (rows, columns)), (height, width))
            for (values, rows, columns, width), height in zip(steps, heights)
        )
    product = np.eye(size)  # transposed
    for values, rows, columns, width in steps:
        order = np.argsort(columns, kind="stable")
        terms = product[rows[order]] * values[order, None]
        product = np.add.reduceat(terms, np.searchsorted(columns[order], np.arange(width)))
    return (np.ascontiguousarray(product).T,)


@kernel
def _arrange(
    rows: Rows,
    label: Ints,
    offset: Ints,
    binomial: Ints,
    first: int,
    last: int,
    determinant: Ints,
    sign: Ints,
) -> None:
    """Fill determinant and sign [place], where place = offset[configuration] + arrangement.

    The arrangement is sum_k binomial[u_k, k], if the k-th unpaired alpha electron follows u_k
    unpaired ones. label [determinant] gives the configuration. It covers first <= I < last.
    """
    for index in range(np.uint64(first), np.uint64(last)):
        alphas = rows.spectators.words[rows.spectator[index]]
        betas = rows.strings.words[rows.string[index]]
        place, unpaired, ups, passed, earlier = offset[label[index]], 0, 0, 0, 0
        for word in range(len(alphas)):
            singly, rest = alphas[word] ^ betas[word], alphas[word] & ~betas[word]
            while rest:
                below, ups = (rest - np.uint64(1)) & ~rest, ups + 1
                place += binomial[unpaired + popcount(singly & below), ups]
                rest &= rest - np.uint64(1)
            odd = betas[word] << np.uint64(1)  # becomes the parity of the beta electrons below
            for step in range(6):
                odd ^= odd << np.uint64(1 << step)
            passed += popcount(alphas[word] & odd) + earlier * popcount(alphas[word])
            unpaired += popcount(singly)
            earlier += popcount(betas[word])
        determinant[place], sign[place] = index, 1 - 2 * (passed & 1)
