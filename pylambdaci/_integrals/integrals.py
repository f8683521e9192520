"""The public Integrals class, which checks the arrays that a user gives and stores them."""

from __future__ import annotations

import dataclasses
import logging
import numbers
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._problem import NUM_IRREPS, System
from .._runtime import Floats, InputError, Ints
from .checks import check_integrals
from .fourfold import is_clearly_in_chemists_order
from .packed import NOISE, PackedIntegrals, empty_packed, packed_from_dense


class Integrals:
    """A real, Hermitian, spin-free Hamiltonian over orthonormal orbitals, with its electrons.

    Args:
        one_body: h[p, q].
        two_body: (pq|rs) in chemists' order: an array of four indices, or packed 4-fold or
            8-fold as PySCF packs it.
        num_electrons: The number of electrons, or the pair (alpha, beta).
        constant: The nuclear repulsion, plus the energy of any frozen core.
        orbital_irreps: One number from 0 to 7 for each orbital, such that XOR gives the product.
        irrep: The irrep of the states, in the same numbering. The default is 0 with Ms = 0, and
            otherwise the irrep of the determinant that fills the lowest orbitals.
        fourfold: Says that an array of four indices is in chemists' order, although it may have
            only the symmetry (pq|rs) = (rs|pq) = (qp|sr). Without this, such an array is taken only
            if its Coulomb integrals (pp|qq) are clearly larger than (pq|qp) and (pq|pq).

    Raises:
        InputError: An argument has the wrong shape or type, an integral is not finite or breaks
            the symmetry, the order of the indices is in doubt, or the orbitals are spin orbitals.
            Integrals that cannot be a Coulomb repulsion are accepted, with a warning in every
            result.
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
        fourfold: bool = False,
    ) -> None:
        h = _real_array("one_body", one_body)
        if h.ndim != 2 or h.shape[0] != h.shape[1] or not len(h):
            raise InputError(f"one_body has shape {h.shape}. Give a square matrix.")
        irreps = _checked_irreps(orbital_irreps, irrep, len(h))
        _require_symmetric("one_body", h - h.T)
        _require_forbidden_zero("one_body", h[irreps[:, None] != irreps])
        system = System(
            irreps,
            *_electron_counts(num_electrons, len(h)),
            irrep,
            irrep_labels=tuple(str(index) for index in range(NUM_IRREPS)),
            orbital_labels=tuple(str(index + 1) for index in range(len(h))),
        )
        constant, two_body = (
            float(_real_array("constant", constant)),
            _real_array("two_body", two_body),
        )
        if two_body.shape == (len(h),) * 4 and not _is_symmetric_in_pairs(two_body):
            packed = _fourfold(irreps, constant, h, two_body, is_order_known=fourfold)
        else:
            packed = empty_packed(irreps, h, constant)
            _fill_two_body(packed, two_body)
        self._hold(packed, system, check_integrals(packed))

    def _hold(self, packed: PackedIntegrals, system: System, doubts: Sequence[str]) -> None:
        if system.has_fourfold_integrals != packed.is_fourfold:
            system = dataclasses.replace(system, has_fourfold_integrals=packed.is_fourfold)
        self._packed, self._system, self._doubts = packed, system, tuple(doubts)

    @classmethod
    def _from_packed(
        cls, packed: PackedIntegrals, system: System, doubts: Sequence[str] = ()
    ) -> Integrals:
        """Wrap integrals unchecked. `doubts` become warnings of every calculation on them."""
        integrals = cls.__new__(cls)
        integrals._hold(packed, system, doubts)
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
            f"{name} lacks the permutational symmetry of a Hermitian, spin-free Hamiltonian. Give "
            "h[p, q] = h[q, p], and (pq|rs) = (rs|pq) = (qp|sr) in chemists' order, over spatial "
            "orbitals. Give complex orbitals (plane waves, Lz orbitals) all four indices."
        )


def _require_forbidden_zero(name: str, forbidden: Floats) -> None:
    largest = np.abs(forbidden).max(initial=0)
    if largest > NOISE:
        raise InputError(
            f"{name} holds an integral of {largest:.1e} that orbital_irreps forbids. "
            "Correct the labels, or leave them out."
        )


def _is_symmetric_in_pairs(two_body: Floats) -> bool:
    """Whether (pq|rs) = (qp|rs) = (pq|sr)."""
    for p, q in zip(*np.tril_indices(len(two_body))):
        square = two_body[p, q]
        if max(np.abs(square - square.T).max(), np.abs(square - two_body[q, p]).max()) > NOISE:
            return False
    return True


def _fourfold(
    irreps: Ints, constant: float, one_body: Floats, two_body: Floats, *, is_order_known: bool
) -> PackedIntegrals:
    pair_irreps = irreps[:, None] ^ irreps
    for p, q in np.ndindex(pair_irreps.shape):
        _require_symmetric("two_body", two_body[p, q] - two_body[q, p].T)
        _require_symmetric("two_body", two_body[p, q] - two_body[:, :, p, q])
    packed = packed_from_dense(irreps, constant, one_body, two_body)
    if not (is_order_known or is_clearly_in_chemists_order(packed)):
        raise InputError(
            "two_body lacks the 8-fold permutational symmetry of real orbitals, and may be in "
            "physicists' order. Give (pq|rs) in chemists' order, which for <pq|rs> is "
            "two_body.transpose(0, 2, 1, 3). If it is so already, as it may be for a transformed "
            "Hamiltonian or complex orbitals (plane waves, Lz orbitals), set fourfold=True."
        )
    for p, q in np.ndindex(pair_irreps.shape):
        _require_forbidden_zero("two_body", two_body[p, q][pair_irreps != pair_irreps[p, q]])
    return packed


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
            values = two_body[p[pair], q[pair]][p, q]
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
