"""The entries of ACTIVE_SPACE: AUTO, VALENCE, PI, atomic shells, and single orbitals."""

from __future__ import annotations

import difflib
import numbers
import re
from typing import Any, NamedTuple

import numpy as np

from .._runtime import InputError

AUTO, VALENCE, PI = RULES = "AUTO", "VALENCE", "PI"
_MOMENTA = "spdfg"
# Psithon drops the blank in "Cu1 3d", so the last digit alone is the principal quantum number.
_SHELL = re.compile(rf"([a-z]\w*?)([1-9])([{_MOMENTA}])")
_ORBITAL = re.compile(r"[1-9]\d*([abe]\w*)?")
_CHOICES = "AUTO, VALENCE, PI, or a list of atomic shells such as [Cu 3d, Cu 4d, O 2p]"


class Subshell(NamedTuple):
    n: int
    momentum: int

    def __str__(self) -> str:
        return f"{self.n}{_MOMENTA[self.momentum]}"

    @property
    def capacity(self) -> int:
        return 4 * self.momentum + 2


class NamedShell(NamedTuple):
    atoms: str  # an element, or a label in the geometry
    shell: Subshell

    def __str__(self) -> str:
        return f"{self.atoms} {self.shell}"


def parse_active_space(value: Any) -> list[str | NamedShell]:
    """Read a list, or one text with commas. A text that is none of RULES names an orbital."""
    items = value if isinstance(value, (list, tuple, range, np.ndarray)) else [value]
    words = [word for item in items for word in re.split(r"[,\[\]]", _as_text(item))]
    return list(dict.fromkeys(entry for word in words for entry in _entries(word)))


def canonical_active_space(value: Any) -> str | None:
    """One spelling for all ways to write the same list. None if it is empty."""
    entries = parse_active_space(value)
    return f"[{', '.join(map(str, entries))}]" if entries else None


def _as_text(item: Any) -> str:
    is_number = isinstance(item, numbers.Real) and not isinstance(item, bool)
    if is_number and float(item).is_integer():  # Psi4 can hand back 2 as 2.0
        return str(int(item))
    if not isinstance(item, str):
        raise InputError(f"ACTIVE_SPACE has the entry {item!r}. Set it to {_CHOICES}.")
    return item


def _entries(text: str) -> list[str | NamedShell]:
    word = "".join(text.split()).lower()
    if not word:
        return []
    if word.upper() in RULES:
        return [word.upper()]
    if all(_ORBITAL.fullmatch(part) for part in text.lower().split()):
        return [part.upper() for part in text.split()]
    if match := _SHELL.fullmatch(word):
        entry = NamedShell(match[1].capitalize(), Subshell(int(match[2]), _MOMENTA.index(match[3])))
        if entry.shell.n <= entry.shell.momentum:
            lowest = entry.shell._replace(n=entry.shell.momentum + 1)
            raise InputError(
                f"ACTIVE_SPACE has {entry}, but no atom has that shell. The lowest is {lowest}."
            )
        return [entry]
    near = difflib.get_close_matches(word.upper(), RULES, n=1)
    cure = f"Did you mean {near[0]}?" if near else f"Set it to {_CHOICES}."
    raise InputError(f"ACTIVE_SPACE has the entry {text.strip()!r}, which it cannot read. {cure}")
