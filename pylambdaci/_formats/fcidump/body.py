"""Storing the integrals of a file, and checking that they agree and that none is missing."""

from collections.abc import Iterator

import numpy as np

from ..._problem import Packed, empty_packed
from ..._runtime import Bools, Floats, Ints
from .faults import IGNORE_SYMMETRY_CURE, ForbiddenIntegralError, LineError
from .records import Records, parse_records
from .text import Passage

# A nearly dependent basis magnifies rounding: PySCF leaves 1e-7 in a hydrogen chain in aug-cc-pVDZ.
FORBIDDEN_TOLERANCE = 1e-6
DUPLICATE_TOLERANCE = 1e-5
# The text may be this long, plus so much for each of the NORB^4 integrals.
BASE_LENGTH = 20_000_000
LENGTH_PER_INTEGRAL = 200


def read_body(passages: Iterator[Passage], irreps: Ints) -> Packed:
    size = len(irreps)
    packed = empty_packed(irreps, np.zeros((size, size)), 0.0)
    constant = np.zeros(1)
    ends_with_constant, last_line, length = False, 0, 0
    for passage in passages:
        length += len(passage.text)
        if length > BASE_LENGTH + LENGTH_PER_INTEGRAL * size**4:
            raise LineError(
                passage.first_line,
                f"The file is far longer than the integrals of {size} orbitals can be. "
                "Write it again.",
            )
        records = parse_records(passage, size)
        p, q, r, _ = records.indices
        _store_two_body(packed, records, np.flatnonzero(r))
        _store_one_body(packed, records, np.flatnonzero((q > 0) & (r == 0)))
        constants = np.flatnonzero(p == 0)
        origin = np.zeros_like(constants)
        _assign(constant, origin, origin, records, constants)
        used = np.flatnonzero((p == 0) | (q > 0))  # all but the orbital energies
        if len(used):
            ends_with_constant = p[used[-1]] == 0
        last_line = passage.last_line
    if not _listed(constant)[0]:
        raise LineError(
            last_line,
            "The file ends without the constant, so it seems cut short. Copy it again or, if it "
            "is whole, add the line '0.0 0 0 0 0'.",
        )
    if not ends_with_constant:
        _require_diagonal(packed, last_line)
    _require_one_body(packed, last_line)
    _require_spatial_orbitals(packed, last_line)
    return packed._replace(constant=float(constant[0]) + 0.0)


def _store_two_body(packed: Packed, records: Records, chosen: Ints) -> None:
    chosen = _allowed(packed.irreps, records, chosen, num_indices=4)
    p, q, r, s = records.indices[:, chosen] - 1
    positions = packed.row[p, q] + packed.column[r, s]
    mirrors = packed.row[r, s] + packed.column[p, q]
    _assign(packed.two_body, positions, mirrors, records, chosen)


def _store_one_body(packed: Packed, records: Records, chosen: Ints) -> None:
    chosen = _allowed(packed.irreps, records, chosen, num_indices=2)
    p, q = records.indices[:2, chosen] - 1
    size = len(packed.irreps)
    _assign(packed.one_body.reshape(-1), p * size + q, q * size + p, records, chosen)


def _allowed(irreps: Ints, records: Records, chosen: Ints, num_indices: int) -> Ints:
    """Drop the records that symmetry forbids, which must be mere noise."""
    products = np.bitwise_xor.reduce(irreps[records.indices[:num_indices, chosen] - 1], axis=0)
    forbidden = chosen[products != 0]
    large = forbidden[np.abs(records.values[forbidden]) > FORBIDDEN_TOLERANCE]
    if len(large):
        number, line = records.locate(large[0])
        raise ForbiddenIntegralError(
            number, f"ORBSYM contradicts {line}, which would have to vanish. {IGNORE_SYMMETRY_CURE}"
        )
    return chosen[products == 0]


def _assign(target: Floats, positions: Ints, mirrors: Ints, records: Records, chosen: Ints) -> None:
    """Store each value in its two places, and compare it with other listings of its integral."""
    low, high = np.minimum(positions, mirrors), np.maximum(positions, mirrors)
    values = records.values[chosen]
    earlier = target[high]
    target[high] = np.where(values == 0, -0.0, values)  # see _listed
    stored = target[high]  # differs from `values` where this passage lists an integral twice
    target[low] = stored
    others = np.where(_listed(earlier), earlier, stored)
    conflicts = np.flatnonzero(np.abs(values - others) > DUPLICATE_TOLERANCE)
    if len(conflicts):
        number, line = records.locate(chosen[conflicts[0]])
        raise LineError(
            number,
            f"{line} is listed elsewhere as {others[conflicts[0]]:.10g}, as happens with "
            "unrestricted or complex integrals. Give one set over real restricted orbitals, in "
            "chemists' order.",
        )


def _listed(values: Floats) -> Bools:
    """A zero from the file is stored as -0.0, which spares a second array to mark what was read."""
    return (values != 0) | np.signbit(values)


def _require_diagonal(packed: Packed, last_line: int) -> None:
    """Judge a file whose constant comes early by h_pp and (pp|pp), which close its other parts."""
    diagonal = packed.diagonal()
    complete = _listed(diagonal.one_body) & _listed(np.diag(diagonal.coulomb))
    if not complete.all():
        raise LineError(
            last_line,
            f"The file ends without the diagonal integrals of orbital {complete.argmin() + 1}, so "
            "it seems cut short. Copy it again or, if it is whole, move the constant to the end.",
        )


def _require_one_body(packed: Packed, last_line: int) -> None:
    """Only a site of a lattice model, with repulsion but no exchange, may go without any h_pq."""
    exchange = packed.diagonal().exchange
    sites = (np.diag(exchange) != 0) & (np.count_nonzero(exchange, axis=1) == 1)
    complete = _listed(packed.one_body).any(axis=1) | sites
    if not complete.all():
        orbital = complete.argmin() + 1
        raise LineError(
            last_line,
            f"The file ends without any one-electron integral of orbital {orbital}. Write it "
            f"again or, if they all vanish, add '0.0 {orbital} {orbital} 0 0' before the constant.",
        )


def _require_spatial_orbitals(packed: Packed, last_line: int) -> None:
    """Catch alternating alpha and beta spin orbitals that the header does not declare.

    Odd and even orbitals then have no exchange, although partners have nearly the same density.
    Distant fragments lack the second mark, and lattice models have no exchange at all.
    """
    _, _, coulomb, exchange = packed.diagonal()
    if len(coulomb) % 2 or exchange[::2, 1::2].any() or not np.triu(exchange, 1).any():
        return
    own = np.diag(coulomb)
    if (np.diag(coulomb, 1)[::2] ** 2 > 0.9 * own[::2] * own[1::2]).any():
        raise LineError(
            last_line,
            "The integrals up to here are unrestricted: odd and even orbitals have opposite spins. "
            "Write them over real restricted orbitals, such as those of RHF or ROHF.",
        )
