"""Storing the integrals of a file, and checking that repeated listings agree."""

from collections.abc import Iterator

import numpy as np

from ..._integrals import (
    NOISE,
    ComplexOrbitalsError,
    ListedExchanges,
    PackedIntegrals,
    check_integrals,
    eightfold_if_possible,
    empty_packed,
)
from ..._runtime import Floats, InputError, Ints
from ..text import LineError, TextBlock
from .completeness import check_whole, listed
from .fourfold import DUPLICATE_TOLERANCE, FOURFOLD_CURE, Symmetry, complete_fourfold
from .records import Records, parse_records
from .symmetry import IGNORE_SYMMETRY_CURE

# The text may be this long, plus so much for each of the NORB^4 integrals.
BASE_LENGTH = 20_000_000
LENGTH_PER_INTEGRAL = 200


class ForbiddenIntegralError(LineError):
    """The symmetry labels contradict an integral."""


class NotEightfoldError(LineError):
    """The two-electron integrals contradict 8-fold symmetry."""


def read_body(
    blocks: Iterator[TextBlock], irreps: Ints, symmetry: Symmetry
) -> tuple[PackedIntegrals, list[str]]:
    """Return the integrals, and any warnings about them."""
    size = len(irreps)
    packed = empty_packed(
        irreps, np.zeros((size, size)), 0.0, fourfold=symmetry is not Symmetry.EIGHTFOLD
    )
    constant = np.zeros(1)
    exchanges = ListedExchanges(size)
    last_indices: Ints = np.zeros(4, dtype=np.int64)
    last_line, length = 0, 0
    for block in blocks:
        length += len(block.text)
        if length > BASE_LENGTH + LENGTH_PER_INTEGRAL * size**4:
            raise LineError(
                block.first_line,
                f"The file is far longer than the integrals of {size} orbitals can be. "
                "Write it again.",
            )
        records = parse_records(block, size)
        p, q, r, _ = records.indices
        two_body = np.flatnonzero(r)
        exchanges.add(records.indices[:, two_body] - 1, records.values[two_body])
        _store_two_body(packed, records, two_body)
        _store_one_body(packed, records, np.flatnonzero((q > 0) & (r == 0)))
        constants = np.flatnonzero(p == 0)
        origin = np.zeros_like(constants)
        _assign(constant, origin, origin, records, constants)
        used = np.flatnonzero((p == 0) | (q > 0))  # all but the orbital energies
        if len(used):
            last_indices = records.indices[:, used[-1]].copy()
        last_line = block.last_line
    warnings = check_whole(packed, listed(constant)[0], last_indices, last_line)
    try:
        if packed.is_fourfold:
            warnings += complete_fourfold(packed, symmetry)
            packed = eightfold_if_possible(packed, NOISE)
            warnings += check_integrals(packed)
        else:
            warnings += check_integrals(packed, exchanges.has_pqpq())
    except ComplexOrbitalsError as error:
        cure = f" {FOURFOLD_CURE}" * (symmetry is Symmetry.EIGHTFOLD)
        raise NotEightfoldError(last_line, f"{error}{cure}") from None
    except InputError as error:
        raise LineError(last_line, str(error)) from None
    return packed._replace(constant=float(constant[0]) + 0.0), warnings


def _store_two_body(packed: PackedIntegrals, records: Records, chosen: Ints) -> None:
    chosen = _allowed(packed.irreps, records, chosen, num_indices=4)
    p, q, r, s = records.indices[:, chosen] - 1
    positions = packed.row[p, q] + packed.column[r, s]
    # With 4-fold symmetry, it matters later in which orders an integral was listed.
    transposed = positions if packed.is_fourfold else packed.row[r, s] + packed.column[p, q]
    _assign(
        packed.two_body, positions, transposed, records, chosen, is_eightfold=not packed.is_fourfold
    )


def _store_one_body(packed: PackedIntegrals, records: Records, chosen: Ints) -> None:
    chosen = _allowed(packed.irreps, records, chosen, num_indices=2)
    p, q = records.indices[:2, chosen] - 1
    size = len(packed.irreps)
    _assign(packed.one_body.reshape(-1), p * size + q, q * size + p, records, chosen)


def _allowed(irreps: Ints, records: Records, chosen: Ints, num_indices: int) -> Ints:
    """Drop the integrals that symmetry forbids, and refuse the file if one is above the noise."""
    products = np.bitwise_xor.reduce(irreps[records.indices[:num_indices, chosen] - 1], axis=0)
    forbidden = chosen[products != 0]
    large = forbidden[np.abs(records.values[forbidden]) > NOISE]
    if len(large):
        number, line = records.locate(large[0])
        raise ForbiddenIntegralError(
            number, f"ORBSYM contradicts {line}, which would have to vanish. {IGNORE_SYMMETRY_CURE}"
        )
    return chosen[products == 0]


def _assign(
    target: Floats,
    positions: Ints,
    transposed: Ints,
    records: Records,
    chosen: Ints,
    *,
    is_eightfold: bool = False,
) -> None:
    """Store each value in its two places, and compare it with other listings of its integral."""
    low, high = np.minimum(positions, transposed), np.maximum(positions, transposed)
    values = records.values[chosen]
    earlier = target[high]
    target[high] = np.where(values == 0, -0.0, values)  # see `listed`
    stored = target[high]  # differs from `values` where this block lists an integral twice
    target[low] = stored
    others = np.where(listed(earlier), earlier, stored)
    conflicts = np.flatnonzero(np.abs(values - others) > DUPLICATE_TOLERANCE)
    if len(conflicts):
        number, line = records.locate(chosen[conflicts[0]])
        message = (
            f"{line} is listed elsewhere as {others[conflicts[0]]:.10g}, as happens with "
            "unrestricted or complex orbitals (plane waves, Lz orbitals). Give one set of "
            "integrals over real restricted orbitals, in chemists' order."
        )
        if is_eightfold:
            raise NotEightfoldError(number, f"{message} {FOURFOLD_CURE}")
        raise LineError(number, message)
