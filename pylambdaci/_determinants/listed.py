"""A user's determinants as they were given, so that a fault can be traced to its row."""

from typing import NamedTuple

from .._runtime import Ints
from .space import Listing


class Listed(NamedTuple):
    listing: Listing  # every orbital exists, but electrons have not been counted
    origin: str = "determinants"
    numbers: Ints | None = None  # the row or line at which each determinant was given
    has_lines: bool = False  # whether those numbers are the lines of a text file
    is_text: bool = False  # a text of bits can have been written from the wrong end

    def place(self, row: int) -> str:
        number = row if self.numbers is None else self.numbers[row]
        if self.has_lines:
            return f"{self.origin}, line {number}"
        return f"{self.origin}, row {number} (counted from 0)"
