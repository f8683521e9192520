"""Does lambda-casscf converge without help, and to an energy no higher than PySCF's?

Both start from the same SCF orbitals, with the active ones taken around the Fermi level. Run it
where PySCF is installed, with any words that pick cases by name:

    python benchmarks/casscf_convergence.py [N2 Fe ...]
"""

from __future__ import annotations

import argparse
import logging
import sys
import time
from typing import NamedTuple

import numpy as np
from pyscf import ao2mo, fci, gto, mcscf, scf

import pylambdaci

SAME = 1e-7  # Eh


class Case(NamedTuple):
    name: str
    atoms: str
    basis: str
    electrons: int
    orbitals: int
    unpaired: int = 0
    charge: int = 0
    symmetry: str | bool = False
    roots: int = 1  # averaged, with the spin and irrep of the SCF
    triplets: int = 0  # averaged with them; only without symmetry


def diatomic(first, second, distance):
    return f"{first} 0 0 0; {second} 0 0 {distance}"


def bent(centre, outer, distance, angle):
    y, z = distance * np.sin(np.radians(angle / 2)), distance * np.cos(np.radians(angle / 2))
    return f"{centre} 0 0 0; {outer} 0 {y} {z}; {outer} 0 {-y} {z}"


def ring(element, count, radius):
    angles = 2 * np.pi * np.arange(count) / count
    return "; ".join(f"{element} {radius * np.cos(a)} {radius * np.sin(a)} 0" for a in angles)


def ethylene(twist):
    x, y = 0.923 * np.sin(np.radians(twist)), 0.923 * np.cos(np.radians(twist))
    hydrogens = f"H 0 0.923 1.238; H 0 -0.923 1.238; H {x} {y} -1.238; H {-x} {-y} -1.238"
    return f"C 0 0 0.668; C 0 0 -0.668; {hydrogens}"


FORMALDEHYDE = "C 0 0 -0.603; O 0 0 0.605; H 0 0.935 -1.182; H 0 -0.935 -1.182"
ALLYL = (
    "C 0 0 0.44; C 0 1.23 -0.2; C 0 -1.23 -0.2; H 0 0 1.53; "
    "H 0 2.16 0.36; H 0 -2.16 0.36; H 0 1.3 -1.28; H 0 -1.3 -1.28"
)
CASES = [
    Case("N2", diatomic("N", "N", 1.1), "cc-pvdz", 6, 6, symmetry="d2h"),
    Case("N2 stretched", diatomic("N", "N", 2.2), "cc-pvdz", 6, 6, symmetry="d2h"),
    Case("N2 stretched, C1", diatomic("N", "N", 2.2), "cc-pvdz", 10, 8),
    Case("N2 apart, C1", diatomic("N", "N", 4.0), "6-31g", 6, 6),
    Case("C2", diatomic("C", "C", 1.25), "cc-pvdz", 8, 8, symmetry="d2h"),
    Case("C2 3 roots", diatomic("C", "C", 1.7), "6-31g", 8, 8, symmetry="d2h", roots=3),
    Case("F2 stretched, C1", diatomic("F", "F", 2.0), "cc-pvdz", 2, 2),
    Case("HF stretched, C1", diatomic("H", "F", 1.8), "cc-pvdz", 2, 2),
    Case("CO, C1", diatomic("C", "O", 1.13), "cc-pvdz", 6, 6),
    Case("LiF 2 roots", diatomic("Li", "F", 4.0), "6-31g", 6, 6, symmetry="c2v", roots=2),
    Case("LiH diffuse, C1", diatomic("Li", "H", 1.6), "6-31++g**", 2, 5),
    Case("BeO", diatomic("Be", "O", 1.33), "cc-pvdz", 6, 7, symmetry="c2v"),
    Case("water", bent("O", "H", 0.96, 104.5), "cc-pvdz", 8, 6, symmetry="c2v"),
    Case("water, C1", bent("O", "H", 0.96, 104.5), "cc-pvdz", 4, 4),
    Case("water stretched, C1", bent("O", "H", 2.0, 104.5), "6-31g", 6, 5),
    Case("water 3 roots, C1", bent("O", "H", 0.96, 104.5), "6-31+g", 6, 6, roots=3),
    Case("ozone, C1", bent("O", "O", 1.28, 116.8), "6-31g", 8, 7),
    Case("H6 ring, C1", ring("H", 6, 1.8), "6-31g", 6, 6),
    Case("H4 square, C1", ring("H", 4, 1.0), "cc-pvdz", 4, 4),
    Case("ethylene twisted, C1", ethylene(80), "6-31g", 4, 4),
    Case("ethylene 3 roots, C1", ethylene(0), "6-31g*", 2, 2, roots=3),
    Case("formaldehyde, C1", FORMALDEHYDE, "6-31g", 4, 4),
    Case("formaldehyde S and T, C1", FORMALDEHYDE, "6-31g", 4, 3, roots=2, triplets=2),
    Case("CH2 S and T, C1", bent("C", "H", 1.1, 115), "cc-pvdz", 6, 6, triplets=1),
    Case("O2 triplet", diatomic("O", "O", 1.21), "cc-pvdz", 8, 6, 2, symmetry="d2h"),
    Case("NO 2 roots, C1", diatomic("N", "O", 1.15), "cc-pvdz", 7, 6, 1, roots=2),
    Case("CN radical", diatomic("C", "N", 1.17), "cc-pvdz", 9, 8, 1, symmetry="c2v"),
    Case("NO2 radical, C1", bent("N", "O", 1.2, 134), "6-31g", 7, 6, 1),
    Case("allyl radical, C1", ALLYL, "6-31g", 3, 3, 1),
    Case("Cr2", diatomic("Cr", "Cr", 1.7), "3-21g", 8, 8, symmetry="d2h"),
    Case("FeO quintet", diatomic("Fe", "O", 1.62), "3-21g", 10, 9, 4, symmetry="c2v"),
    Case("MnH septet, C1", diatomic("Mn", "H", 1.72), "3-21g", 8, 9, 6),
    Case("CuF2 doublet", bent("Cu", "F", 1.72, 180), "3-21g", 7, 6, 1, symmetry="d2h"),
    Case("TiO2, C1", bent("Ti", "O", 1.65, 112), "3-21g", 6, 6),
    Case("ScO 3 roots, C1", diatomic("Sc", "O", 1.67), "3-21g", 5, 7, 1, roots=3),
]


def run_scf(case):
    molecule = gto.M(
        atom=case.atoms,
        basis=case.basis,
        spin=case.unpaired,
        charge=case.charge,
        symmetry=case.symmetry,
        verbose=0,
    )
    field = scf.RHF(molecule).run()
    return field if field.converged else field.newton().run(field.mo_coeff, field.mo_occ)


def pyscf_casscf(case, field):
    """The averaged energy, the macroiterations, and whether it converged."""
    casscf, steps = mcscf.CASSCF(field, case.orbitals, case.electrons), set()
    casscf.conv_tol, casscf.max_cycle_macro = 1e-10, 100
    spin = case.unpaired / 2
    casscf.fix_spin_(shift=0.5, ss=spin * (spin + 1))
    count = case.roots + case.triplets
    if case.triplets:
        triplet = fci.addons.fix_spin(fci.direct_spin1.FCI(field.mol), shift=0.5, ss=2)
        casscf.fcisolver.nroots, triplet.nroots, triplet.spin = case.roots, case.triplets, 2
        casscf = mcscf.state_average_mix(casscf, [casscf.fcisolver, triplet], [1 / count] * count)
    elif count > 1:
        casscf = casscf.state_average([1 / count] * count)
    casscf.callback = lambda state: steps.add(state["imacro"])
    casscf.kernel()
    return float(casscf.e_tot), len(steps), bool(casscf.converged)


def our_casscf(case, field):
    molecule, orbitals = field.mol, field.mo_coeff
    irreps = np.array(getattr(orbitals, "orbsym", [0] * orbitals.shape[1]))
    integrals = pylambdaci.Integrals(
        orbitals.T @ field.get_hcore() @ orbitals,
        ao2mo.kernel(molecule, orbitals),
        molecule.nelec,
        constant=molecule.energy_nuc(),
        orbital_irreps=irreps,
        irrep=int(np.bitwise_xor.reduce(irreps[field.mo_occ == 1])),
    )
    core = (molecule.nelectron - case.electrons) // 2
    states = ["singlet", case.roots, "triplet", case.triplets] if case.triplets else None
    return pylambdaci.solve(
        integrals,
        "lambda-casscf",
        restricted_docc=np.bincount(irreps[:core], minlength=8),
        active=np.bincount(irreps[core : core + case.orbitals], minlength=8),
        **({"states": states} if states else {"num_roots": case.roots}),
    )


def timed(function, *arguments):
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("words", nargs="*", help="Run the cases whose names hold one of these.")
    parser.add_argument("--verbose", action="store_true", help="Print each iteration.")
    arguments = parser.parse_args()
    logging.basicConfig(level="INFO" if arguments.verbose else "ERROR", format="%(message)s")
    print("| Case | Space | Energy | Steps | CPU/s | Less PySCF's, mEh | Its steps | Its CPU/s |")
    print("|---|---|---|---|---|---|---|---|")
    higher = []
    for case in CASES:
        if arguments.words and not any(word in case.name for word in arguments.words):
            continue
        field = run_scf(case)
        (energy, steps, has_converged), their_seconds = timed(pyscf_casscf, case, field)
        result, seconds = timed(our_casscf, case, field)
        excess = result.casscf.averaged_energy - energy
        has_warned = any("another minimum" in warning for warning in result.warnings)
        higher += [case.name] * (excess > SAME and not has_warned)
        print(
            f"| {case.name}{' *' * has_warned} | ({case.electrons}e, {case.orbitals}o) "
            f"| {result.casscf.averaged_energy:.8f} | {result.casscf.iterations} | {seconds:.1f} "
            f"| {1000 * excess * (abs(excess) > SAME) + 0:.4f} "
            f"| {steps}{'' if has_converged else ', not converged'} | {their_seconds:.1f} |",
            flush=True,
        )
    print("\n* The run has warned that another minimum may be lower.")
    print(f"Above PySCF without that warning: {', '.join(higher) or 'none'}.")
    return bool(higher)


if __name__ == "__main__":
    sys.exit(main())
