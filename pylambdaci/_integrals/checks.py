"""The checks that all given integrals pass, whichever format they come in.

Integrals over complex orbitals or spin orbitals can fit into the storage of real spatial orbitals
without any contradiction, and then stand for another Hamiltonian. They are recognised here by
properties that real spatial orbitals cannot have.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._runtime import Bools, Floats, InputError, Ints
from .packed import NOISE, SIGNAL, PackedIntegrals
from .repulsion import repulsion_warnings

_SAME_DENSITY = 0.9  # of J_pq^2 / (J_pp J_qq), which is 1 for identical densities
# K / J of two real orbitals of one density, such as g and u of a broken bond, is near 1.
_SMALL_EXCHANGE = 0.25

_COMPLEX_ORBITALS = (
    "lack the 8-fold symmetry of real orbitals, as those of complex orbitals do (plane waves, Lz "
    "orbitals). Transform them to real orbitals, such as cosines and sines."
)


class ComplexOrbitalsError(InputError):
    """Integrals that were taken to have 8-fold symmetry show signs of lacking it."""


class ListedExchanges:
    """Which of (pq|pq) and (pq|qp) a file lists. Only for real orbitals are they the same."""

    def __init__(self, size: int) -> None:
        self.pqpq, self.pqqp = np.zeros((2, size, size), dtype=bool)

    def add(self, indices: Ints, values: Floats) -> None:
        """`indices` has the four rows p, q, r and s of (pq|rs), counted from 0."""
        p, q, r, s = indices
        counted = (p != q) & (np.abs(values) > NOISE)
        for seen, match in (
            (self.pqpq, counted & (p == r) & (q == s)),
            (self.pqqp, counted & (p == s) & (q == r)),
        ):
            seen[p[match], q[match]] = True

    def has_pqpq(self) -> Bools:
        """The pairs with (pq|pq). A file that lists its integrals in full must have them all."""
        has_pqpq = self.pqpq | self.pqpq.T
        missing = self.pqqp & ~has_pqpq
        if missing.any() and (self.pqqp == self.pqqp.T).all():
            p, q = np.argwhere(missing)[0] + 1
            raise ComplexOrbitalsError(
                f"The file lists ({p} {q}|{q} {p}) and ({q} {p}|{p} {q}), but not ({p} {q}|{p} "
                f"{q}). So its integrals {_COMPLEX_ORBITALS}"
            )
        return has_pqpq


def check_integrals(
    packed: PackedIntegrals,
    has_pqpq: Bools | None = None,
    labels: Sequence[str] | None = None,
) -> list[str]:
    """Raise InputError for spin orbitals, or complex ones in 8-fold storage. Returns warnings.

    `has_pqpq[p, q]` says that (pq|pq) itself was given, and not only (pq|qp). `labels` are the
    numbers by which the user knows the orbitals, if those are not 1, 2, 3 and so on.
    """
    labels = labels or [str(orbital + 1) for orbital in range(len(packed.irreps))]
    has_exchange = np.abs(packed.diagonal().exchange) > NOISE
    has_pqpq = has_exchange if has_pqpq is None else has_pqpq
    if not packed.is_fourfold and (pair := _complex_pair(packed, has_pqpq)) is not None:
        raise ComplexOrbitalsError(
            f"The integrals of orbitals {_named(pair, labels)} {_COMPLEX_ORBITALS}"
        )
    return _check_spin_orbitals(packed, has_exchange, labels) + repulsion_warnings(packed, labels)


def _check_spin_orbitals(
    packed: PackedIntegrals, has_exchange: Bools, labels: Sequence[str]
) -> list[str]:
    """Spin orbitals form two sets that share densities, with no h_pq or exchange between them."""
    coulomb = packed.diagonal().coulomb
    own = np.diag(coulomb)
    group = _groups(has_exchange | (np.abs(packed.one_body) > NOISE))
    partners = (group[:, None] != group) & (coulomb > NOISE)
    partners &= coulomb**2 > _SAME_DENSITY * np.outer(own, own)
    if not partners.any():
        return []
    finding = (
        f"Orbitals {_named(np.argwhere(partners)[0], labels)} have the same density but no "
        "exchange, as spin orbitals of opposite spins do."
    )
    all_paired = partners.any(axis=1).all()
    one_each = (partners.sum(axis=1) == 1).all() and group.max() == 1
    if np.triu(has_exchange, 1).any() or (one_each and not own.any()):
        raise InputError(
            f"{finding} Give integrals over real restricted orbitals, such as those of RHF or ROHF."
        )
    # A lattice of two bands, with equal repulsion within and between them, has the same integrals.
    advice = "Each is taken to hold two electrons. If it cannot, give spatial orbitals."
    return [f"{finding} {advice}"] if all_paired else []


def _named(pair: Ints, labels: Sequence[str]) -> str:
    return f"{labels[min(pair)]} and {labels[max(pair)]} (counted from 1)"


def _complex_pair(packed: PackedIntegrals, has_pqpq: Bools) -> Ints | None:
    """Two orbitals whose product carries a conserved momentum, linear or angular."""
    at_rest = _without_momentum(packed)
    moving = ~(at_rest | has_pqpq)
    # Real orbitals allow (pq|qs) exactly where they allow (ps|qq). Momenta do not.
    for q in range(len(moving)):
        others = np.flatnonzero(moving[q])
        irreps = packed.irreps[others]
        p, s = others[np.argwhere((irreps[:, None] == irreps) & ~at_rest[np.ix_(others, others)]).T]
        found = np.abs(packed.two_body[packed.row[p, q] + packed.column[q, s]]) > SIGNAL
        if found.any():
            return np.array([p[found][0], q])
    # Without a third orbital between them, an orbital and its conjugate still share one density.
    _, _, coulomb, exchange = packed.diagonal()
    alike = np.abs(coulomb - np.diag(coulomb)) < NOISE
    conjugate = moving & alike & alike.T & (exchange > NOISE)
    conjugate &= exchange < _SMALL_EXCHANGE * coulomb
    return np.argwhere(conjugate)[0] if conjugate.any() else None


def _without_momentum(packed: PackedIntegrals) -> Bools:
    """The pairs pq with a nonzero h_pq or (pq|rr), whose product can carry no momentum."""
    at_rest = (np.abs(packed.one_body) > NOISE) | np.eye(len(packed.irreps), dtype=bool)
    p, q, block = packed.blocks()[0]
    coupled = (np.abs(block[p == q]) > NOISE).any(axis=0)
    at_rest[p[coupled], q[coupled]] = at_rest[q[coupled], p[coupled]] = True
    return at_rest


def _groups(linked: Bools) -> Ints:
    """Number the connected sets of orbitals, from 0."""
    if linked.all():
        return np.zeros(len(linked), dtype=np.int64)
    from scipy.sparse.csgraph import connected_components  # slow to import, and seldom needed

    return connected_components(linked, directed=False)[1]
