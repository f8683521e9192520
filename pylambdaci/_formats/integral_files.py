"""Integrals from a file of either format."""

import os

from .._integrals import Integrals
from .fcidump import read_fcidump_quietly
from .trexio import is_trexio, read_trexio_quietly


def read_integrals(
    path: str | os.PathLike[str], *, ignore_symmetry: bool = False, memory: int | None = None
) -> Integrals:
    """Read an FCIDUMP or TREXIO file, and leave it to the calculation to report any warnings."""
    read = read_trexio_quietly if is_trexio(path) else read_fcidump_quietly
    return read(path, ignore_symmetry=ignore_symmetry, memory=memory)
