"""Molden files of any set of orbitals, which need not be orthogonal or fill the basis."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import NamedTuple

from .._runtime import Floats, replacing

MAX_MOLDEN_MOMENTUM = 4
# Molden's order of the Cartesian functions of a shell.
_CARTESIAN = (
    "s",
    "x y z",
    "xx yy zz xy xz yz",
    "xxx yyy zzz xyy xxy xxz xzz yzz yyz xyz",
    "xxxx yyyy zzzz xxxy xxxz xyyy yyyz xzzz yzzz xxyy xxzz yyzz xxyz xyyz xyzz",
)


class MoldenShell(NamedTuple):
    """Its functions are in alphabetical order, or if spherical in the order m = 0, 1, -1, 2 ..."""

    momentum: int
    first_function: int
    primitives: Sequence[tuple[float, float]]  # exponent, and coefficient of a normalised Gaussian


class MoldenAtom(NamedTuple):
    symbol: str
    charge: int
    position: Floats  # bohr
    shells: Sequence[MoldenShell]


class MoldenOrbital(NamedTuple):
    label: str
    energy: float  # viewers sort by this
    occupation: float
    coefficients: Floats  # over normalised basis functions


def write_molden(
    path: str | os.PathLike[str],
    atoms: Sequence[MoldenAtom],
    orbitals: Sequence[MoldenOrbital],
    *,
    is_spherical: bool,
) -> None:
    lines, order = ["[Molden Format]", "[Atoms] (AU)"], []
    for number, atom in enumerate(atoms, start=1):
        position = "".join(f"{value:18.10f}" for value in atom.position)
        lines.append(f"{atom.symbol:<3}{number:4d}{atom.charge:4d}{position}")
    lines.append("[GTO]")
    for number, atom in enumerate(atoms, start=1):
        lines.append(f"{number:4d} 0")
        for momentum, first, primitives in atom.shells:
            lines.append(f" {'spdfg'[momentum]} {len(primitives):4d} 1.00")
            lines += [f"{exponent:20.10e}{factor:20.10e}" for exponent, factor in primitives]
            order += [first + place for place in _places(momentum, is_spherical)]
        lines.append("")
    lines += ["[5D7F]", "[9G]"] * is_spherical + ["[MO]"]
    for label, energy, occupation, coefficients in orbitals:
        lines += [
            f" Sym= {label}",
            f" Ene= {energy:.8f}",
            " Spin= Alpha",
            f" Occup= {occupation:.8f}",
        ]
        lines += [
            f"{row:5d}{value:20.10e}" for row, value in enumerate(coefficients[order], start=1)
        ]
    with replacing(path) as stream:
        stream.write("\n".join([*lines, ""]).encode())


def _places(momentum: int, is_spherical: bool) -> list[int]:
    """Where each of Molden's functions stands in a shell of ours."""
    if is_spherical:
        return [1, 2, 0] if momentum == 1 else list(range(2 * momentum + 1))
    names = _CARTESIAN[momentum].split()
    return [sorted(names).index(name) for name in names]
