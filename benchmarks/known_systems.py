"""The systems of known_energies.py. Lengths are in ångström.

They take turns in the two halves, so that each half has every kind: an estimator may be fitted on
the one, and is judged on the other.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from workloads import FOLDER

from pylambdaci import Integrals, read_fcidump, write_fcidump

FIT, HELD_OUT = "fit", "held-out"


class Problem(NamedTuple):
    """Integrals as PySCF takes them. The roots have S = Ms."""

    one_body: Any
    two_body: Any
    electrons: tuple[int, int]
    constant: float
    orbital_irreps: Any
    irrep: int


class System(NamedTuple):
    name: str
    half: str
    kind: str
    num_roots: int
    make: Callable[[], Problem]

    def integrals(self) -> Integrals:
        path = FOLDER / "known" / f"{self.name}.fcidump"
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            *arrays, constant, orbital_irreps, irrep = self.make()
            made = Integrals(*arrays, constant=constant, orbital_irreps=orbital_irreps, irrep=irrep)
            write_fcidump(path, made)
        return read_fcidump(path)

    def keywords(self) -> dict[str, Any]:
        """Those of `solve` that name the roots."""
        system = self.integrals()._system
        return {
            "num_roots": self.num_roots,
            "multiplicity": system.num_alpha - system.num_beta + 1,
            "root_irrep": system.irrep_labels[system.irrep],
        }


def molecule(
    atoms: str,
    basis: str,
    group: str | bool,
    *,
    spin: int = 0,
    frozen: int = 0,
    dropped: int = 0,
    electrons: dict[str, Any] | None = None,
    local: bool = False,
) -> Problem:
    """In RHF or ROHF orbitals, or in `local` ones. The roots have the irrep of that determinant.

    `electrons` fixes the occupation of some irreps, so that every SCF finds the same state.
    """
    from pyscf import ao2mo, gto, lo, mcscf, scf

    mol = gto.M(atom=atoms, basis=basis, symmetry=group, spin=spin, verbose=0)
    field = scf.RHF(mol)
    if electrons:
        field.irrep_nelec = electrons
    if not field.run(conv_tol=1e-12, conv_tol_grad=1e-7, max_cycle=300).converged:
        field = field.newton().run(field.mo_coeff, field.mo_occ, conv_tol=1e-10, conv_tol_grad=1e-5)
    if not field.converged:
        raise RuntimeError(f"The SCF of {atoms} has not converged.")
    orbitals = lo.orth_ao(mol, "lowdin", pre_orth_ao=None) if local else field.mo_coeff
    irreps = np.array(field.get_orbsym()) if group else np.zeros(mol.nao, dtype=int)
    active = mcscf.CASCI(field, mol.nao - frozen - dropped, mol.nelectron - 2 * frozen)
    one_body, constant = active.get_h1eff(orbitals)
    return Problem(
        one_body,
        ao2mo.restore(1, active.get_h2eff(orbitals), active.ncas),
        (mol.nelec[0] - frozen, mol.nelec[1] - frozen),
        float(constant),
        irreps[frozen : mol.nao - dropped],
        int(np.bitwise_xor.reduce(irreps[field.mo_occ == 1])),
    )


def hubbard_ring(sites: int, electrons: int, repulsion: float, *, waves: bool) -> Problem:
    """With a hopping of 0.1 Eh, and `repulsion` in units of it; over sites or standing waves."""
    shift = np.roll(np.eye(sites), 1, axis=0)
    orbitals, irreps = np.eye(sites), np.zeros(sites, dtype=int)
    if waves:
        place = np.arange(sites)
        number, is_sine = (place + 1) // 2, (place % 2 == 0) & (place > 0)
        orbitals = np.cos(2 * np.pi / sites * np.outer(place, number) - np.pi / 2 * is_sine)
        orbitals /= np.linalg.norm(orbitals, axis=0)
        irreps = is_sine + 2 * (number % 2)  # under a reflection, and under half a turn
    one_body = -0.1 * orbitals.T @ (shift + shift.T) @ orbitals
    two_body = 0.1 * repulsion * np.einsum("ip,iq,ir,is->pqrs", *[orbitals] * 4)
    return Problem(one_body, two_body, (electrons // 2,) * 2, 0.0, irreps, 0)


def line(symbols: str, *bonds: float) -> str:
    places = itertools.accumulate(bonds, initial=0.0)
    return "; ".join(f"{symbol} 0 0 {z}" for symbol, z in zip(symbols.split(), places, strict=True))


def chain(count: int, bond: float) -> str:
    return line("H " * count, *[bond] * (count - 1))


def bent(centre: str, bond: float, degrees: float) -> str:
    y, z = bond * np.sin(np.radians(degrees / 2)), bond * np.cos(np.radians(degrees / 2))
    return f"{centre} 0 0 0; H 0 {y} {z}; H 0 {-y} {z}"


# These take the same arguments, but put off the work.
_molecule = functools.partial(functools.partial, molecule)
_ring = functools.partial(functools.partial, hubbard_ring)
_C2 = {"Ag": 4, "B1u": 4, "B2u": 2, "B3u": 2}
_N2 = _C2 | {"Ag": 6}
_ARGON = {"B1u": 4, "B2u": 4, "B3u": 4}
_SINGLE, _PAIR = (1, 0), (1, 1)
_WATER = "O 0 0 0; H 0.93 0.1 0.2; H -0.35 1.02 -0.1"
_METHYL = "C 0 0 0; H 1.08 0 0.1; H -0.5 0.98 0.15; H -0.6 -0.86 0.05"
_AMMONIA = "N 0 0 0; H 0.95 0 0.37; H -0.5 0.85 0.4; H -0.42 -0.8 0.33"
_FORMALDEHYDE = "C 0 0 0; O 0 0 1.3; H 0.2 0.94 -0.55; H 0.3 -0.9 -0.6"
_SHEET = "; ".join(f"H 0 {1.3 * y} {1.2 * z}" for y in range(3) for z in range(4))

# fmt: off
_TABLE: dict[str, list[tuple[str, int, Callable[[], Problem]]]] = {
    "closed shell": [
        ("h2o", 3, _molecule(bent("O", 0.96, 104.5), "6-31g", "C2v")),
        ("bh", 4, _molecule(line("B H", 1.23), "cc-pvdz", "C2v")),
        ("n2", 1, _molecule(line("N N", 1.1), "6-31g", "D2h", frozen=2, electrons=_N2)),
        ("hf", 1, _molecule(line("F H", 0.92), "cc-pvdz", "C2v", frozen=1)),
        ("beh2", 2, _molecule(line("H Be H", 1.33, 1.33), "cc-pvdz", "D2h")),
        ("c2", 3, _molecule(line("C C", 1.25), "6-31g", "D2h", frozen=2, electrons=_C2)),
    ],
    "open shell": [
        ("nh2", 3, _molecule(bent("N", 1.02, 103), "6-31g", "C2v", spin=1)),
        ("h2o-triplet", 2, _molecule(bent("O", 1.0, 108), "6-31g", "C2v", spin=2)),
        ("oh", 2, _molecule(line("O H", 0.97), "cc-pvdz", "C2v", spin=1, frozen=1,
                            electrons={"B1": _SINGLE, "B2": 2})),
        ("cn", 1, _molecule(line("C N", 1.17), "6-31g", "C2v", spin=1, frozen=2,
                            electrons={"B1": 2, "B2": 2})),
        ("c2-triplet", 2, _molecule(line("C C", 1.31), "6-31g", "D2h", spin=2, frozen=2,
                                    electrons=_C2 | {"Ag": (3, 2), "B3u": _SINGLE})),
        ("ch2-triplet", 2, _molecule(bent("C", 1.08, 134), "cc-pvdz", "C2v", spin=2, frozen=1)),
        ("o2", 1, _molecule(line("O O", 1.21), "6-31g", "D2h", spin=2, frozen=2,
                            electrons=_N2 | {"B2g": _SINGLE, "B3g": _SINGLE})),
        ("bn", 2, _molecule(line("B N", 1.33), "6-31g", "C2v", spin=2, frozen=2,
                            electrons={"B1": _SINGLE, "B2": 2})),
    ],
    "stretched": [
        ("c2-stretched", 3, _molecule(line("C C", 2.0), "6-31g", "D2h", frozen=2, electrons=_C2)),
        ("h2o-stretched", 2, _molecule(bent("O", 1.92, 104.5), "6-31g", "C2v",
                                       electrons={"A1": 6, "B1": 2, "B2": 2})),
        ("f2-stretched", 1, _molecule(line("F F", 2.1), "6-31g", "D2h", frozen=2, dropped=2,
                                      electrons=_N2 | {"B2g": 2, "B3g": 2})),
        ("n2-stretched", 1, _molecule(line("N N", 1.8), "6-31g", "D2h", frozen=2, electrons=_N2)),
        ("bh-stretched", 3, _molecule(line("B H", 2.6), "cc-pvdz", "C2v", electrons={"A1": 6})),
        ("lif-stretched", 2, _molecule(line("Li F", 3.0), "6-31g", "C2v", frozen=2,
                                       electrons={"B1": 2, "B2": 2})),
    ],
    "no symmetry": [
        ("h2o-c1", 3, _molecule(_WATER, "6-31g", False, frozen=1)),
        ("ch3-c1", 2, _molecule(_METHYL, "6-31g", False, spin=1, frozen=1)),
        ("nh3-c1", 1, _molecule(_AMMONIA, "6-31g", False, frozen=1)),
        ("h2co-c1", 3, _molecule(_FORMALDEHYDE, "sto-3g", False)),
    ],
    "atom": [
        ("fe", 2, _molecule("Fe", "6-31g", "D2h", spin=4, frozen=9, electrons=_ARGON
                            | {"Ag": (6, 4), "B1g": _PAIR, "B2g": _SINGLE, "B3g": _SINGLE})),
        ("co", 1, _molecule("Co", "6-31g", "D2h", spin=3, frozen=9, electrons=_ARGON
                            | {"Ag": (6, 4), "B1g": _SINGLE, "B2g": _PAIR, "B3g": _PAIR})),
        ("f", 2, _molecule("F", "cc-pvdz", "D2h", spin=1, electrons={"B1u": _SINGLE})),
        ("o", 2, _molecule("O", "aug-cc-pvdz", "D2h", spin=2, frozen=1,
                           electrons={"B2u": _SINGLE, "B3u": _SINGLE})),
    ],
    "hydrogen": [
        ("h12", 3, _molecule(chain(12, 1.0), "sto-3g", "D2h")),
        ("h12-stretched", 1, _molecule(chain(12, 1.8), "sto-3g", "D2h")),
        ("h12-sheet", 2, _molecule(_SHEET, "sto-3g", "D2h")),
        ("h13", 1, _molecule(chain(13, 1.1), "sto-3g", "D2h", spin=1)),
        ("h11-local", 1, _molecule(chain(11, 2.0), "sto-3g", False, spin=1, local=True)),
        ("h8", 1, _molecule(chain(8, 1.4), "6-31g", "D2h")),
    ],
    "Hubbard": [
        ("hubbard-12-u2-waves", 2, _ring(12, 12, 2.0, waves=True)),
        ("hubbard-14-10e-u4-waves", 1, _ring(14, 10, 4.0, waves=True)),
        ("hubbard-12-u8-sites", 1, _ring(12, 12, 8.0, waves=False)),
        ("hubbard-16-6e-u4-sites", 1, _ring(16, 6, 4.0, waves=False)),
    ],
}
# fmt: on
SYSTEMS = {
    name: System(name, (FIT, HELD_OUT)[place % 2], kind, num_roots, make)
    for kind, rows in _TABLE.items()
    for place, (name, num_roots, make) in enumerate(rows)
}
