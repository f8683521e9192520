"""The entries of STATES: terms such as 3B1, and spins such as triplet."""

from __future__ import annotations

import difflib
import numbers
import re
from typing import Any, NamedTuple

import numpy as np

from .._runtime import InputError

SPINS = (
    *("singlet", "doublet", "triplet", "quartet", "quintet", "sextet"),
    *("septet", "octet", "nonet", "decet", "undecet", "duodecet"),
)
# The irreps of an FCIDUMP are numbers, so a colon sets them apart from the multiplicity.
_TERM = re.compile(r"([1-9]\d*)(?::?([A-Z]\w*)|:(\d+))")
_EXAMPLE = "[1A1, 2, 3B1] or [singlet, 4, triplet, 3]"


class Entry(NamedTuple):
    """One term or spin of STATES, with the number that follows it."""

    multiplicity: int
    irrep: str | None  # None for the lowest states of any irrep
    num_roots: int

    @property
    def name(self) -> str:
        if self.irrep is None:
            return SPINS[self.multiplicity - 1]
        return term_name(self.multiplicity, self.irrep)


def term_name(multiplicity: int, irrep: str) -> str:
    return f"{multiplicity}{':' * irrep[0].isdigit()}{irrep}"


def parse_states(value: Any) -> list[Entry]:
    """Read a list of terms, spins and counts, or one text that holds them."""
    items = value if isinstance(value, (list, tuple, np.ndarray)) else [value]
    words = [word for item in items for word in re.findall(r"[^\s,\[\]]+", _as_text(item))]
    entries: list[Entry] = []
    may_count = False
    for word in words:
        if not re.fullmatch(r"[-+]?[\d.]+", word):
            entries.append(_entry(word))
            may_count = True
        elif may_count and word.isdecimal() and int(word) > 0:
            entries[-1], may_count = entries[-1]._replace(num_roots=int(word)), False
        else:
            raise InputError(
                f"STATES has the number {word}, which counts no entry. A count is a whole number "
                f"above 0 that follows a term or a spin, as in {_EXAMPLE}."
            )
    return entries


def canonical_states(value: Any) -> str | None:
    """One spelling for all ways to write the same list. None if it is empty."""
    entries = parse_states(value)
    words = [entry.name + f", {entry.num_roots}" * (entry.num_roots > 1) for entry in entries]
    return f"[{', '.join(words)}]" if words else None


def _as_text(item: Any) -> str:
    is_number = isinstance(item, numbers.Real) and not isinstance(item, bool)
    if is_number and float(item).is_integer():  # Psi4 can hand back 2 as 2.0
        return str(int(item))
    if not (is_number or isinstance(item, str)):
        raise InputError(f"STATES has the entry {item!r}. Write a list such as {_EXAMPLE}.")
    return str(item)


def _entry(word: str) -> Entry:
    if word.lower() in SPINS:
        return Entry(SPINS.index(word.lower()) + 1, None, 1)
    if term := _TERM.fullmatch(word.upper().replace("'", "P").replace('"', "PP")):
        return Entry(int(term[1]), (term[2] or term[3]).capitalize(), 1)
    near = difflib.get_close_matches(word.lower(), SPINS, n=1)
    hint = f"Did you mean {near[0]}?" if near else "A term begins with its multiplicity."
    raise InputError(
        f"STATES has the entry {word!r}, which is neither a term such as 3B1 nor a spin such as "
        f"triplet. {hint}"
    )
