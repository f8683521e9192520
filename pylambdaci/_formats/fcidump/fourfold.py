"""Files whose integrals have only 4-fold symmetry, (pq|rs) = (rs|pq) = (qp|sr).

The format leaves out both zeros and integrals that equal others. So a missing (qp|rs) may be zero
or equal to (pq|rs), and the functions here decide whether a file can be read without guessing.
"""

from __future__ import annotations

import enum
from collections.abc import Iterator

import numpy as np

from ..._integrals import SIGNAL, PackedIntegrals, is_clearly_in_chemists_order
from ..._runtime import Floats, InputError, Ints
from .completeness import listed

DUPLICATE_TOLERANCE = 1e-5
FOURFOLD_CURE = (
    "If they are in chemists' order and have only 4-fold symmetry, set fourfold (--fourfold)."
)
# Fewer differences between (pq|rs) and (qp|rs), in number or as a share, suggest a damaged file.
_FEWEST_DIFFERENCES = 2
_LEAST_SHARE = 0.1


class Symmetry(enum.Enum):
    """What is assumed of the permutational symmetry of a file's integrals."""

    EIGHTFOLD = enum.auto()
    FOURFOLD = enum.auto()  # the user says so
    GENERAL = enum.auto()  # the header says that every nonzero integral is listed
    SUSPECTED = enum.auto()  # the file contradicts 8-fold symmetry


def complete_fourfold(packed: PackedIntegrals, symmetry: Symmetry) -> list[str]:
    """Copy each listed integral to its other three places, and return any warnings.

    Raises:
        InputError: The listings contradict each other, or leave the symmetry in doubt.
    """
    missing = _first_missing(packed)
    if missing and symmetry is Symmetry.GENERAL:
        raise InputError(
            f"IGENERAL says that all integrals are listed, but {missing} is not listed in each of "
            "the orders (pq|rs), (rs|pq), (qp|sr) and (sr|qp). Copy the file again, or remove "
            "IGENERAL if one order stands for the others."
        )
    warnings = []
    if symmetry is Symmetry.FOURFOLD and _has_only_ordered_pairs(packed):
        warnings.append(
            "The FCIDUMP lists (pq|rs) only for p >= q and r >= s, as files with 8-fold symmetry "
            "do. With fourfold, (qp|rs) is then zero. If it equals (pq|rs), leave fourfold out."
        )
    for _, row, images in _rows(packed):
        largest = np.where(listed(images), images, -np.inf).max(axis=0)
        row[:] = np.where(largest > -np.inf, largest, 0.0)
    if symmetry is Symmetry.SUSPECTED:
        is_corroborated = not missing or _lists_both_orders(packed)
        if not (is_corroborated and is_clearly_in_chemists_order(packed)):
            raise InputError(f"The symmetry of the integrals is in doubt. {FOURFOLD_CURE}")
    return warnings


def _rows(packed: PackedIntegrals) -> Iterator[tuple[Ints, Floats, Floats]]:
    """For each pair pq: the indices [4, rs], its writable row, and the four listings [4, rs]."""
    for r, s, block in packed.blocks():
        swapped = packed.column[s, r]
        for own, other in enumerate(swapped):
            images = block[own], block[:, own], block[other, swapped], block[swapped, other]
            indices = np.array(np.broadcast_arrays(r[own], s[own], r, s))
            yield indices, block[own], np.array(images)


def _named(indices: Ints) -> str:
    return "({} {}|{} {})".format(*indices + 1)


def _first_missing(packed: PackedIntegrals) -> str:
    """Check that the listings agree. Names an integral that is not listed in all four orders."""
    missing = ""
    for indices, row, images in _rows(packed):
        differs = listed(row) & (np.abs(images - row) > DUPLICATE_TOLERANCE)
        if (conflicts := np.argwhere(differs & listed(images))).size:
            order, place = conflicts[0]
            raise InputError(
                f"{_named(indices[:, place])} is {row[place]:.10g}, but is listed in an equivalent "
                f"order as {images[order, place]:.10g}. Give a Hermitian, spin-free Hamiltonian, "
                "with (pq|rs) = (rs|pq) = (qp|sr)."
            )
        if not missing and differs.any():
            missing = _named(indices[:, differs.any(axis=0).argmax()])
    return missing


def _has_only_ordered_pairs(packed: PackedIntegrals) -> bool:
    has_any = False
    for p, q, block in packed.blocks():
        for first, second, row in zip(p, q, block):
            if row.any() if first < second else row[p < q].any():
                return False
            has_any |= bool(first > second and row[p > q].any())
    return has_any


def _lists_both_orders(packed: PackedIntegrals) -> bool:
    """Whether (pq|sr) is listed wherever (pq|rs) is, and the two differ throughout the file."""
    num_large = num_different = 0
    for r, s, block in packed.blocks():
        falling, rising = np.flatnonzero(r > s), packed.column[s, r][r > s]
        for count, own in enumerate(falling, start=1):
            first, second = block[own, falling[:count]], block[own, rising[:count]]
            differs = np.abs(first - second) > DUPLICATE_TOLERANCE
            if (differs & ~(listed(first) & listed(second))).any():
                return False
            num_large += int(np.count_nonzero(np.abs(first) > SIGNAL))
            num_different += int(np.count_nonzero(differs))
    return num_different >= max(_FEWEST_DIFFERENCES, _LEAST_SHARE * num_large)
