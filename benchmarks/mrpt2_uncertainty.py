"""Whether the uncertainty of `lambda-mrpt2` covers its error within a large active space.

    python benchmarks/mrpt2_uncertainty.py [CASE ...]

Each case runs from its SCF at the usual accuracies, and at a far tighter one as the reference.
The constants of the uncertainty were fixed on the cases of FIT. The default is the others.
"""

import argparse
import time

import numpy as np
import psi4

import lambdaci

TWO_SHELLS = ["2s", "2p", "3s", "3p"]
# The geometry, the basis, and the keywords.
FIT = {
    "N2": ("N\nN 1 1.1", "cc-pvtz", {"active_space": [f"N {shell}" for shell in TWO_SHELLS]}),
    "N2-stretched": (
        "N\nN 1 1.7",
        "cc-pvtz",
        {"active_space": [f"N {shell}" for shell in TWO_SHELLS]},
    ),
    "O2-states": (
        "0 3\nO\nO 1 1.21",
        "cc-pvdz",
        {"active_space": [f"O {shell}" for shell in TWO_SHELLS], "states": ["3B1g", "1B1g"]},
    ),
    "ozone": (
        "O\nO 1 1.28\nO 1 1.28 2 116.8",
        "cc-pvdz",
        {"active_space": ["O 2p", "O 3p"]},
    ),
    "water-C1": (
        "O\nH 1 0.96\nH 1 1.5 2 104.5\nsymmetry c1",
        "cc-pvtz",
        {"active_threshold": 0.002},
    ),
    "CuO": (
        "0 2\nCu\nO 1 1.72",
        "def2-svp",
        {"active_space": ["Cu 3d", "Cu 4d", "Cu 4s", "O 2p", "O 3p"], "states": ["2B1"]},
    ),
    "FeO": (
        "0 5\nFe\nO 1 1.62",
        "def2-svp",
        {"active_space": ["Fe 3d", "Fe 4d", "Fe 4s", "O 2p", "O 3p"], "states": ["5A2"]},
    ),
}
HELD_OUT = {
    "CO-stretched": ("C\nO 1 1.5", "cc-pvtz", {"active_threshold": 0.002}),
    "NO2": (
        "0 2\nN\nO 1 1.2\nO 1 1.2 2 134",
        "cc-pvdz",
        {"active_space": ["N 2p", "O 2p", "O 3p"]},
    ),
    "HCN-C1": ("C\nN 1 1.16\nH 1 1.07 2 150\nsymmetry c1", "cc-pvtz", {"active_threshold": 0.004}),
    "C2-states": (
        "C\nC 1 1.25",
        "cc-pvtz",
        {"active_space": [f"C {shell}" for shell in TWO_SHELLS], "states": ["1Ag", 2, "3B2u"]},
    ),
    "CrO": (
        "0 5\nCr\nO 1 1.62",
        "def2-svp",
        {"active_space": ["Cr 3d", "Cr 4d", "Cr 4s", "O 2p", "O 3p"], "states": ["5B1"]},
    ),
}
CASES = FIT | HELD_OUT


def run(name, accuracies, tight):
    geometry, basis, keywords = CASES[name]
    molecule = psi4.geometry(geometry)
    psi4.core.clean()
    psi4.core.clean_options()
    kind = "rhf" if molecule.multiplicity() == 1 else "rohf"
    psi4.set_options({"basis": basis, "reference": kind, "freeze_core": True, "integrals": "df"})
    scf = psi4.energy("scf", return_wfn=True)[1]

    def solved(accuracy):
        arguments = {"ref_wfn": scf, "accuracy": accuracy, "return_wfn": True, **keywords}
        return lambdaci.result(psi4.energy("lambda-mrpt2", **arguments)[1])

    reference = solved(tight)
    print(f"{name}: {reference.casscf}, {reference.energies} +/- {reference.uncertainties}")
    for accuracy in accuracies:
        start, result = time.process_time(), solved(accuracy)
        errors = 1e3 * (result.energies - reference.energies)
        casscf = 1e3 * (result.mrpt2.reference.energies - reference.mrpt2.reference.energies)
        print(
            f"  {accuracy:g}: {result.num_determinants} determinants, error {errors} mEh, stated "
            f"{1e3 * result.uncertainties}, CASSCF's error {casscf}, stated "
            f"{1e3 * result.mrpt2.reference.uncertainties}, "
            f"{time.process_time() - start:.0f} s",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--accuracies", type=float, nargs="+", default=[3e-3, 1e-3])
    parser.add_argument("--tight", type=float, default=2e-4)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--output", default="mrpt2_uncertainty.out")
    given = parser.parse_args()
    np.set_printoptions(precision=6, suppress=True)
    psi4.core.set_output_file(given.output)
    psi4.set_memory("4 GB")
    psi4.set_num_threads(given.threads, quiet=True)
    for case in given.cases or HELD_OUT:
        run(case, given.accuracies, given.tight)
