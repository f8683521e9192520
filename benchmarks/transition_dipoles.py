"""The n -> 3s transition dipole of formaldehyde in aug-cc-pVDZ, with and without its correction.

    scripts/exec python benchmarks/transition_dipoles.py 6e-3 2e-3

Each argument is an ACCURACY. EOM-CCSD has an oscillator strength of 0.018.
"""

import sys

import numpy as np
import psi4
from quest import GEOMETRIES

import lambdaci
from lambdaci._host import dipole_integrals
from lambdaci._incoming import read_orbitals


def main() -> None:
    psi4.core.be_quiet()
    psi4.set_memory("3 GB")
    psi4.geometry(GEOMETRIES["formaldehyde"])
    psi4.set_options({"basis": "aug-cc-pvdz", "freeze_core": True, "scf_type": "pk"})
    scf = psi4.energy("scf", return_wfn=True)[1]
    orbitals = read_orbitals(scf)
    operator = dipole_integrals(scf, orbitals.coefficients[:, orbitals.correlated])
    print("ACCURACY  Determinants  Variational  Corrected  Last change  Strength  Share of time")
    for accuracy in map(float, sys.argv[1:]):
        arguments = {"ref_wfn": scf, "states": ["1A1", "1B2"], "accuracy": accuracy}
        result = lambdaci.result(psi4.energy("lambda-fci", return_wfn=True, **arguments)[1])
        found, size = result.analysis[1], result.states[1].wavefunction.num_determinants
        variational = np.linalg.norm(np.einsum("xpq,spq->x", operator, found.transition_rdm1s))
        vector, _, change = found.transition_dipole
        share = result.timings["Analysis of states"] / sum(result.timings.values())
        print(
            f"{accuracy:8g} {size:13d} {variational:12.3f} {np.linalg.norm(vector):10.3f} "
            f"{change:12.3f} {result.oscillator_strengths[1]:9.4f} {share:14.0%}"
        )


if __name__ == "__main__":
    main()
