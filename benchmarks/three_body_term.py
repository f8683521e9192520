"""How does the three-body term of lambda-mrpt2 converge with the determinants?

Each row gives the term for one size of the wavefunction, and its extrapolation from that size and
the one before. The error is taken against the last row. Run it with the Python that has Psi4:

    python benchmarks/three_body_term.py n2 anthracene --keep FOLDER
"""

from __future__ import annotations

import argparse
import pathlib
import pickle
import tempfile
from typing import NamedTuple
from unittest import mock

from casscf_speed import WORKLOADS, Workload, mirrored, psi4_scf, timed

from pylambdaci._dsrg.cumulant import CumulantPoint, contracted_cumulant, extrapolated
from pylambdaci._mrpt2 import procedure
from pylambdaci._mrpt2 import series as transformations
from pylambdaci._runtime import Runtime, Threads
from pylambdaci._sci import SelectedCI, Settings

SMALLER_SIZES = 1_000, 4_000, 16_000


class Case(NamedTuple):
    workload: Workload
    accuracy: float  # of the CASSCF
    larger_sizes: tuple[int, ...]  # to which its wavefunctions are then expanded


def chain(elements, distance, basis, multiplicity=1, **keywords):
    atoms = [(element, 0, 0, distance * place) for place, element in enumerate(elements)]
    return Workload(atoms, basis, 0, multiplicity, {}, keywords)


def anthracene():
    step = 0.7 * 3**0.5
    carbons = mirrored("C", (step, 0.7), (3 * step, 0.7), (0, 1.4), (2 * step, 1.4))
    hydrogens = mirrored("H", (0, 2.49), (2 * step, 2.49), (3 * step + 0.944, 1.245))
    keywords = {"active_space": ["PI"], "integrals": "df"}
    return Workload(carbons + hydrogens, "6-31g", 0, 1, {"scf_type": "df"}, keywords)


TWO_SHELLS = {"restricted_docc": [1, 0, 0, 0, 0, 1, 0, 0], "active": [4, 0, 2, 2, 0, 4, 2, 2]}
FECL4 = WORKLOADS["fecl4-anion"]._replace(keywords={"active_space": ["Fe 3d", "Fe 4d", "Cl 3p"]})
C2 = chain("CC", 1.25, "cc-pvtz", states=["1Ag", 2, "3B2u"], **TWO_SHELLS)
CR2 = chain(["Cr"] * 2, 1.68, "def2-svp", active_space=["Cr 3d", "Cr 4s", "Cr 4d"])
NO = chain("NO", 1.15, "cc-pvdz", 2, restricted_docc=[2, 0, 0, 0], active=[8, 0, 4, 4])
CASES = {
    # The constants of the extrapolation were fixed on the first four.
    "n2": Case(chain("NN", 1.6, "cc-pvdz", **TWO_SHELLS), 2e-3, (64_000, 200_000)),
    "anthracene": Case(anthracene(), 5e-3, (64_000, 200_000)),
    "fecl4": Case(FECL4, 5e-3, (64_000,)),
    "cu2o2": Case(WORKLOADS["cu2o2"], 2e-2, (300_000,)),
    "c2": Case(C2, 5e-3, (64_000,)),
    "no": Case(NO, 5e-3, (64_000, 200_000)),
    "h14": Case(chain("H" * 14, 1.5, "6-31g", active_space=["H 1s"]), 5e-3, (64_000, 200_000)),
    "cr2": Case(CR2, 1e-2, (64_000, 256_000)),
}


class SavedError(Exception):
    """Ends the run, whose relaxation is not needed."""


def save_wavefunctions(case, path, arguments):
    """Run lambda-mrpt2 up to its three-body operator."""
    import lambdaci  # noqa: F401

    def save(job, result, states):
        point = transformations.transformation(job, result.casscf.spaces, states)
        operator, states = point.three_body, point.states
        parts = [
            (ci.settings.sector, ci.settings.options, ci.basis, ci.space, ci.roots)
            for ci in states.solutions
        ]
        limit = result.casscf.averaged_energy
        path.write_bytes(pickle.dumps((parts, states.weights, operator, limit)))
        raise SavedError

    psi4, scf, _ = psi4_scf(case.workload, arguments)
    keywords = case.workload.keywords | {"accuracy": case.accuracy}
    try:
        with mock.patch.object(procedure, "transformed_hamiltonian", save):
            psi4.energy("lambda-mrpt2", ref_wfn=scf, **keywords)
    except SavedError:
        psi4.core.clean()
        psi4.core.clean_options()


def series(case, solutions):
    for size in SMALLER_SIZES:
        if all(2 * size < len(ci.space) for ci in solutions):
            yield [ci.truncate(size) for ci in solutions]
    yield solutions
    for size in case.larger_sizes:
        if all(1.5 * len(ci.space) < size for ci in solutions):
            solutions = [ci.expand(size) for ci in solutions]
            yield solutions


def print_rows(name, path, runtime):
    parts, weights, operator, limit = pickle.loads(path.read_bytes())
    solutions = [SelectedCI(Settings(*part[:2], runtime, True), *part[2:]) for part in parts]
    points, times = [], []
    for own in series(CASES[name], solutions):
        value, seconds = timed(contracted_cumulant, own, weights, operator)
        missing = sum(share @ ci.energies for share, ci in zip(weights, own)) - limit
        points.append(CumulantPoint(value, max(missing, 0), sum(len(ci.space) for ci in own)))
        times.append(seconds)
    best = extrapolated(points).energy
    for count in range(2, len(points) + 1):
        point, term = points[count - 1], extrapolated(points[:count])
        numbers = point.missing, point.term, term.energy, term.uncertainty, term.energy - best
        columns = name, str(point.determinants), *(f"{1e3 * x:.3f}" for x in numbers)
        print("|", " | ".join([*columns, times[count - 1]]), "|", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="+", choices=CASES)
    parser.add_argument("--keep", help="A folder for the wavefunctions, which are used again.")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--memory", type=float, default=2.3, help="In GB.")
    arguments = parser.parse_args()
    print(
        "| Case | Determinants | Missing/mEh | Term | Extrapolated | +/- | Error | Wall (CPU)/s |"
    )
    print("|---|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        folder = pathlib.Path(arguments.keep or scratch)
        folder.mkdir(exist_ok=True)
        for name in arguments.cases:
            path = folder / f"{name}.pkl"
            if not path.exists():
                arguments.program, arguments.workload = "three_body_term", name
                save_wavefunctions(CASES[name], path, arguments)
            with Threads(arguments.threads) as threads:
                print_rows(name, path, Runtime(threads, int(1e9 * arguments.memory)))


if __name__ == "__main__":
    main()
