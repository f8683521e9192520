"""The public Integrals class, which checks the arrays that a user gives and stores them."""

from __future__ import annotations

import logging
import numbers
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._problem import NUM_IRREPS, System
from .._runtime import Floats, InputError, Ints
from .checks import check_integrals
from .packed import NOISE, PackedIntegrals, empty_packed


class Integrals:
    """A spin-free Hamiltonian over real orthonormal orbitals, with its electrons.

    Args:
        one_body: h[p, q].
        two_body: (pq|rs) in chemists' order: an array of four indices, or packed 4-fold or
            8-fold as PySCF packs it.
        num_electrons: The number of electrons, or the pair (alpha, beta).
        constant: The nuclear repulsion, plus the energy of any frozen core.
        orbital_irreps: One number from 0 to 7 for each orbital, such that XOR gives the product.
        irrep: The irrep of the states, in the same numbering. The default is 0 with Ms = 0, and
            otherwise the irrep of the determinant that fills the lowest orbitals.

    Raises:
        InputError: An argument has the wrong shape or type, an integral is not finite or breaks
            the symmetry, or the orbitals are complex or are spin orbitals. Integrals that cannot
            be a Coulomb repulsion are accepted, with a warning in every result.
    """

    def __init__(
        self,
        one_body: ArrayLike,
        two_body: ArrayLike,
        num_electrons: int | tuple[int, int],
        *,
        constant: float = 0.0,
        orbital_irreps: Sequence[int] | Ints | None = None,
        irrep: int | None = None,
    ) -> None:
        h = _real_array("one_body", one_body)
        if h.ndim != 2 or h.shape[0] != h.shape[1] or not len(h):
            raise InputError(f"one_body has shape {h.shape}. Give a square matrix.")
        irreps = _checked_irreps(orbital_irreps, irrep, len(h))
        _require_symmetric("one_body", h - h.T)
        _require_forbidden_zero("one_body", h[irreps[:, None] != irreps])
        self._system = System(
            irreps,
            *_electron_counts(num_electrons, len(h)),
            irrep,
            irrep_labels=tuple(str(index) for index in range(NUM_IRREPS)),
            orbital_labels=tuple(str(index + 1) for index in range(len(h))),
        )
        self._packed = empty_packed(irreps, h, float(_real_array("constant", constant)))
        _fill_two_body(self._packed, _real_array("two_body", two_body))
        self._doubts = tuple(check_integrals(self._packed))

    @classmethod
    def _from_packed(
        cls, packed: PackedIntegrals, system: System, doubts: Sequence[str] = ()
    ) -> Integrals:
        """Wrap integrals unchecked. `doubts` become warnings of every calculation on them."""
        integrals = cls.__new__(cls)
        integrals._packed, integrals._system, integrals._doubts = packed, system, tuple(doubts)
        return integrals

    @property
    def num_orbitals(self) -> int:
        """The number of spatial orbitals."""
        return self._system.num_orbitals

    @property
    def num_electrons(self) -> tuple[int, int]:
        """The numbers of alpha and beta electrons."""
        return self._system.num_alpha, self._system.num_beta

    @property
    def constant(self) -> float:
        """The nuclear repulsion plus the energy of any frozen core, in Eh."""
        return self._packed.constant

    def one_body(self) -> Floats:
        """Copy the one-electron integrals.

        Returns:
            h[p, q], of shape (num_orbitals, num_orbitals).
        """
        return self._packed.one_body.copy()

    def two_body(self) -> Floats:
        """Unpack the two-electron integrals.

        Returns:
            (pq|rs) in chemists' order, as a new array of shape (num_orbitals,) * 4.
        """
        return self._packed.dense()


def logged(integrals: Integrals) -> Integrals:
    """Send the warnings about some integrals to the logger, and return the integrals."""
    for warning in integrals._doubts:
        logging.getLogger("pylambdaci").warning(warning)
    return integrals


def _real_array(name: str, values: ArrayLike) -> Floats:
    array = np.asarray(values)
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name} has type {array.dtype}. Give real numbers over real orbitals.")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity. Compute the integrals again.")
    return array.astype(np.float64, copy=False)


def _checked_irreps(labels: Sequence[int] | Ints | None, irrep: int | None, count: int) -> Ints:
    irreps = np.zeros(count, dtype=np.int64) if labels is None else np.asarray(labels)
    if irreps.shape != (count,) or not np.isin(irreps, range(NUM_IRREPS)).all():
        raise InputError(f"orbital_irreps must hold {count} numbers, each from 0 to 7.")
    if irrep is not None and not (isinstance(irrep, numbers.Integral) and 0 <= irrep < NUM_IRREPS):
        raise InputError(f"irrep is {irrep!r}. Give a number from 0 to 7.")
    return irreps.astype(np.int64)


def _electron_counts(electrons: int | tuple[int, int], num_orbitals: int) -> tuple[int, int]:
    counts = np.asarray(electrons)
    if counts.dtype.kind in "iu" and counts.shape == ():
        counts = np.array([(counts + 1) // 2, counts // 2])
    if counts.dtype.kind not in "iu" or counts.shape != (2,):
        raise InputError(f"num_electrons is {electrons!r}. Give a whole number, or a pair of them.")
    if not 0 <= counts[1] <= counts[0] <= num_orbitals:
        raise InputError(
            f"num_electrons is {electrons!r}. Give counts with 0 <= beta <= alpha <= "
            f"{num_orbitals}, the number of orbitals."
        )
    return int(counts[0]), int(counts[1])


def _require_symmetric(name: str, difference: Floats) -> None:
    if np.abs(difference).max(initial=0) > NOISE:
        raise InputError(
            f"{name} lacks the permutational symmetry of real orbitals. Give h[p, q] = h[q, p], "
            "and (pq|rs) in chemists' order. Transform complex orbitals (plane waves, Lz orbitals) "
            "to real ones, and spin orbitals to spatial ones."
        )


def _require_forbidden_zero(name: str, forbidden: Floats) -> None:
    largest = np.abs(forbidden).max(initial=0)
    if largest > NOISE:
        raise InputError(
            f"{name} holds an integral of {largest:.1e} that orbital_irreps forbids. "
            "Correct the labels, or leave them out."
        )


def _fill_two_body(packed: PackedIntegrals, two_body: Floats) -> None:
    """Copy integrals of any accepted shape, one pair at a time, so that no second copy is held."""
    size = len(packed.irreps)
    p, q = np.tril_indices(size)
    pairs = np.arange(len(p))
    if two_body.shape not in ((size,) * 4, (len(p),) * 2, (len(p) * (len(p) + 1) // 2,)):
        raise InputError(
            f"two_body has shape {two_body.shape}. For {size} orbitals give {(size,) * 4}, or an "
            "array packed 4-fold or 8-fold. Unrestricted integrals cannot be used."
        )
    pair_irreps = packed.irreps[p] ^ packed.irreps[q]
    for pair in pairs:
        if two_body.ndim == 4:
            square = two_body[p[pair], q[pair]]
            _require_symmetric("two_body", square - square.T)
            _require_symmetric("two_body", square - two_body[q[pair], p[pair]])
            values = square[p, q]
        elif two_body.ndim == 2:
            values = two_body[pair]
        else:
            high, low = np.maximum(pair, pairs), np.minimum(pair, pairs)
            values = two_body[high * (high + 1) // 2 + low]
        allowed = pair_irreps == pair_irreps[pair]
        _require_forbidden_zero("two_body", values[~allowed])
        start = packed.row[p[pair], q[pair]]
        packed.two_body[start : start + np.count_nonzero(allowed)] = values[allowed]
    for _, _, block in packed.blocks():
        for start in range(0, len(block), 256):
            rows = slice(start, start + 256)
            _require_symmetric("two_body", block[rows] - block[:, rows].T)
