"""Vertical excitation energies of lambda-fci in aug-cc-pVDZ, beside the full CI of QUEST.

    scripts/exec python benchmarks/quest.py errors [MOLECULE ...] [--accuracy 1e-3]
    scripts/exec python benchmarks/quest.py lowest     # formaldehyde's lowest seven states
    scripts/exec python benchmarks/quest.py separate [MOLECULE ...]  # one call, or several

The geometries (in angstrom) and the reference values (in eV, with a frozen core) are single figures
from the QUEST database of Loos, Jacquemin and co-workers (pfloos/QUESTDB, CC BY-SA 4.0). They are
its extrapolated CIPSI energies below 10 eV. `errors` fails if a state is off by more than 0.03 eV
and by more than the two uncertainties.
"""

from __future__ import annotations

import argparse
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import psi4

import lambdaci

EV = psi4.constants.hartree2ev
TOLERANCE = 0.03  # eV

GEOMETRIES = {
    "water": """
        O 0  0          -0.06990253
        H 0  0.75753211  0.51843474
        H 0 -0.75753211  0.51843474""",
    "nitroxyl": """
        O  0.11165473 0  1.14017778
        N -0.23694886 0 -0.01899355
        H  0.62529393 0 -0.62118442""",
    "methanimine": """
        C  0.05660419 0  0.58786871
        N  0.05696068 0 -0.68622478
        H -0.84213732 0  1.20280160
        H  1.00795074 0  1.10806479
        H -0.89936904 0 -1.03833778""",
    "formaldehyde": """
        C 0  0          -0.60298484
        O 0  0           0.60539374
        H 0  0.93467276 -1.18217429
        H 0 -0.93467276 -1.18217429""",
}
# The roots of each term in order, each with QUEST's uncertainty, or 0 where it states none.
GROUND = (0.0, 0.0)
REFERENCES = {
    "water": {
        "1A1": [GROUND, (9.941, 0)],
        "1B1": [(7.533, 0)],
        "1A2": [(9.318, 0)],
        "3B1": [(7.143, 0)],
        "3A2": [(9.144, 0)],
        "3A1": [(9.486, 0)],
    },
    "nitroxyl": {
        "1Ap": [GROUND, (4.397, 0.001), (6.15, 0.01)],
        "1App": [(1.770, 0.001)],
        "3App": [(0.87, 0.01)],
    },
    "methanimine": {"1Ap": [GROUND], "1App": [(5.257, 0.007)], "3App": [(4.648, 0.009)]},
    "formaldehyde": {
        "1A1": [GROUND, (8.12, 0), (9.53, 0)],
        "1A2": [(3.999, 0.001), (8.65, 0)],
        "1B1": [(9.29, 0)],
        "1B2": [(7.107, 0.011), (8.058, 0.014)],
        "3A1": [(6.096, 0.005), (8.00, 0)],
        "3A2": [(3.584, 0)],
        "3B1": [(8.48, 0)],
        "3B2": [(6.95, 0), (7.86, 0)],
    },
}
# Formaldehyde's lowest seven, by their terms and by their spins alone.
LOWEST = (["1A1", "1A2", "1B2", "3A1", "3A2", "3B2", 2], ["singlet", 3, "triplet", 4])


def solved(name: str, states: list[Any], accuracy: float) -> tuple[Any, float]:
    """The result, and the wall time with the SCF."""
    psi4.core.clean()
    psi4.geometry(GEOMETRIES[name])
    start = time.perf_counter()
    _, wavefunction = psi4.energy("lambda-fci", states=states, accuracy=accuracy, return_wfn=True)
    return lambdaci.result(wavefunction), time.perf_counter() - start


def listed_states(name: str) -> list[Any]:
    return [word for term, roots in REFERENCES[name].items() for word in (term, len(roots))]


def compare(name: str, result: Any) -> bool:
    """Prints a row for each excited state. Returns whether all agree with QUEST."""
    agree = True
    gaps, limits = EV * result.excitation_energies, EV * result.excitation_uncertainties
    for state, gap, limit in list(zip(result.states, gaps, limits))[1:]:
        reference, theirs = REFERENCES[name][state.term][state.root]
        is_good = abs(gap - reference) <= max(TOLERANCE, limit + theirs)
        agree &= is_good
        print(
            f"{name:13}{state.term:5}{gap:7.3f} +/- {limit:.3f}   QUEST {reference:6.3f}   error "
            f"{gap - reference:+.3f}{state.wavefunction.num_determinants:10} determinants"
            + "   TOO FAR"
            * (not is_good),
            flush=True,
        )
    return agree


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("task", choices=["errors", "lowest", "separate"])
    parser.add_argument("molecules", nargs="*", metavar="MOLECULE")
    parser.add_argument("--accuracy", type=float, default=1e-3)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--output", help="Keep Psi4's output in this file.")
    arguments = parser.parse_args()
    accuracy, agree = arguments.accuracy, True
    with tempfile.TemporaryDirectory() as folder:
        psi4.core.set_output_file(arguments.output or str(Path(folder, "quest.out")), False)
        psi4.set_memory("3 GB")
        psi4.set_num_threads(arguments.threads)
        psi4.set_options({"basis": "aug-cc-pvdz", "freeze_core": True})
        solved("water", ["1A1"], 0.1)  # loads the kernels
        if arguments.task == "errors":
            for name in arguments.molecules or REFERENCES:
                result, seconds = solved(name, listed_states(name), accuracy)
                agree &= compare(name, result)
                print(f"{name}: {seconds:.0f} s", flush=True)
        elif arguments.task == "lowest":
            for states in LOWEST:
                result, seconds = solved("formaldehyde", states, accuracy)
                agree &= compare("formaldehyde", result)
                print(f"STATES {result.options.states}: {seconds:.0f} s", flush=True)
        else:
            for name in arguments.molecules or ["water"]:
                result, together = solved(name, listed_states(name), accuracy)
                terms = REFERENCES[name].items()
                apart = sum(solved(name, [term, len(own)], accuracy)[1] for term, own in terms)
                analysis = result.timings["Analysis of states"]
                print(
                    f"{name}: one call {together:.1f} s, of which {analysis:.1f} s analyse the "
                    f"states; one call for each term {apart:.1f} s"
                )
    return int(not agree)


if __name__ == "__main__":
    sys.exit(main())
