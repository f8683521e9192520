"""Row operations on a table: a named tuple of arrays of equal length, one for each column."""

from collections.abc import Sequence
from typing import Any, TypeVar

from .arrays import Ints
from .loops import joined

_Record = TypeVar("_Record", bound=tuple[Any, ...])


def take(record: _Record, indices: Ints | Sequence[int]) -> _Record:
    """The rows with these indices."""
    return type(record)(*(array.take(indices, axis=0) for array in record))


def part(record: _Record, span: slice) -> _Record:
    """A view of some rows."""
    return type(record)(*(array[span] for array in record))


def head(record: _Record, count: int) -> _Record:
    """A copy of the first rows, so that the buffer can be used again."""
    return type(record)(*(array[:count].copy() for array in record))


def concatenate(records: Sequence[_Record]) -> _Record:
    """The rows of all these tables, in order."""
    return type(records[0])(*(joined(list(arrays)) for arrays in zip(*records)))
