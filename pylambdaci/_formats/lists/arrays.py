"""Determinants in Python: rows of occupied orbitals, or bit strings as integers or as text."""

from __future__ import annotations

import numbers
from collections.abc import Generator, Sequence
from typing import Any

import numpy as np

from ..._determinants import num_words, words_from_bits, words_from_orbitals
from ..._runtime import InputError, Ints, Words, even_slices
from ..text import quoted
from .distinct import BATCH, Batch

_FORMS = "rows of occupied orbitals, or bit strings as integers or as text"


class _RowError(Exception):
    def __init__(self, row: int, problem: str) -> None:
        self.row, self.problem = row, problem


def checked_pair(given: Any) -> tuple[Any, Any]:
    """The alpha and the beta strings, as two sequences of one length."""
    if not (_is_sequence(given) and len(given) == 2 and all(map(_is_sequence, given))):
        raise InputError(
            f"determinants is no pair of lists. Give (alpha, beta), each of {_FORMS}; or a path."
        )
    alpha, beta = given
    if len(alpha) != len(beta) or not len(alpha):
        raise InputError(
            f"determinants has {len(alpha)} alpha and {len(beta)} beta strings. Give one of each "
            "for every determinant, and at least one determinant."
        )
    return alpha, beta


def array_batches(alpha: Any, beta: Any, num_orbitals: int) -> Generator[Batch, None, None]:
    for span in even_slices(len(alpha), BATCH):
        yield (
            strings_as_words(alpha[span], num_orbitals, "alpha", span.start),
            strings_as_words(beta[span], num_orbitals, "beta", span.start),
            np.arange(span.start, span.stop),
        )


def strings_as_words(strings: Any, num_orbitals: int, spin: str, first_row: int = 0) -> Words:
    """Convert strings of any accepted form. `spin` and `first_row` serve the error message."""
    try:
        if isinstance(strings[0], str):
            return _from_texts(strings, num_orbitals)
        if _is_sequence(strings[0]):
            return _from_orbitals(_rectangular(strings), num_orbitals)
        return _from_integers(strings, num_orbitals)
    except _RowError as error:
        raise InputError(
            f"determinants, row {first_row + error.row} (counted from 0): the {spin} string "
            f"{error.problem}"
        ) from None


def words_from_texts(texts: Sequence[str], width: int) -> Words:
    """Each text is `width` zeros and ones, with orbital 0 last."""
    digits = np.frombuffer("".join(texts).encode(), dtype=np.uint8).reshape(len(texts), width)
    return words_from_bits(digits[:, ::-1] == ord("1"))


def without_prefix(text: str, width: int) -> str:
    """Python's `bin` writes "0b" and omits leading zeros. Other texts are left as they are."""
    return text[2:].zfill(width) if text.startswith("0b") and len(text) > 2 else text


def _is_sequence(value: object) -> bool:
    return value.ndim > 0 if isinstance(value, np.ndarray) else isinstance(value, (list, tuple))


def _is_whole(value: object) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def _from_texts(texts: Any, num_orbitals: int) -> Words:
    digits = [without_prefix(t, num_orbitals) if isinstance(t, str) else "" for t in texts]
    for row, text in enumerate(digits):
        if len(text) != num_orbitals or text.strip("01"):
            raise _RowError(
                row,
                f"is {quoted(texts[row])}. Give a text with a 0 or a 1 for each of the "
                f"{num_orbitals} orbitals, the first orbital at the right.",
            )
    return words_from_texts(digits, num_orbitals)


def _from_integers(values: Any, num_orbitals: int) -> Words:
    size = num_words(num_orbitals)
    is_plain = isinstance(values, np.ndarray) and values.dtype.kind in "iu" and size == 1
    if is_plain and values.min() >= 0 and int(values.max()).bit_length() <= num_orbitals:
        return values.astype(np.uint64)[:, None]
    for row, value in enumerate(values):
        if not _is_whole(value) or value < 0:
            raise _RowError(row, f"is {quoted(value)}. Give {_FORMS}; an integer from 0 up.")
        if (length := int(value).bit_length()) > num_orbitals:
            raise _RowError(row, _missing_orbital(length - 1, num_orbitals))
    data = b"".join(int(value).to_bytes(8 * size, "little") for value in values)
    return np.frombuffer(data, dtype="<u8").astype(np.uint64).reshape(-1, size)


def _rectangular(rows: Any) -> Ints:
    """Python integers are kept until their range has been checked, since they may be huge."""
    if isinstance(rows, np.ndarray) and rows.ndim == 2 and rows.dtype.kind in "iu":
        return rows
    lengths = [len(orbitals) if _is_sequence(orbitals) else 0 for orbitals in rows]
    usual = int(np.bincount(lengths).argmax())
    for row, orbitals in enumerate(rows):
        if not (_is_sequence(orbitals) and all(map(_is_whole, orbitals))):
            raise _RowError(row, f"is {quoted(orbitals)}. Give {_FORMS}; orbitals as integers.")
        if len(orbitals) != usual:
            raise _RowError(
                row, f"has {len(orbitals)} electrons, where most have {usual}. Leave it out."
            )
    return np.array([list(orbitals) for orbitals in rows], dtype=object)


def _from_orbitals(occupied: Ints, num_orbitals: int) -> Words:
    missing = (occupied < 0) | (occupied >= num_orbitals)
    if missing.any():
        row, column = np.argwhere(missing)[0]
        raise _RowError(row, _missing_orbital(occupied[row, column], num_orbitals))
    ordered = np.sort(occupied.astype(np.int32), axis=1)
    if (repeated := ordered[:, 1:] == ordered[:, :-1]).any():
        row, column = np.argwhere(repeated)[0]
        raise _RowError(
            row,
            f"lists orbital {ordered[row, column]} twice. Give the numbers of the occupied "
            "orbitals, not the occupation of each.",
        )
    return words_from_orbitals(ordered, num_orbitals)


def _missing_orbital(orbital: int, num_orbitals: int) -> str:
    return (
        f"occupies orbital {orbital}, but the integrals have orbitals 0 to {num_orbitals - 1}. "
        "Count from 0, among the correlated orbitals."
    )
