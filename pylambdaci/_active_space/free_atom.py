"""The shells of a neutral, spherical atom, and their radial functions.

These only have to tell one shell from another, so a nonrelativistic X-alpha atom will do. It needs
no tabulated basis, and so serves every element.
"""

from __future__ import annotations

import functools

import numpy as np

from .._problem import Subshell
from .._runtime import Floats

STEP = 0.025  # in the logarithm of the radius
RADII = np.exp(np.arange(-11, 4.5, STEP))  # bohr
_ITERATIONS = 16
_MIXING = 0.4


_MADELUNG = sorted(
    (Subshell(n, momentum) for n in range(1, 8) for momentum in range(min(n, 4))),
    key=lambda shell: (shell.n + shell.momentum, shell.n),
)


def configuration(number: int) -> dict[Subshell, int]:
    """The electrons of each occupied shell, in the order of filling by Madelung's rule."""
    filled: dict[Subshell, int] = {}
    for shell in _MADELUNG:
        if (left := number - sum(filled.values())) > 0:
            filled[shell] = min(left, shell.capacity)
    return filled


def valence_shells(number: int) -> list[Subshell]:
    """ns and np in the main groups; ns and (n-1)d in the d block, and (n-2)f too in the f block."""
    filled = configuration(number)
    period, block = max(filled).n, list(filled)[-1].momentum
    if period == 1:
        return [Subshell(1, 0)]
    if block <= 1:
        return [Subshell(period, 0), Subshell(period, 1)]
    return [Subshell(period, 0), Subshell(period - 1, 2), Subshell(period - 2, 3)][:block]


def inner_shells(number: int) -> list[Subshell]:
    """The core, and in the p block the valence s shell too, which lies well below the p shell."""
    filled, valence = configuration(number), valence_shells(number)
    is_p_block = list(filled)[-1].momentum == 1
    return [shell for shell in filled if shell not in valence[is_p_block:]]


def metal_shell(number: int) -> Subshell | None:
    """The d or f shell of a metal of groups 3 to 11, or of the f block."""
    shell, electrons = list(configuration(number).items())[-1]
    return shell if shell.momentum >= 2 and electrons < shell.capacity else None


def shells_in_ecp(number: int, electrons: int) -> list[Subshell]:
    """The shells that an effective core potential for so many electrons replaces."""
    replaced = []
    for shell, count in sorted(configuration(number).items()):
        if count == shell.capacity <= electrons:
            replaced.append(shell)
            electrons -= count
    return replaced


@functools.cache
def radial_functions(number: int) -> dict[Subshell, Floats]:
    """For each occupied shell, r R(r) times the root of each point's weight: a unit vector."""
    filled = configuration(number)
    potential = -(1 + (number - 1) / (1 + 0.8 * number ** (1 / 3) * RADII) ** 2) / RADII
    for _ in range(_ITERATIONS):
        functions: dict[Subshell, Floats] = {}
        for momentum in {shell.momentum for shell in filled}:
            own = [shell for shell in filled if shell.momentum == momentum]
            functions.update(zip(own, _lowest_levels(potential, momentum, len(own))))
        charges = sum(count * functions[shell] ** 2 for shell, count in filled.items())
        potential += _MIXING * (_potential(number, np.asarray(charges)) - potential)
    return functions


def _lowest_levels(potential: Floats, momentum: int, count: int) -> Floats:
    from scipy.linalg import eigh_tridiagonal  # slow to import

    diagonal = (1 / STEP**2 + (momentum + 0.5) ** 2 / 2) / RADII**2 + potential
    beside = -0.5 / (STEP**2 * RADII[1:] * RADII[:-1])
    wanted = {"select": "i", "select_range": (0, count - 1)}
    return eigh_tridiagonal(diagonal, beside, **wanted, tol=1e-8)[1].T


def _potential(number: int, charges: Floats) -> Floats:
    """`charges` are the electrons at each radius. Far out, an electron sees one net charge."""
    outside = np.cumsum((charges / RADII)[::-1])[::-1] - charges / RADII
    hartree = np.cumsum(charges) / RADII + outside
    exchange = -1.1 * np.cbrt(3 / np.pi * charges / (4 * np.pi * STEP * RADII**3))
    return np.minimum(-number / RADII + hartree + exchange, -1 / RADII)
