"""What H and the RDMs among the CSFs of a space need, apart from the integrals.

For a small space, each part is kept from one orbital step to the next.
"""

from __future__ import annotations

from .._determinants import Csfs, Placement, Space, csfs_of
from .._hamiltonian import kept_for
from .._runtime import Runtime
from .residues import Residues, find_residues


def csf_layout(space: Space, runtime: Runtime, *, spin_flip: bool) -> tuple[Csfs, Placement]:
    kind = Csfs, bool(spin_flip)
    return kept_for(space, kind, runtime, lambda: csfs_of(space, spin_flip=spin_flip))[0]


def residue_layout(space: Space, csfs: Csfs, runtime: Runtime) -> Residues:
    kind = Residues, csfs.spin_flip, runtime.ranks.size
    return kept_for(space, kind, runtime, lambda: find_residues(csfs, space.num_orbitals, runtime))[
        0
    ]
