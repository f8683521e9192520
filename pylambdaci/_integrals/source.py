"""The interface through which a method asks for integrals, and the source for stored ones."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from .._problem import System
from .._runtime import Ints
from .integrals import Integrals
from .packed import Diagonal, PackedIntegrals, empty_packed


class IntegralSource(Protocol):
    """Hands out integrals on demand, so that a large basis need never be transformed whole."""

    @property
    def system(self) -> System: ...

    def diagonal(self) -> Diagonal: ...

    def restricted(self, orbitals: Ints) -> PackedIntegrals:
        """The integrals over some orbitals, given in ascending order. The others stay empty."""
        ...


class StoredSource:
    """The IntegralSource behind an Integrals object."""

    def __init__(self, integrals: Integrals) -> None:
        self.system = integrals._system
        self.packed = integrals._packed

    def diagonal(self) -> Diagonal:
        return self.packed.diagonal()

    def restricted(self, orbitals: Ints) -> PackedIntegrals:
        whole = self.packed
        if len(orbitals) == len(whole.irreps):
            return whole
        one_body = whole.one_body[np.ix_(orbitals, orbitals)]
        part = empty_packed(whole.irreps[orbitals], one_body, whole.constant)
        for (p, q, block), (_, _, whole_block) in zip(part.blocks(), whole.blocks()):
            pairs = whole.column[orbitals[p], orbitals[q]]
            for position, pair in enumerate(pairs):
                block[position] = whole_block[pair, pairs]
        return part
