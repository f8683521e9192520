"""Routes: the excitations from the alpha strings of the wavefunction to a target string.

No other target reaches the determinants of this one, so they can be judged at once and then
forgotten.
"""

import numpy as np

from .._determinants import distinct, grouped
from .._runtime import Ints, concatenate, head, kernel, take
from .classes import RANDOM_BITS, most_excitations
from .excitations import (
    ANY_RISE,
    Excitations,
    Wanted,
    empty_excitations,
    list_doubles,
    list_singles,
)
from .origin import Origin

_AT_ONCE = 65_536


def route_buffer(origin: Origin) -> Excitations:
    each = most_excitations(origin.classes, origin.alpha.occupied.shape[1])
    return empty_excitations(_AT_ONCE + each)


def routes_into(
    origin: Origin, code: int, shift: int, screen: float, buffer: Excitations
) -> tuple[Excitations, Ints]:
    """The routes into one class, and where those of each target start.

    If a target is a string of the wavefunction, its first route is the one that moves nothing.
    """
    own = np.flatnonzero((origin.alpha.code ^ code) >> shift == 0).astype(np.uint32)
    pieces = [Excitations(origin.alpha.key[own], own, np.zeros(len(own), "u8"), np.ones(len(own)))]
    done = 0
    while done < len(origin.alpha.key):
        done, count = _list_routes(origin, code, shift, screen, done, buffer)
        pieces.append(head(buffer, count))
    routes = concatenate(pieces)
    del pieces
    labels, first, _ = distinct(np.column_stack([routes.key, np.zeros_like(routes.key)]))
    start, order = grouped(labels, len(first))
    return take(routes, order), start


@kernel
def _list_routes(
    origin: Origin, code: int, shift: int, screen: float, first: int, out: Excitations
) -> tuple[int, int]:
    """Excite alpha strings into a class until the buffer is full. Returns (next, count)."""
    alpha, count = origin.alpha, 0
    for string in range(first, len(alpha.key)):
        if count >= _AT_ONCE:
            return string, count
        change, weight = code ^ int(alpha.code[string]), origin.weight[origin.start[string]]
        room = origin.highest_level[string] - alpha.level[string]
        if weight < 0 or room < -2 * origin.largest_rise:
            continue
        size = screen / weight if screen else 0.0
        wanted = Wanted(string, string, change, shift, -ANY_RISE, room + origin.largest_rise, size)
        count = list_singles(origin, alpha, wanted, out, count)
        if change >> RANDOM_BITS == 0:
            wanted = Wanted(string, string, change, shift, -ANY_RISE, room, size)
            count = list_doubles(origin, alpha, wanted, out, count)
    return len(alpha.key), count
