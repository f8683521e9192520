"""The time of one CASSCF, by lambdaci or by a peer. Each run prints one row of a table.

Run it with the Python that has the program, on two cores:

    python benchmarks/casscf_speed.py lambdaci naphthalene --gradient
    python benchmarks/casscf_speed.py forte naphthalene

Forte 0.3.0 from conda-forge needs psi4=1.9.1, libint=2.9.0 and libxc-c=7.0.0 beside it.
The time of the SCF is given apart. Psi4's output goes to PROGRAM.WORKLOAD.out.
"""

from __future__ import annotations

import argparse
import resource
import time
from typing import NamedTuple

MEMORY_GB = 8


class Workload(NamedTuple):
    atoms: list[tuple[str, float, float, float]]
    basis: str
    charge: int
    multiplicity: int
    scf: dict  # Psi4's options
    keywords: dict  # of lambda-casscf


def mirrored(element, *points):
    """With their images under D2h."""
    images = {(a * x + 0.0, b * y + 0.0) for x, y in points for a in (1, -1) for b in (1, -1)}
    return [(element, x, y, 0.0) for x, y in sorted(images)]


def iron_tetrachloride(charge, distance, states):
    side = distance / 3**0.5
    wide = side * 2**0.5
    corners = [(wide, 0, side), (-wide, 0, side), (0, wide, -side), (0, -wide, -side)]
    atoms = [("Fe", 0, 0, 0), *(("Cl", *corner) for corner in corners)]
    keywords = {"active_space": ["Fe 3d", "Fe 4d", "Cl 3p"], "states": states}
    return Workload(atoms, "def2-svp", charge, 7 + charge, {}, keywords)


NAPHTHALENE_CORE, NAPHTHALENE_PI = [9, 6, 0, 0, 0, 0, 7, 7], [0, 0, 2, 3, 2, 3, 0, 0]
WORKLOADS = {
    "naphthalene": Workload(
        mirrored("C", (0, 0.716253), (1.241539, 1.403577), (2.432418, 0.707325))
        + mirrored("H", (1.240557, 2.492735), (3.377213, 1.246082)),
        "cc-pvtz",
        0,
        1,
        {"scf_type": "df", "df_basis_scf": "cc-pvtz-jkfit"},
        {"restricted_docc": NAPHTHALENE_CORE, "active": NAPHTHALENE_PI, "integrals": "df"},
    ),
    "cu2o2": Workload(
        mirrored("Cu", (1.4, 0)) + mirrored("O", (0, 1.15)),
        "def2-svp",
        2,
        1,
        {"docc": [10, 3, 3, 2, 1, 4, 5, 8]},
        {"active_space": ["Cu 3d", "Cu 4d", "O 2p", "O 3p"], "accuracy": 2e-3},
    ),
    # Iron(III) has the sextet and the quartet. The dianion has an even number of electrons.
    "fecl4-anion": iron_tetrachloride(-1, 2.19, ["sextet", "quartet"]),
    "fecl4-dianion": iron_tetrachloride(-2, 2.30, ["quintet", "triplet"]),
}


def timed(function, *arguments, **keywords):
    """The value, and the wall and processor seconds as a text."""
    wall, processor = time.perf_counter(), time.process_time()
    value = function(*arguments, **keywords)
    return value, f"{time.perf_counter() - wall:.1f} ({time.process_time() - processor:.1f})"


def psi4_scf(workload, arguments):
    import psi4

    psi4.set_memory(f"{arguments.memory} GB")
    psi4.set_num_threads(arguments.threads, quiet=True)
    psi4.core.set_output_file(f"{arguments.program}.{arguments.workload}.out", False)
    lines = [" ".join(map(str, atom)) for atom in workload.atoms]
    psi4.geometry("\n".join([f"{workload.charge} {workload.multiplicity}", *lines, "no_reorient"]))
    reference = "rhf" if workload.multiplicity == 1 else "rohf"
    common = {"basis": workload.basis, "reference": reference, "scf_type": "pk"}
    psi4.set_options(common | {"d_convergence": 1e-8} | workload.scf)
    (_, wavefunction), seconds = timed(psi4.energy, "scf", return_wfn=True)
    return psi4, wavefunction, seconds


def run_lambdaci(workload, arguments):
    import lambdaci

    psi4, scf, scf_seconds = psi4_scf(workload, arguments)
    keywords = workload.keywords | {"time_limit": arguments.time_limit, "allow_unconverged": True}
    (_, wavefunction), seconds = timed(
        psi4.energy, "lambda-casscf", ref_wfn=scf, return_wfn=True, **keywords
    )
    result = lambdaci.result(wavefunction)
    energies = [
        f"{one.term} {one.energy:.7f} +/- {one.uncertainty or 0:.0e}" for one in result.states
    ]
    note = f"{result.casscf.iterations} steps" + ", NOT CONVERGED" * (not result.converged)
    if arguments.gradient:
        _, whole = timed(psi4.gradient, "lambda-casscf", **workload.keywords)
        note += f"; SCF, CASSCF and gradient together {whole}"
    return "; ".join(energies), scf_seconds, seconds, note


def run_detci(workload, arguments):
    psi4, scf, scf_seconds = psi4_scf(workload, arguments)
    counts = {name: workload.keywords[name] for name in ("restricted_docc", "active")}
    psi4.set_options(counts | {"mcscf_type": "df", "mcscf_maxiter": 100})
    energy, seconds = timed(psi4.energy, "casscf", ref_wfn=scf)
    return f"{energy:.7f}", scf_seconds, seconds, ""


def run_forte(workload, arguments):
    import forte  # noqa: F401

    psi4, scf, scf_seconds = psi4_scf(workload, arguments)
    options = {name: workload.keywords[name] for name in ("restricted_docc", "active")}
    options |= {"job_type": "mcscf_two_step", "active_space_solver": "fci", "int_type": "df"}
    psi4.set_options({"df_basis_mp2": workload.scf["df_basis_scf"]})
    psi4.set_options({f"forte__{name}": value for name, value in options.items()})
    energy, seconds = timed(psi4.energy, "forte", ref_wfn=scf)
    return f"{energy:.7f}", scf_seconds, seconds, ""


def run_pyscf(workload, arguments):
    from pyscf import gto, lib, mcscf, scf

    lib.num_threads(arguments.threads)
    atoms = [(element, position) for element, *position in workload.atoms]
    molecule = gto.M(
        atom=atoms,
        basis=workload.basis,
        symmetry=True,
        max_memory=1000 * arguments.memory,
        verbose=0,
    )
    field, scf_seconds = timed(scf.RHF(molecule).density_fit(workload.scf["df_basis_scf"]).run)
    labels = "Ag", "B1g", "B2g", "B3g", "Au", "B1u", "B2u", "B3u"
    core, active = (dict(zip(labels, workload.keywords[n])) for n in ("restricted_docc", "active"))
    casscf = mcscf.CASSCF(field, sum(active.values()), molecule.nelectron - 2 * sum(core.values()))
    _, seconds = timed(casscf.kernel, casscf.sort_mo_by_irrep(active, core))
    return f"{casscf.e_tot:.7f}", scf_seconds, seconds, "NOT CONVERGED" * (not casscf.converged)


PROGRAMS = {"lambdaci": run_lambdaci, "detci": run_detci, "forte": run_forte, "pyscf": run_pyscf}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("program", choices=PROGRAMS)
    parser.add_argument("workload", choices=WORKLOADS)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--memory", type=int, default=MEMORY_GB, help="In GB.")
    parser.add_argument("--basis", help="A smaller one, to try the script.")
    parser.add_argument("--time-limit", type=float, help="For lambdaci, in seconds.")
    parser.add_argument("--gradient", action="store_true", help="For lambdaci: time that too.")
    arguments = parser.parse_args()
    workload = WORKLOADS[arguments.workload]
    workload = workload._replace(basis=arguments.basis or workload.basis)
    if arguments.program != "lambdaci" and "active" not in workload.keywords:
        parser.error("The peers solve the active space completely, so they run only naphthalene.")
    energy, scf, casscf, note = PROGRAMS[arguments.program](workload, arguments)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print("| Program | Workload | Energy | SCF/s (CPU) | CASSCF/s (CPU) | Peak/GB | Notes |")
    cells = arguments.program, arguments.workload, energy, scf, casscf, f"{peak:.1f}", note
    print(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
