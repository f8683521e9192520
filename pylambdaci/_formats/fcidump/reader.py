"""Reading an FCIDUMP file: its header first, and then its integrals."""

import io
import os
from collections.abc import Iterator

from ..._integrals import Integrals, logged, packed_bytes
from ..._problem import System
from ..._runtime import available_bytes, format_bytes
from ..text import LineError, MemoryLimitError, TextBlock, opened, read_blocks
from .body import ForbiddenIntegralError, NotEightfoldError, read_body
from .fourfold import Symmetry
from .header import Header, checked_counts, require_restricted, split_header
from .symmetry import possible_systems


def read_fcidump(
    path: str | os.PathLike[str],
    *,
    ignore_symmetry: bool = False,
    fourfold: bool = False,
    memory: int | None = None,
) -> Integrals:
    """Read real, restricted integrals from an FCIDUMP file, plain or compressed.

    Warnings about the file go to the logger "pylambdaci", and into the `warnings` of every result
    that is computed from these integrals.

    Args:
        path: The file.
        ignore_symmetry: Disregard ORBSYM and ISYM, and work in C1.
        fourfold: The integrals have only the symmetry (pq|rs) = (rs|pq) = (qp|sr), so that a
            missing (qp|rs) is zero. This is needed only where the file leaves it in doubt.
        memory: The bytes that the integrals may take. The default is all that is available.

    Returns:
        The integrals, with the electron counts and the symmetry of the header.

    Raises:
        InputError: The file cannot be used. The message names the line, the cause and the cure.
        TooLargeError: The integrals would not fit in `memory`.
    """
    return logged(
        read_fcidump_quietly(
            path, ignore_symmetry=ignore_symmetry, fourfold=fourfold, memory=memory
        )
    )


def read_fcidump_quietly(
    path: str | os.PathLike[str],
    *,
    ignore_symmetry: bool = False,
    fourfold: bool = False,
    memory: int | None = None,
) -> Integrals:
    """`read_fcidump` without logging, for a calculation that reports the warnings itself."""
    with opened(path) as file:
        return _read(
            file, ignore_symmetry, fourfold, available_bytes() if memory is None else memory
        )


def _read(file: io.BufferedReader, ignore_symmetry: bool, fourfold: bool, memory: int) -> Integrals:
    """Read the file in the likeliest way, and again in others if the integrals contradict that."""
    header, body = split_header(read_blocks(file))
    require_restricted(header)
    systems = possible_systems(header, checked_counts(header), ignore_symmetry)
    symmetry = Symmetry.FOURFOLD if fourfold else Symmetry.EIGHTFOLD
    if header.is_true("IGENERAL"):
        symmetry = Symmetry.GENERAL
    contradiction: LineError | None = None
    while True:
        try:
            return _integrals(header, systems[0], symmetry, body, memory)
        except LineError as error:
            is_forbidden = isinstance(error, ForbiddenIntegralError)
            is_doubtful = symmetry is Symmetry.SUSPECTED and not isinstance(error, MemoryLimitError)
            if contradiction is None or not (is_forbidden or is_doubtful):
                contradiction = error.with_traceback(None)  # lets go of the half-filled integrals
            if is_forbidden and len(systems) > 1:
                systems = systems[1:]
            elif isinstance(error, NotEightfoldError) and symmetry is Symmetry.EIGHTFOLD:
                symmetry = Symmetry.SUSPECTED
            else:
                raise contradiction from None
        if not file.seekable():
            raise contradiction
        file.seek(0)
        _, body = split_header(read_blocks(file))


def _integrals(
    header: Header, system: System, symmetry: Symmetry, body: Iterator[TextBlock], memory: int
) -> Integrals:
    needed = packed_bytes(system.orbital_irreps, fourfold=symmetry is not Symmetry.EIGHTFOLD)
    demand = f"The integrals of {system.num_orbitals} orbitals need {format_bytes(needed)}"
    cure = "Allow more memory, or write fewer orbitals."
    line = header.line_of("NORB")
    if needed > memory:
        raise MemoryLimitError(line, f"{demand}, but the limit is {format_bytes(memory)}. {cure}")
    try:
        packed, warnings = read_body(body, system.orbital_irreps, symmetry)
    except MemoryError:
        raise MemoryLimitError(line, f"{demand}, which the machine refuses. {cure}") from None
    return Integrals._from_packed(packed, system, warnings)
