"""What ORBSYM and ISYM mean, in the numberings that programs use.

Molpro's numbers less one, Psi4's old numbers less one and PySCF's numbers all multiply by XOR.
So the point group need not be known, only whether the file counts from 0 or from 1.
"""

import numpy as np

from ..._problem import NUM_IRREPS, System
from ..text import LineError
from .header import Counts, Header

# PySCF counts angular momentum in the tens of a label, and the irrep of D2h or C2v in its units.
_LINEAR_STEP = 10
IGNORE_SYMMETRY_CURE = "Correct the header, or set ignore_symmetry (--ignore-symmetry)."


def possible_systems(header: Header, counts: Counts, ignore_symmetry: bool) -> list[System]:
    """One or two interpretations of the symmetry labels, the likelier first."""
    if ignore_symmetry:
        return [_system(counts, [0] * counts.num_orbitals, None, first_label=1)]
    labels = _orbital_labels(header, counts.num_orbitals)
    state = header.integer("ISYM", default=0)
    if not 0 <= state <= NUM_IRREPS:
        raise LineError(
            header.line_of("ISYM"), f"ISYM is {state}, outside 0 to 8. {IGNORE_SYMMETRY_CURE}"
        )

    systems = []
    if all(1 <= label <= NUM_IRREPS for label in labels):
        irreps = [label - 1 for label in labels]
        systems.append(_system(counts, irreps, state - 1 if state else None, first_label=1))
    # An active space may lack the symmetric irrep, so labels without a 0 may still count from 0.
    from_zero = all(label >= 0 and label % _LINEAR_STEP < NUM_IRREPS for label in labels)
    if from_zero and state <= 1:  # PySCF writes ISYM=1 whatever the state
        irreps = [label % _LINEAR_STEP for label in labels]
        systems.append(_system(counts, irreps, None, first_label=0))
    if systems:
        return systems
    if from_zero:
        raise LineError(
            header.line_of("ISYM"),
            f"ISYM={state} may count from 0, as ORBSYM does here, or from 1. "
            "Write ISYM=0, and choose the irrep with ROOT_IRREP.",
        )
    raise LineError(
        header.line_of("ORBSYM"),
        f"ORBSYM has labels from {min(labels)} to {max(labels)}, which fit neither Molpro's "
        f"numbering (1 to 8) nor PySCF's (0 to 7). {IGNORE_SYMMETRY_CURE}",
    )


def _orbital_labels(header: Header, num_orbitals: int) -> list[int]:
    labels = header.integers("ORBSYM")
    if not labels:
        return [1] * num_orbitals
    # Fortran writes the whole of an array of fixed size, with its unused zeros.
    padded = all(labels[:num_orbitals]) and not any(labels[num_orbitals:])
    if len(labels) < num_orbitals or (len(labels) > num_orbitals and not padded):
        raise LineError(
            header.line_of("ORBSYM"),
            f"ORBSYM has {len(labels)} labels, but NORB is {num_orbitals}. {IGNORE_SYMMETRY_CURE}",
        )
    return labels[:num_orbitals]


def _system(counts: Counts, irreps: list[int], irrep: int | None, first_label: int) -> System:
    return System(
        np.array(irreps, dtype=np.int64),
        counts.num_alpha,
        counts.num_beta,
        irrep,
        irrep_labels=tuple(str(first_label + index) for index in range(NUM_IRREPS)),
        orbital_labels=tuple(str(index + 1) for index in range(counts.num_orbitals)),
    )
