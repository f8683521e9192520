"""A user's determinants as they were given, so that a fault can be traced to its row."""

from typing import NamedTuple

from .._runtime import Ints
from .space import Listing


class Listed(NamedTuple):
    listing: Listing  # every orbital exists, but electrons have not been counted
    origin: str = "determinants"
    lines: Ints | None = None  # of each determinant, if they come from a text file
    is_text: bool = False  # a text of bits can have been written from the wrong end

    def place(self, row: int) -> str:
        if self.lines is None:
            return f"{self.origin}, row {row} (counted from 0)"
        return f"{self.origin}, line {self.lines[row]}"
