"""The atoms and basis functions behind the given orbitals, as plain arrays."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from .._runtime import Floats


class BasisShell(NamedTuple):
    """A contracted Gaussian, r^l sum_k coefficients[k] exp(-exponents[k] r^2), in any norm."""

    momentum: int
    exponents: Floats
    coefficients: Floats
    # [given orbital, m]: its overlaps, for normalised spherical components. For p: x, y and z.
    overlaps: Floats


class Atom(NamedTuple):
    symbol: str
    label: str  # as the geometry names it
    number: int  # the atomic number, whatever an effective core potential replaces
    ecp_electrons: int
    position: Floats  # bohr
    covalent_radius: float  # bohr
    basis: Sequence[BasisShell]


class Molecule(NamedTuple):
    atoms: Sequence[Atom]  # without ghosts
    # Averages a matrix over the given orbitals over the full point group, Abelian or not.
    symmetrised: Callable[[Floats], Floats]
    # In lower case, the symbols and labels of all atoms, also of ghosts and of other fragments.
    names: frozenset[str] = frozenset()
    is_fragment: bool = False  # of a many-body job, whose parts need active spaces that add up
