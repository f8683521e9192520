"""What a file says of its orbitals: which are correlated, and their irreps."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from ..._problem import NUM_IRREPS, System
from ..._runtime import Bools, Ints
from .library import ContentError, File

_CLASSES = ("core", "inactive", "active", "virtual", "deleted")
_FROM_ONE = tuple(str(index + 1) for index in range(NUM_IRREPS))
# In each of these orders the product of two irreps is the XOR of their places.
_LABELLINGS = (
    ("A",),
    ("A", "B"),
    ("Ap", "App"),
    ("Ag", "Au"),
    ("A1", "A2", "B1", "B2"),
    ("A", "B1", "B2", "B3"),
    ("Ag", "Bg", "Au", "Bu"),
    ("Ag", "B1g", "B2g", "B3g", "Au", "B1u", "B2u", "B3u"),
    _FROM_ONE,
    tuple(str(index) for index in range(NUM_IRREPS)),
)


class Classes(NamedTuple):
    """Masks over the orbitals of a file, from its `mo_class`."""

    core: Bools
    deleted: Bools
    active: Bools

    @property
    def correlated(self) -> Bools:
        return ~(self.core | self.deleted)


def read_classes(file: File) -> Classes:
    """Inactive and Virtual only describe the reference, so those orbitals are correlated too."""
    if file.has("mo_spin") and file.read("mo_spin").any():
        raise ContentError("its orbitals are unrestricted. Write those of RHF or ROHF.")
    size = file.read("mo_num")
    names = np.array(["active"] * size)
    if file.has("mo_class"):
        names = np.array([name.strip().lower() for name in file.read("mo_class")])
    if len(names) != size or not np.isin(names, _CLASSES).all():
        raise ContentError(f"mo_class must be one of {', '.join(_CLASSES)} for each orbital.")
    return Classes(names == "core", names == "deleted", names == "active")


def irreps_of(labels: list[str]) -> tuple[Ints, tuple[str, ...]] | None:
    """The irrep of each label, and the group's labels; None unless of D2h or a subgroup."""
    names = [
        re.sub(r"^\d+(?=[ab])", "", label.strip().lower()).replace('"', "pp").replace("'", "p")
        for label in labels
    ]
    for labelling in _LABELLINGS:
        known = [label.lower() for label in labelling]
        if set(names) <= set(known):
            return np.array([known.index(name) for name in names]), labelling
    return None


def written_labels(system: System) -> tuple[str, ...]:
    """Numbers count from 1, as in the FCIDUMP files that we write."""
    return _FROM_ONE if system.irrep_labels[0].isdigit() else system.irrep_labels


def state_label(irrep_label: str) -> str:
    """The format has no field for the irrep of a state, so it goes into the label of the state."""
    return f"irrep {irrep_label}"
