"""Roots beyond those asked for, which are carried along while they could still end up lower.

A selection favours the roots that it is made for, so a state that it has once left behind would
never overtake them.
"""

import numpy as np

from .._eigensolver import Roots
from .._problem import Options
from .._pt2 import PT2
from .._runtime import Ints

_START_WINDOW = 0.2  # Eh above the last root wanted
_ALWAYS_KEPT = 0.01  # Eh above the last root wanted; so close, states mix as the space grows
_MARGIN = 0.15  # of their corrections, by which two roots may yet move against each other


def most_roots(options: Options) -> int:
    return options.num_roots + 3 + options.num_roots // 2


def needed_at_start(roots: Roots, options: Options) -> Ints:
    return np.flatnonzero(roots.energies < roots.energies[: options.num_roots][-1] + _START_WINDOW)


def still_needed(roots: Roots, correction: PT2, options: Options) -> Ints:
    """The roots to go on with, in the order of their corrected energies."""
    totals = roots.energies + correction.energy / (1 + correction.norm)
    order = np.argsort(totals.round(8), kind="stable")
    last = order[: options.num_roots][-1]
    margin = _MARGIN * (np.abs(correction.energy) + abs(correction.energy[last]))
    may_overtake = totals - margin < totals[last] + _ALWAYS_KEPT
    return order[may_overtake[order] | (np.arange(len(order)) < options.num_roots)]
