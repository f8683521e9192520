"""Integrals from a file of either format."""

import os

from .._integrals import Integrals
from .._runtime import InputError
from .fcidump import read_fcidump_quietly
from .trexio import is_trexio, read_trexio_quietly


def read_integrals(
    path: str | os.PathLike[str],
    *,
    ignore_symmetry: bool = False,
    fourfold: bool = False,
    memory: int | None = None,
) -> Integrals:
    """Read an FCIDUMP or TREXIO file, and leave it to the calculation to report any warnings."""
    if not is_trexio(path):
        return read_fcidump_quietly(
            path, ignore_symmetry=ignore_symmetry, fourfold=fourfold, memory=memory
        )
    if fourfold:
        raise InputError(
            "TREXIO files are read with 8-fold symmetry. Give an FCIDUMP, or leave out --fourfold."
        )
    return read_trexio_quietly(path, ignore_symmetry=ignore_symmetry, memory=memory)
