"""Telling the forms of a list apart."""

import os

from ..._determinants import Listed
from ..trexio import is_trexio, read_trexio_determinants
from .arrays import from_arrays
from .text import from_text_file


def read_determinants(given: object, num_orbitals: int) -> Listed:
    """`given` is the `determinants` of `solve`."""
    if isinstance(given, Listed):
        return given
    if not isinstance(given, (str, os.PathLike)):
        return from_arrays(given, num_orbitals)
    if is_trexio(given):
        return read_trexio_determinants(given, num_orbitals)
    return from_text_file(given, num_orbitals)
