"""Writing a file in Molpro's conventions."""

import os
from collections.abc import Iterator

import numpy as np

from ..._integrals import Integrals, PackedIntegrals
from ..._problem import NUM_IRREPS, System
from ..._runtime import replacing

# Psi4's irreps, and Molpro's numbers for them. In the smaller groups the two orders are the same.
_MOLPRO_NUMBERS = {
    ("Ag", "B1g", "B2g", "B3g", "Au", "B1u", "B2u", "B3u"): (1, 4, 6, 7, 8, 5, 3, 2),
    ("A1", "A2", "B1", "B2"): (1, 4, 2, 3),
    ("Ag", "Bg", "Au", "Bu"): (1, 4, 2, 3),
    ("A", "B1", "B2", "B3"): (1, 4, 3, 2),
}
_VALUE = "%24.16e"  # 17 digits give every double back exactly
_PAIR = " %4d %4d"


def write_fcidump(path: str | os.PathLike[str], integrals: Integrals) -> None:
    """Write integrals to an FCIDUMP file, in full precision and in Molpro's conventions.

    Integrals with only 4-fold symmetry are listed in full, with IGENERAL=1 as block2 has it.

    Args:
        path: The file. One that exists is replaced only when the new one is complete.
        integrals: The integrals, with their electron counts and symmetry.

    Raises:
        InputError: The file cannot be written.
    """
    with replacing(path) as stream:
        stream.write(_header(integrals._system).encode())
        for text in _body(integrals._packed):
            stream.write(text.encode())


def _header(system: System) -> str:
    numbers = _MOLPRO_NUMBERS.get(system.irrep_labels, range(1, NUM_IRREPS + 1))
    # ORBSYM stays on one line, because PySCF reads no more than ten lines of header.
    labels = ",".join(str(numbers[irrep]) for irrep in system.orbital_irreps)
    return (
        f" &FCI NORB={system.num_orbitals},NELEC={system.num_alpha + system.num_beta},"
        f"MS2={system.num_alpha - system.num_beta},\n"
        f"  ORBSYM={labels},\n"
        f"  ISYM={0 if system.irrep is None else numbers[system.irrep]},\n"
        + "  IGENERAL=1,\n" * system.has_fourfold_integrals
        + " &END\n"
    )


def _body(packed: PackedIntegrals) -> Iterator[str]:
    for p, q, block in packed.blocks():
        pairs = np.array([_PAIR % pair for pair in zip(p + 1, q + 1)], dtype=object)
        for position, pair in enumerate(pairs):
            columns = np.flatnonzero(
                block[position, : None if packed.is_fourfold else position + 1]
            )
            # One template for the whole row leaves the loop over its values to C.
            template = "".join(_VALUE + pair + other + "\n" for other in pairs[columns])
            yield template % tuple(block[position, columns].tolist())
    no_pair = _PAIR % (0, 0)
    for first, second in zip(*np.tril_indices(len(packed.irreps))):
        value = packed.one_body[first, second]
        # A vanishing diagonal is written too, to show the reader that nothing is missing.
        if first == second or (value and packed.irreps[first] == packed.irreps[second]):
            yield _VALUE % value + _PAIR % (first + 1, second + 1) + no_pair + "\n"
    yield _VALUE % packed.constant + 2 * no_pair + "\n"
