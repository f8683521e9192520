"""Guard roots: those beyond NUM_ROOTS that are solved too, while they could still end up lower.

A selection favours the roots that it is made for, so a state that it has once left out would never
overtake them.
"""

import numpy as np

from .._problem import TUNING, Options
from .._pt2 import PT2
from .._runtime import Ints
from .._sci import SelectedCI


def max_roots(options: Options) -> int:
    return options.num_roots + 3 + options.num_roots // 2


def needed_at_start(ci: SelectedCI) -> Ints:
    last = ci.energies[: ci.settings.options.num_roots][-1]
    return np.flatnonzero(ci.energies < last + TUNING.guard_window_at_start)


def still_needed(ci: SelectedCI, pt2: PT2) -> Ints:
    """The roots to go on with, in the order of their PT2-corrected energies."""
    totals, count = ci.energies + pt2.energy / (1 + pt2.norm), ci.settings.options.num_roots
    order = np.argsort(totals.round(8), kind="stable")
    last = order[:count][-1]
    margin = TUNING.guard_pt2_margin * (np.abs(pt2.energy) + abs(pt2.energy[last]))
    may_overtake = totals - margin < totals[last] + TUNING.guard_window
    return order[may_overtake[order] | (np.arange(len(order)) < count)]
