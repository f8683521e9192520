"""Making a space spin-complete, if the memory allows."""

from .._determinants import Space, spin_complete_size, spin_completed
from .._eigensolver import Budget
from .._runtime import TooLargeError, format_bytes


def with_spin_partners(space: Space, budget: Budget) -> Space:
    found = space.configurations
    size = spin_complete_size(space, found)
    if size > budget.most_determinants:
        raise TooLargeError(
            f"SPIN_COMPLETE turns {len(space)} determinants into {size}, which need over "
            f"{format_bytes(budget.bytes_for_count(size))} of memory. Give more, or "
            f"{budget.options.smaller_space}."
        )
    return spin_completed(space, found)
