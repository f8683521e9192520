"""The steps of reading a file, in order."""

import io
import logging
import os
from collections.abc import Iterator
from pathlib import Path

from ..._integrals import Integrals, packed_bytes
from ..._problem import System
from ..._runtime import InputError, TooLargeError, available_bytes, format_bytes, printable_name
from .body import read_body
from .faults import ForbiddenIntegralError, LineError
from .header import Header, checked_counts, require_restricted, split_header
from .symmetry import possible_systems
from .text import Passage, read_passages


class _MemoryLimitError(LineError):
    """The integrals that the header announces do not fit."""


def read_fcidump(
    path: str | os.PathLike[str], *, ignore_symmetry: bool = False, memory: int | None = None
) -> Integrals:
    """Read real, restricted integrals from an FCIDUMP file, plain or compressed.

    What is in doubt about the file goes to the logger "pylambdaci" as a warning, and into the
    `warnings` of every result.

    Args:
        path: The file.
        ignore_symmetry: Disregard ORBSYM and ISYM, and work in C1.
        memory: The bytes that the integrals may take. The default is all that is available.

    Raises:
        InputError: The file cannot be used. The message names the line, the cause and the cure.
        TooLargeError: The integrals would not fit in `memory`.
    """
    integrals = read_quietly(path, ignore_symmetry=ignore_symmetry, memory=memory)
    for doubt in integrals._doubts:
        logging.getLogger("pylambdaci").warning(doubt)
    return integrals


def read_quietly(
    path: str | os.PathLike[str], *, ignore_symmetry: bool = False, memory: int | None = None
) -> Integrals:
    """`read_fcidump` for a calculation that follows at once, and will voice the doubts itself."""
    limit = available_bytes() if memory is None else memory
    name = printable_name(path)
    try:
        with Path(path).open("rb") as file:
            return _read(file, ignore_symmetry, limit)
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}. Check the path.") from error
    except LineError as error:
        kind = TooLargeError if isinstance(error, _MemoryLimitError) else InputError
        raise kind(f"{name}, {error}") from None


def _read(file: io.BufferedReader, ignore_symmetry: bool, memory: int) -> Integrals:
    header, body = split_header(read_passages(file))
    require_restricted(header)
    system, *alternatives = possible_systems(header, checked_counts(header), ignore_symmetry)
    try:
        return _integrals(header, system, body, memory)
    except ForbiddenIntegralError as error:
        if not alternatives or not file.seekable():
            raise
        contradiction = error.with_traceback(None)  # lets go of the half-filled integrals
    file.seek(0)
    _, body = split_header(read_passages(file))
    try:
        return _integrals(header, alternatives[0], body, memory)
    except ForbiddenIntegralError:
        raise contradiction from None


def _integrals(header: Header, system: System, body: Iterator[Passage], memory: int) -> Integrals:
    needed = packed_bytes(system.orbital_irreps)
    demand = f"The integrals of {system.num_orbitals} orbitals need {format_bytes(needed)}"
    cure = "Allow more memory, or write fewer orbitals."
    line = header.line_of("NORB")
    if needed > memory:
        raise _MemoryLimitError(line, f"{demand}, but the limit is {format_bytes(memory)}. {cure}")
    try:
        packed, doubts = read_body(body, system.orbital_irreps)
    except MemoryError:
        raise _MemoryLimitError(line, f"{demand}, which the machine refuses. {cure}") from None
    return Integrals._from_packed(packed, system, doubts)
