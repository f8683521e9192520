"""Warnings for two-electron integrals that cannot be a Coulomb repulsion as they were read.

Over real orbitals, a Coulomb repulsion has (pp|pp) > 0 and (pp|qq) >= (pq|qp) >= 0. A model
Hamiltonian need not obey this, so nothing is refused here, and the usual models pass in silence.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .fourfold import is_likely_in_another_order
from .packed import NOISE, SIGNAL, PackedIntegrals

_UNLESS_MODEL = "Unless this is a model Hamiltonian, the energies are wrong:"


def repulsion_warnings(packed: PackedIntegrals, labels: Sequence[str]) -> list[str]:
    """`labels` are the numbers, counted from 1, by which the user knows the orbitals."""
    order = _wrong_order(packed) if packed.is_fourfold else _exchange_above_coulomb(packed, labels)
    return order + _missing_repulsion(packed, labels)


def _wrong_order(packed: PackedIntegrals) -> list[str]:
    """A canonical transformation can lift a single K above its J, so only the sums count."""
    if not is_likely_in_another_order(packed):
        return []
    return [
        "The integrals (pq|qp) or (pq|pq) are larger than the Coulomb integrals (pp|qq), as they "
        f"are in physicists' order. {_UNLESS_MODEL} give the integrals in chemists' order (pq|rs)."
    ]


def _exchange_above_coulomb(packed: PackedIntegrals, labels: Sequence[str]) -> list[str]:
    """Confusing chemists' with physicists' order swaps J and K, and leaves no J negative."""
    _, _, coulomb, exchange = packed.diagonal()
    excess = exchange - coulomb
    is_attractive = coulomb.min() < -SIGNAL
    if is_attractive or excess.max() <= SIGNAL:
        return []
    p, q = divmod(int(excess.argmax()), len(excess))
    return [
        f"The exchange integral of orbitals {labels[p]} and {labels[q]} (counted from 1) is "
        f"{exchange[p, q]:.6g}, above their Coulomb integral of {coulomb[p, q]:.6g}, which no "
        f"Coulomb repulsion allows. {_UNLESS_MODEL} give the integrals in chemists' order (pq|rs) "
        "in arrays and FCIDUMP files, and in physicists' order <pq|rs> in TREXIO files."
    ]


def _missing_repulsion(packed: PackedIntegrals, labels: Sequence[str]) -> list[str]:
    """Bath orbitals and lattice sites may lack (pp|pp). The orbitals of a molecule may not."""
    _, one_body, coulomb, exchange = packed.diagonal()
    missing = np.abs(np.diag(coulomb)) < NOISE
    interactions = np.abs(np.hstack([coulomb, exchange]))
    is_empty = np.maximum(interactions.max(axis=1), np.abs(packed.one_body).max(axis=1)) < NOISE
    has_exchange = np.triu(exchange, 1).max() > NOISE
    # Without any interaction, only equal sites suggest a model: Hubbard's, at U = 0.
    lacks_all = interactions.max() < NOISE < np.ptp(one_body)
    if not (missing.any() and (has_exchange or lacks_all or is_empty.any())):
        return []
    first, count = labels[int(missing.argmax())], np.count_nonzero(missing)
    others = f" ({count} orbitals have none)" if count > 1 else ""
    return [
        f"Orbital {first} (counted from 1) has no repulsion integral (pp|pp){others}. "
        f"{_UNLESS_MODEL} give the two-electron integrals of every orbital, or give the active "
        "orbitals alone, with the frozen core included in h and in the constant."
    ]
