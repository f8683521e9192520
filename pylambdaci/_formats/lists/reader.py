"""Reading a list of determinants in whichever form it was given."""

import contextlib
import math
import os

from ..._determinants import Listed
from ..._runtime import printable_name
from ..trexio import is_trexio, trexio_determinants
from .arrays import array_batches, checked_pair
from .distinct import collected
from .text import text_batches


def read_determinants(given: object, num_orbitals: int, memory: float = math.inf) -> Listed:
    """Read the `determinants` argument of `solve`, taking no more than `memory` bytes."""
    if isinstance(given, Listed):
        return given
    if isinstance(given, (str, os.PathLike)):
        origin = printable_name(given)
        is_text = has_lines = not is_trexio(given)
        batches = (text_batches if is_text else trexio_determinants)(given, num_orbitals)
    else:
        alpha, beta = checked_pair(given)
        origin, is_text, has_lines = "determinants", isinstance(alpha[0], str), False
        batches = array_batches(alpha, beta, num_orbitals)
    with contextlib.closing(batches):
        listing, numbers = collected(batches, origin, memory)
    return Listed(listing, origin, numbers, has_lines, is_text)
