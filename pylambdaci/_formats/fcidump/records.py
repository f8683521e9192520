"""From lines of the form `value i j k l` to arrays of checked numbers."""

import contextlib
import re
from typing import NamedTuple

import numpy as np

from ..._runtime import Bools, Floats, Ints
from ..text import LineError, TextBlock, quoted

MAX_MAGNITUDE = 1e30

_NUM_FIELDS = 5
_COMMENT = re.compile(r"[!#].*")
_SPELLINGS = {",": " ", ";": " ", "D": "e", "d": "e"}
# Fortran drops the letter of an exponent that has three digits.
_NUMBER = re.compile(
    r"([+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+))(?:[eE]([+-]?[0-9]+)|([+-][0-9]{3}))?"
)
_NOT_FINITE = re.compile(r"nan|inf|\*\*\*", re.IGNORECASE)
_NOT_FINITE_MESSAGE = "holds NaN, infinity or an overflow. Compute the integrals again."


class Records(NamedTuple):
    """The lines of a block that are not blank."""

    block: TextBlock
    values: Floats
    indices: Ints  # four rows; orbitals count from 1, and 0 stands for none

    def locate(self, record: int) -> tuple[int, str]:
        """The number and the quoted text of a record's line. Slow, and meant for messages."""
        return _locate(self.block, record)


def parse_records(block: TextBlock, num_orbitals: int) -> Records:
    table = _table(block)
    values, indices = table[:, 0], table[:, 1:].T
    _require(block, np.abs(values) <= MAX_MAGNITUDE, _NOT_FINITE_MESSAGE)
    _require(
        block,
        ((indices >= 0) & (indices <= num_orbitals) & (indices == np.floor(indices))).all(axis=0),
        f"has an index that is out of range. Give whole numbers up to NORB={num_orbitals}.",
    )
    given = indices > 0
    _require(
        block,
        (given[0] >= given[1]) & (given[1] >= given[2]) & (given[2] == given[3]),
        "has an index of 0 in the wrong place. Count the orbitals from 1.",
    )
    return Records(block, values, indices.astype(np.int64, order="C"))


def _require(block: TextBlock, valid: Bools, complaint: str) -> None:
    if not valid.all():
        number, line = _locate(block, int(valid.argmin()))
        raise LineError(number, f"{line} {complaint}")


def _locate(block: TextBlock, record: int) -> tuple[int, str]:
    lines = _normalized(block.text).split("\n")
    index = [index for index, line in enumerate(lines) if line.strip()][record]
    return block.first_line + index, quoted(block.text.split("\n")[index])


def _normalized(text: str) -> str:
    if "!" in text or "#" in text:
        text = _COMMENT.sub("", text)
    for old, new in _SPELLINGS.items():
        text = text.replace(old, new)
    return text


def _table(block: TextBlock) -> Floats:
    text = _normalized(block.text)
    if text.isspace():
        return np.empty((0, _NUM_FIELDS))
    lines = text.split("\n")
    with contextlib.suppress(ValueError):
        table = np.loadtxt(lines, comments=None, ndmin=2)
        if table.shape[1] == _NUM_FIELDS:
            return table
    # NumPy is the faster, but knows no exponent without a letter, and names no cause.
    rows: list[list[float]] = []
    for fields in filter(None, map(str.split, lines)):
        numbers = [_NUMBER.fullmatch(field) for field in fields]
        if len(fields) != _NUM_FIELDS or not all(numbers):
            number, line = _locate(block, len(rows))
            raise LineError(number, f"{line} {_complaint(fields)}")
        rows.append([float(f"{n[1]}e{n[2] or n[3] or 0}") for n in numbers if n])
    return np.array(rows)


def _complaint(fields: list[str]) -> str:
    numeric = [_NUMBER.fullmatch(field.strip("()jJ")) is not None for field in fields]
    if _NOT_FINITE.match(fields[0].lstrip("+-")):
        return _NOT_FINITE_MESSAGE
    if len(fields) < _NUM_FIELDS and all(numeric[1:]) and re.match(r"[-+.0-9]", fields[0]):
        return (
            "is cut short, or its fields run together. Give a value and four indices, or copy "
            "the file again."
        )
    if (len(fields) == _NUM_FIELDS + 1 and all(numeric)) or re.match(r"\(|.*[0-9]j$", fields[0]):
        return (
            "holds a complex integral, or a decimal comma. Give real integrals over real "
            "orbitals, with decimal points."
        )
    return "is not an integral. Give a value and four indices, or remove the line."
