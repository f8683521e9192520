"""Bit operations for kernels. Orbital p is bit p % 64 of word p // 64 of a string."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from .._runtime import Words, inline


def _count_ones(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.ctpop(arguments[0])


def _count_trailing_zeros(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.cttz(arguments[0], context.get_constant(types.boolean, False))


# Numba exposes neither instruction.
popcount: Any = intrinsic(lambda context, word: (types.int64(types.uint64), _count_ones))
lowest_bit: Any = intrinsic(
    lambda context, word: (types.int64(types.uint64), _count_trailing_zeros)
)


@inline
def _bit(orbital: int) -> np.uint64:
    return np.uint64(1) << np.uint64(orbital & 63)


@inline
def toggle(string: Words, orbital: int) -> None:
    string[orbital >> 6] ^= _bit(orbital)


@inline
def copy_string(source: Words, target: Words) -> None:
    for word in range(len(source)):
        target[word] = source[word]


@inline
def count_below(string: Words, orbital: int) -> int:
    """The number of electrons in the orbitals before this one."""
    count: int = popcount(string[orbital >> 6] & (_bit(orbital) - np.uint64(1)))
    for word in range(orbital >> 6):
        count += popcount(string[word])
    return count


@inline
def parity(count: int) -> float:
    """(-1) ** count."""
    return 1.0 - 2.0 * (count & 1)
