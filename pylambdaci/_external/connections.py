"""String connections: the excitations from the generators' alpha strings to a target alpha string.

The connections of a target lead to every coupling of the external determinants that have this alpha
string. So their second-order terms can be summed one target at a time, and none is stored.
"""

import numpy as np

from .._determinants import distinct, grouped
from .._runtime import Ints, concatenate, head, kernel, take
from .excitations import (
    ANY_RISE,
    Excitations,
    Filter,
    empty_excitations,
    list_doubles,
    list_singles,
)
from .generators import Generators
from .string_classes import RANDOM_BITS, most_excitations

_AT_ONCE = 65_536


def connection_buffer(psi: Generators) -> Excitations:
    each = most_excitations(psi.classes, psi.alpha.occupied.shape[1])
    return empty_excitations(_AT_ONCE + each)


def connections_into(
    psi: Generators, code: int, shift: int, epsilon: float, buffer: Excitations
) -> tuple[Excitations, Ints]:
    """The connections into one class, grouped by target, and where those of each target start.

    If a target is itself a string of the generators, its first connection is the identity.
    """
    own = np.flatnonzero((psi.alpha.code ^ code) >> shift == 0).astype(np.uint32)
    pieces = [Excitations(psi.alpha.key[own], own, np.zeros(len(own), "u8"), np.ones(len(own)))]
    done = 0
    while done < len(psi.alpha.key):
        done, count = _list_connections(psi, code, shift, epsilon, done, buffer)
        pieces.append(head(buffer, count))
    connections = concatenate(pieces)
    del pieces
    labels, first, _ = distinct(np.column_stack([connections.key, np.zeros_like(connections.key)]))
    start, order = grouped(labels, len(first))
    return take(connections, order), start


@kernel
def _list_connections(
    psi: Generators, code: int, shift: int, epsilon: float, first: int, out: Excitations
) -> tuple[int, int]:
    """List the singles and doubles into a class, from the alpha string `first` on.

    An excitation is kept if |H| max|c| can reach epsilon, with c from the string's row. It stops
    when the buffer is full, and returns the next string and the number listed.
    """
    alpha, count = psi.alpha, 0
    for string in range(first, len(alpha.key)):
        if count >= _AT_ONCE:
            return string, count
        change, weight = code ^ int(alpha.code[string]), psi.weight[psi.start[string]]
        room = psi.highest_level[string] - alpha.level[string]
        if weight < 0 or room < -2 * psi.largest_rise:
            continue
        size = epsilon / weight if epsilon else 0.0
        wanted = Filter(string, string, change, shift, -ANY_RISE, room + psi.largest_rise, size)
        count = list_singles(psi, alpha, wanted, out, count)
        if change >> RANDOM_BITS == 0:
            wanted = Filter(string, string, change, shift, -ANY_RISE, room, size)
            count = list_doubles(psi, alpha, wanted, out, count)
    return len(alpha.key), count
