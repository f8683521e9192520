"""Systems of the size that users bring: their full CI has from 1e8 determinants upward.

Lengths are in ångström. All systems of one molecule stand in the same half, so an estimator that is
fitted on one half has never seen the molecules of the other.
"""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np
from known_systems import FIT, HELD_OUT, Problem, System, bent, chain, line, molecule


def far_apart(*parts: Callable[[], Problem]) -> Problem:
    """Molecules that do not interact. At most one may have an open shell."""
    problems = [part() for part in parts]
    edges = np.cumsum([0] + [len(problem.one_body) for problem in problems])
    one_body, two_body = np.zeros((edges[-1],) * 2), np.zeros((edges[-1],) * 4)
    for problem, own in zip(problems, map(slice, edges, edges[1:])):
        one_body[own, own], two_body[own, own, own, own] = problem.one_body, problem.two_body
    # Without the attraction between ions, no electron gains by moving to another molecule.
    return Problem(
        one_body,
        two_body,
        tuple(np.sum([problem.electrons for problem in problems], axis=0).tolist()),
        sum(problem.constant for problem in problems),
        np.concatenate([problem.orbital_irreps for problem in problems]),
        int(np.bitwise_xor.reduce([problem.irrep for problem in problems])),
    )


def without_symmetry(make: Callable[[], Problem]) -> Problem:
    problem = make()
    return problem._replace(orbital_irreps=0 * problem.orbital_irreps, irrep=0)


def in_state(electrons: tuple[int, int], irrep: int, make: Callable[[], Problem]) -> Problem:
    return make()._replace(electrons=electrons, irrep=irrep)


def metal_complex(atoms: str, shells: list[str], spin: int = 0) -> Problem:
    """The active space of some atomic shells, by AVAS, in def2-SVP and without symmetry."""
    from pyscf import ao2mo, gto, mcscf, scf
    from pyscf.mcscf import avas

    mol = gto.M(atom=atoms, basis="def2-svp", spin=spin, verbose=0)
    field = scf.RHF(mol).newton().run(conv_tol=1e-10)
    size, electrons, orbitals = avas.avas(field, shells, minao="def2-svp", openshell_option=3)
    active = mcscf.CASCI(field, size, electrons)
    one_body, constant = active.get_h1eff(orbitals)
    two_body = ao2mo.restore(1, active.get_h2eff(orbitals), size)
    pair = tuple(int(count) for count in active.nelecas)
    return Problem(one_body, two_body, pair, float(constant), np.zeros(size, dtype=int), 0)


def _later(function: Callable[..., Problem]) -> Callable[..., Callable[[], Problem]]:
    """Takes the same arguments, but puts off the work."""
    return functools.partial(functools.partial, function)


_molecule, _apart, _c1, _state, _complex = map(
    _later, (molecule, far_apart, without_symmetry, in_state, metal_complex)
)
_DZ, _TZ, _ADZ, _SVP = "cc-pvdz", "cc-pvtz", "aug-cc-pvdz", "def2-svp"
_ONE, _PAIR = (1, 0), (1, 1)
_N2 = {"Ag": 6, "B1u": 4, "B2u": 2, "B3u": 2}
_PI = {"B1": 2, "B2": 2}
_ARGON = {"B1u": 4, "B2u": 4, "B3u": 4}


def _diatomic(symbols: str, bond: float, basis: str, frozen: int, **more: object) -> Callable:
    group = "D2h" if len(set(symbols.split())) == 1 else "C2v"
    return _molecule(line(symbols, bond), basis, group, frozen=frozen, **more)


def _triatomic(centre: str, end: str, bond: float, degrees: float) -> str:
    return bent(centre, bond, degrees).replace("; H ", f"; {end} ")


def _atom(symbol: str, spin: int, frozen: int, ag: object, *t2g: object) -> Callable:
    electrons = _ARGON | {"Ag": ag} | dict(zip(("B1g", "B2g", "B3g"), t2g))
    return _molecule(symbol, _SVP, "D2h", spin=spin, frozen=frozen, electrons=electrons)


def _hydride(metal: str, bond: float, spin: int, frozen: int, *counts: object) -> Callable:
    electrons = dict(zip(("A1", "A2", "B1", "B2"), counts))
    return _diatomic(f"{metal} H", bond, _SVP, frozen, spin=spin, electrons=electrons)


def _joined(names: list[str]) -> str:
    return "+".join(names) if len(set(names)) > 1 else f"{names[0]}-x{len(names)}"


# The parts of the far-apart systems, which are small enough for PySCF's full CI.
PARTS = {
    "h2o": _molecule(bent("O", 0.96, 104.5), "6-31g", "C2v", frozen=1),
    "h2o-long": _molecule(bent("O", 1.5, 104.5), "6-31g", "C2v", frozen=1),
    "bh": _diatomic("B H", 1.6, _DZ, 1),
    "be": _molecule("Be", _DZ, "D2h", frozen=1),
    "h2": _diatomic("H H", 1.3, "6-31g", 0),
    "hf": _diatomic("F H", 1.4, "6-31g", 1),
    "ch2": _molecule(bent("C", 1.11, 102), "6-31g", "C2v", frozen=1),
    "oh": _diatomic("O H", 1.2, "6-31g", 1, spin=1, electrons={"B1": _ONE, "B2": 2}),
    "h4": _molecule(chain(4, 1.3), "6-31g", "D2h"),
    "lih": _diatomic("Li H", 2.4, _DZ, 1),
    "ne": _molecule("Ne", _DZ, "D2h", frozen=1),
}
FAR_APART = {
    FIT: [["h2o"] * 2, ["h2o-long"] * 2, ["bh"] * 2, ["be"] * 4, ["h2"] * 8, ["h2o"] * 3,
          ["bh"] * 4, ["h2o-long"] * 3],
    HELD_OUT: [["hf"] * 2, ["ch2"] * 2, ["ch2"] * 3, ["oh", "hf"], ["h4"] * 3, ["lih"] * 4,
               ["ne"] * 2, ["hf"] * 4, ["h4"] * 5, ["ch2"] * 4],
}  # fmt: skip

_COBALT = _atom("Co", 3, 9, (6, 4), _ONE, _PAIR, _PAIR)
_NICKEL = _atom("Ni", 2, 9, (6, 4), _PAIR, _PAIR, _PAIR)
_COH = _hydride("Co", 1.53, 2, 9, (8, 8), _PAIR, (3, 2), (3, 2))
_NIH = _hydride("Ni", 1.47, 1, 9, (8, 8), _ONE, (3, 3), (3, 3))

# fmt: off
_TABLE: dict[str, list[tuple[str, str, int, Callable[[], Problem]]]] = {
    FIT: [
        ("n2-1.5", "stretched", 1, _diatomic("N N", 1.5, _DZ, 2, electrons=_N2)),
        ("n2-1.9", "stretched", 1, _diatomic("N N", 1.9, _DZ, 2, electrons=_N2)),
        ("n2-tz", "stretched", 1, _diatomic("N N", 1.3, _TZ, 2, electrons=_N2)),
        ("bf-1.8", "stretched", 1, _diatomic("B F", 1.8, _DZ, 2, electrons=_PI)),
        ("no-1.4", "stretched", 1, _diatomic("N O", 1.4, _DZ, 2, spin=1,
                                             electrons={"B1": (2, 1), "B2": 2})),
        ("f2-1.9", "stretched", 1, _diatomic("F F", 1.9, _DZ, 2,
                                             electrons=_N2 | {"B2g": 2, "B3g": 2})),
        ("p2-2.3", "stretched", 1, _diatomic("P P", 2.3, _DZ, 10)),
        ("hcl-tz", "stretched", 1, _diatomic("Cl H", 1.9, _TZ, 5)),
        ("h2o-1.9", "stretched", 1, _molecule(bent("O", 1.9, 110), _DZ, "C2v",
                                              electrons=_PI | {"A1": 6})),
        ("h2o-tz", "stretched", 1, _molecule(bent("O", 1.3, 104.5), _TZ, "C2v", frozen=1)),
        ("hcn-1.35", "stretched", 1, _molecule(line("H C N", 1.07, 1.35), _DZ, "C2v", frozen=2)),
        ("o3-631g", "stretched", 1, _molecule(_triatomic("O", "O", 1.28, 117), "6-31g", "C2v",
                                              frozen=3)),
        ("o3", "stretched", 1, _molecule(_triatomic("O", "O", 1.277, 117), _DZ, "C2v", frozen=3)),
        ("h2o-states", "excited", 3, _molecule(bent("O", 0.96, 104.5), _ADZ, "C2v", frozen=1)),
        ("c2-states", "excited", 3, _diatomic("C C", 1.25, _ADZ, 2, electrons=_N2 | {"Ag": 4})),
        ("n2-pi", "excited", 1, _state((5, 5), 2, _diatomic("N N", 1.2, _DZ, 2, electrons=_N2))),
        ("cu", "3d", 2, _atom("Cu", 1, 9, (6, 5), _PAIR, _PAIR, _PAIR)),
        ("ti", "3d", 1, _atom("Ti", 2, 5, (6, 4), 0, 0, 0)),
        ("co-c1", "3d", 1, _c1(_COBALT)),
        ("coh", "3d", 1, _COH),
        ("cuh", "3d", 1, _hydride("Cu", 1.6, 0, 9, 16, 2, 6, 6)),
        ("sch", "3d", 1, _hydride("Sc", 1.78, 0, 5, 14, 0, 4, 4)),
        ("cuf2", "complex", 1, _complex(line("F Cu F", 1.72, 1.72),
                                        ["Cu 3d", "Cu 4d", "F 2p", "F 3p"], spin=1)),
    ],
    HELD_OUT: [
        ("co-1.3", "stretched", 1, _diatomic("C O", 1.3, _DZ, 2, electrons=_PI)),
        ("co-1.7", "stretched", 1, _diatomic("C O", 1.7, _DZ, 2, electrons=_PI)),
        ("o2-1.6", "stretched", 1, _diatomic("O O", 1.6, _DZ, 2, spin=2,
                                             electrons=_N2 | {"B2g": _ONE, "B3g": _ONE})),
        ("sio-1.9", "stretched", 1, _diatomic("Si O", 1.9, _DZ, 6)),
        ("cs-1.9", "stretched", 1, _diatomic("C S", 1.9, _DZ, 6)),
        ("cl2-2.6", "stretched", 1, _diatomic("Cl Cl", 2.6, _DZ, 10)),
        ("hf-tz", "stretched", 1, _diatomic("F H", 1.5, _TZ, 1, electrons=_PI)),
        ("oh-tz", "stretched", 1, _diatomic("O H", 1.5, _TZ, 1, spin=1,
                                            electrons={"B1": _ONE, "B2": 2})),
        ("h2s-tz", "stretched", 1, _molecule(bent("S", 1.7, 92), _TZ, "C2v", frozen=5)),
        ("hno", "stretched", 1, _molecule("N 0 0 0; O 1.3 0 0; H -0.33 1.01 0", _DZ, "Cs",
                                          frozen=2)),
        ("co2-631g", "stretched", 1, _molecule(line("O C O", 1.25, 1.25), "6-31g", "D2h",
                                               frozen=3)),
        ("no2-631g", "stretched", 1, _molecule(_triatomic("N", "O", 1.22, 134), "6-31g", "C2v",
                                               spin=1, frozen=3)),
        ("ch2-states", "excited", 2, _molecule(bent("C", 1.11, 102), _TZ, "C2v", frozen=1)),
        ("nh2-states", "excited", 3, _molecule(bent("N", 1.03, 103), _ADZ, "C2v", spin=1,
                                               frozen=1)),
        ("cn-states", "excited", 2, _diatomic("C N", 1.3, _DZ, 2, spin=1, electrons=_PI)),
        ("co-pi", "excited", 1, _state((5, 5), 2, _diatomic("C O", 1.24, _DZ, 2, electrons=_PI))),
        ("hf-states", "excited", 2, _diatomic("F H", 0.92, _ADZ, 1)),
        ("zn", "3d", 1, _atom("Zn", 0, 9, 12, 2, 2, 2)),
        ("cr", "3d", 1, _atom("Cr", 6, 5, (6, 3), _ONE, _ONE, _ONE)),
        ("mn", "3d", 1, _atom("Mn", 5, 5, (6, 4), _ONE, _ONE, _ONE)),
        ("ni-c1", "3d", 1, _c1(_NICKEL)),
        ("nih", "3d", 1, _NIH),
        ("nih-c1", "3d", 1, _c1(_NIH)),
        ("znh", "3d", 1, _hydride("Zn", 1.6, 1, 9, (9, 8), _PAIR, (3, 3), (3, 3))),
        ("nico", "complex", 1, _complex(line("Ni C O", 1.67, 1.15),
                                        ["Ni 3d", "Ni 4d", "Ni 4s", "C 2p", "O 2p"])),
        ("mnf2", "complex", 1, _complex(line("F Mn F", 1.8, 1.8),
                                        ["Mn 3d", "Mn 4d", "F 2p", "F 3p"], spin=5)),
    ],
}
# fmt: on
WITH_SYMMETRY = {"co-c1": _COBALT, "ni-c1": _NICKEL, "nih-c1": _NIH}
PARTS_OF: dict[str, list[Callable[[], Problem]]] = {}
for _half, _rows in FAR_APART.items():
    for _names in _rows:
        PARTS_OF[_joined(_names)] = _parts = [PARTS[name] for name in _names]
        _TABLE[_half].append((_joined(_names), "far apart", 1, _apart(*_parts)))
# The 3B1 state of CH2 lies below its singlet, and two of them couple to a 1A1 state.
_TRIPLET = _state((4, 2), 2, PARTS["ch2"])
for _count in (2, 3, 4):
    PARTS_OF[f"ch2-x{_count}"] = [_TRIPLET] * (_count // 2 * 2) + [PARTS["ch2"]] * (_count % 2)
LARGE_SYSTEMS = {
    name: System(name, half, kind, num_roots, make)
    for half, rows in _TABLE.items()
    for name, kind, num_roots, make in rows
}
