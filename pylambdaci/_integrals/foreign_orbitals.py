"""The marks that complex orbitals and spin orbitals leave on integrals stored as if real.

Such integrals can fit into the storage of real spatial orbitals without any contradiction, and
then stand for another Hamiltonian. Each mark is one that real spatial orbitals cannot have.
"""

from __future__ import annotations

import numpy as np

from .._runtime import Bools, InputError, Ints
from .packed import PackedIntegrals

_NOISE = 1e-6
_SIGNAL = 1e-4  # well above the noise, so that a slightly broken symmetry leaves no mark
_SAME_DENSITY = 0.9  # of J_pq^2 / (J_pp J_qq), which is 1 for identical densities
# K / J of two real orbitals of one density, such as g and u of a broken bond, is near 1.
_SMALL_EXCHANGE = 0.25

COMPLEX_ORBITALS = (
    "lack the 8-fold symmetry of real orbitals, as those of complex orbitals do (plane waves, Lz "
    "orbitals). Transform them to real orbitals, such as cosines and sines."
)


def check_orbitals(packed: PackedIntegrals, unswapped: Bools | None = None) -> list[str]:
    """Raise InputError for complex orbitals or spin orbitals. Return what is in doubt.

    `unswapped[p, q]` says that (pq|pq) itself was given, and not only (pq|qp).
    """
    _, _, coulomb, exchange = packed.diagonal()
    exchanging = np.abs(exchange) > _NOISE
    pair = _complex_pair(packed, exchanging if unswapped is None else unswapped)
    if pair is not None:
        raise InputError(f"The integrals of orbitals {_named(pair)} {COMPLEX_ORBITALS}")

    own = np.diag(coulomb)
    group = _groups(exchanging | (np.abs(packed.one_body) > _NOISE))
    partners = (group[:, None] != group) & (coulomb > _NOISE)
    partners &= coulomb**2 > _SAME_DENSITY * np.outer(own, own)
    if not partners.any():
        return []
    mark = (
        f"Orbitals {_named(np.argwhere(partners)[0])} have one density but no exchange, as spin "
        "orbitals of opposite spins do."
    )
    has_exchange = np.triu(exchanging, 1).any()
    all_paired = partners.any(axis=1).all()
    one_each = (partners.sum(axis=1) == 1).all() and group.max() == 1
    if has_exchange or (one_each and not own.any()):
        raise InputError(
            f"{mark} Give integrals over real restricted orbitals, such as those of RHF or ROHF."
        )
    # A lattice of two bands, with equal repulsion within and between them, has the same integrals.
    doubt = f"{mark} Each is taken to hold two electrons. If it cannot, give spatial orbitals."
    return [doubt] if all_paired else []


def _named(pair: Ints) -> str:
    return f"{min(pair) + 1} and {max(pair) + 1} (counted from 1)"


def _complex_pair(packed: PackedIntegrals, unswapped: Bools) -> Ints | None:
    """Two orbitals whose product carries a conserved momentum, linear or angular."""
    still = _without_momentum(packed)
    moving = ~(still | unswapped)
    # Real orbitals allow (pq|qs) exactly where they allow (ps|qq). Momenta do not.
    for q in range(len(moving)):
        others = np.flatnonzero(moving[q])
        irreps = packed.irreps[others]
        p, s = others[np.argwhere((irreps[:, None] == irreps) & ~still[np.ix_(others, others)]).T]
        found = np.abs(packed.two_body[packed.row[p, q] + packed.column[q, s]]) > _SIGNAL
        if found.any():
            return np.array([p[found][0], q])
    # Without a third orbital between them, an orbital and its conjugate still share one density.
    _, _, coulomb, exchange = packed.diagonal()
    alike = np.abs(coulomb - np.diag(coulomb)) < _NOISE
    conjugate = moving & alike & alike.T & (exchange > _NOISE)
    conjugate &= exchange < _SMALL_EXCHANGE * coulomb
    return np.argwhere(conjugate)[0] if conjugate.any() else None


def _without_momentum(packed: PackedIntegrals) -> Bools:
    """The pairs pq with h_pq or any (pq|rr), which a momentum would forbid."""
    still = (np.abs(packed.one_body) > _NOISE) | np.eye(len(packed.irreps), dtype=bool)
    p, q, block = packed.blocks()[0]
    coupled = (np.abs(block[p == q]) > _NOISE).any(axis=0)
    still[p[coupled], q[coupled]] = still[q[coupled], p[coupled]] = True
    return still


def _groups(linked: Bools) -> Ints:
    """Number the connected sets of orbitals, from 0."""
    if linked.all():
        return np.zeros(len(linked), dtype=np.int64)
    from scipy.sparse.csgraph import connected_components  # slow to import, and seldom needed

    return connected_components(linked, directed=False)[1]
