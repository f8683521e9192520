"""The time of one CASSCF, by lambdaci or by a peer. Each run prints one row of a table.

Run it with the Python that has the program, on two cores:

    python benchmarks/casscf_speed.py lambdaci naphthalene --gradient
    python benchmarks/casscf_speed.py forte naphthalene --mrpt2

Forte 0.3.0 from conda-forge needs psi4=1.9.1, libint=2.9.0 and libxc-c=7.0.0 beside it.
The time of the SCF is given apart. Psi4's output goes to PROGRAM.WORKLOAD.out.
"""

from __future__ import annotations

import argparse
import resource
import time
from typing import NamedTuple

MEMORY_GB = 8
DSRG_S = 0.5
# The peers converge to these, which are a little looser than the thresholds of lambda-casscf.
PEER_ENERGY, PEER_GRADIENT = 1e-8, 1e-5


class Workload(NamedTuple):
    atoms: list[tuple[str, float, float, float]]
    basis: str
    charge: int
    multiplicity: int
    scf: dict  # Psi4's options
    keywords: dict  # of lambda-casscf
    symmetry: str = ""  # a subgroup, instead of the full point group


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
NAPHTHALENE_1S = [3, 2, 0, 0, 0, 0, 3, 2]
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
    # 510 functions without symmetry, to show the memory.
    "benzene": Workload(
        mirrored("C", (1.396792, 0), (0.698396, 1.209657))
        + mirrored("H", (2.484212, 0), (1.242106, 2.151391)),
        "cc-pvqz",
        0,
        1,
        {"scf_type": "df", "df_basis_scf": "cc-pvqz-jkfit"},
        {"active_space": "pi", "integrals": "df"},
        "c1",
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
    lines += (
        ["no_reorient", f"symmetry {workload.symmetry}"] if workload.symmetry else ["no_reorient"]
    )
    psi4.geometry("\n".join([f"{workload.charge} {workload.multiplicity}", *lines]))
    reference = "rhf" if workload.multiplicity == 1 else "rohf"
    common = {"basis": workload.basis, "reference": reference, "scf_type": "pk", "puream": True}
    psi4.set_options(common | {"d_convergence": 1e-8} | workload.scf)
    (_, wavefunction), seconds = timed(psi4.energy, "scf", return_wfn=True)
    return psi4, wavefunction, seconds


def run_lambdaci(workload, arguments):
    import lambdaci

    psi4, scf, scf_seconds = psi4_scf(workload, arguments)
    keywords = workload.keywords | {"time_limit": arguments.time_limit, "allow_unconverged": True}
    method = "lambda-mrpt2" if arguments.mrpt2 else "lambda-casscf"
    if arguments.mrpt2:
        psi4.set_options({"freeze_core": True, "dsrg_s": DSRG_S})
    (_, wavefunction), seconds = timed(
        psi4.energy, method, ref_wfn=scf, return_wfn=True, **keywords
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
    psi4.set_options({"mcscf_e_convergence": PEER_ENERGY, "mcscf_r_convergence": PEER_GRADIENT})
    energy, seconds = timed(psi4.energy, "casscf", ref_wfn=scf)
    return f"{energy:.7f}", scf_seconds, seconds, ""


def run_forte(workload, arguments):
    import forte  # noqa: F401

    psi4, scf, scf_seconds = psi4_scf(workload, arguments)
    options = {name: workload.keywords[name] for name in ("restricted_docc", "active")}
    options |= {"job_type": "mcscf_two_step", "active_space_solver": "fci", "int_type": "df"}
    options |= {"casscf_e_convergence": PEER_ENERGY, "casscf_g_convergence": PEER_GRADIENT}
    psi4.set_options({"df_basis_mp2": workload.scf["df_basis_scf"]})
    core = [all_ - frozen for all_, frozen in zip(options["restricted_docc"], NAPHTHALENE_1S)]
    mrpt2 = {"job_type": "newdriver", "correlation_solver": "sa-mrdsrg", "corr_level": "pt2"}
    mrpt2 |= {"relax_ref": "once", "dsrg_s": DSRG_S}
    mrpt2 |= {"frozen_docc": NAPHTHALENE_1S, "restricted_docc": core}

    def run(*stages):
        wavefunction, times = scf, []
        for stage in stages:
            psi4.set_options({f"forte__{name}": value for name, value in stage.items()})
            found, seconds = timed(psi4.energy, "forte", ref_wfn=wavefunction, return_wfn=True)
            energy, wavefunction = found
            times.append(f"{energy:.7f} in {seconds}")
        return energy, times

    (energy, times), seconds = timed(run, options, *[mrpt2] * arguments.mrpt2)
    return f"{energy:.7f}", scf_seconds, seconds, ", then ".join(times)


def pyscf_labels(field):
    """PySCF's names for the irreps of D2h in Psi4's order. It chooses axes of its own."""
    import numpy as np

    parities = ["+++", "--+", "-+-", "+--", "---", "++-", "+-+", "-++"]  # in x, y and z
    molecule, names = field.mol, {}
    points = [0.9, 1.1, 0.7] * (1 - 2 * np.eye(4, 3))  # three mirror images, and the point itself
    for name, functions in zip(molecule.irrep_name, molecule.symm_orb):
        values = molecule.eval_gto("GTOval", points) @ functions
        names["".join("+" if image @ values[3] > 0 else "-" for image in values[:3])] = name
    return [names[parity] for parity in parities]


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
    labels = pyscf_labels(field)
    core, active = (dict(zip(labels, workload.keywords[n])) for n in ("restricted_docc", "active"))
    casscf = mcscf.CASSCF(field, sum(active.values()), molecule.nelectron - 2 * sum(core.values()))
    casscf.conv_tol, casscf.conv_tol_grad = PEER_ENERGY, PEER_GRADIENT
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
    parser.add_argument("--mrpt2", action="store_true", help="Go on to DSRG-MRPT2, relaxed once.")
    arguments = parser.parse_args()
    if arguments.mrpt2 and (arguments.gradient or arguments.program not in ("lambdaci", "forte")):
        parser.error("--mrpt2 is for the energy of lambdaci and of Forte.")
    workload = WORKLOADS[arguments.workload]
    workload = workload._replace(basis=arguments.basis or workload.basis)
    if arguments.program != "lambdaci" and "active" not in workload.keywords:
        parser.error("The peers solve the active space completely, so they run only naphthalene.")
    energy, scf, casscf, note = PROGRAMS[arguments.program](workload, arguments)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    method = "CASSCF and MRPT2" if arguments.mrpt2 else "CASSCF"
    print(f"| Program | Workload | Energy | SCF/s (CPU) | {method}/s (CPU) | Peak/GB | Notes |")
    cells = arguments.program, arguments.workload, energy, scf, casscf, f"{peak:.1f}", note
    print(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
