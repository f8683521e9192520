"""Vertical excitation energies of lambda-mrpt2 with no active space given, beside those of QUEST.

    scripts/exec python benchmarks/excitations.py run [MOLECULE ...] [--threshold 0.01]
    scripts/exec python benchmarks/excitations.py table       # the errors with the defaults
    scripts/exec python benchmarks/excitations.py settings    # those with other settings

`excitations.json` has the geometries and the reference values, which are single figures from the
QUEST database of Loos, Jacquemin and co-workers (pfloos/QUESTDB, CC BY-SA 4.0). Each call is kept
in the folder of `--results`, and is not run again. docs/explanation/excitation-benchmark.md has the
rules by which the states are asked for and assigned.
"""

from __future__ import annotations

import argparse
import collections
import json
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

MOLECULES = json.loads(Path(__file__).with_suffix(".json").read_text())["molecules"]
INTEGRALS = {"aug-cc-pvdz": "CONV", "aug-cc-pvtz": "DF"}
MEAN_ERROR, LARGEST_ERROR = 0.15, 0.5  # eV; `table` fails beyond these


class Reference(NamedTuple):
    name: str
    components: list[str]  # its terms in the point group of the run
    character: str
    basis: str
    energy: float  # eV


class Error(NamedTuple):
    molecule: str
    state: Reference
    value: float  # eV
    r2_change: float  # bohr^2


def references(molecule: str) -> list[Reference]:
    return [Reference(*row) for row in MOLECULES[molecule]["states"]]


def bases(molecule: str) -> list[str]:
    return sorted({state.basis for state in references(molecule)})


def states_by_term(molecule: str, basis: str) -> dict[str, list[Reference]]:
    """Those that are compared in this basis, and the listed ones below them in their term."""
    terms = collections.defaultdict(list)
    for state in references(molecule):
        for term in state.components:
            terms[term].append(state)
    for states in terms.values():
        while states and states[-1].basis != basis:
            states.pop()
    return {term: states for term, states in terms.items() if states}


def solved(molecule: str, basis: str, settings: dict[str, Any]) -> dict[str, Any]:
    """One call, as a user would make it."""
    import psi4  # the tables need no Psi4

    import lambdaci

    psi4.core.clean()
    psi4.set_options({"basis": basis, "freeze_core": True})
    geometry = psi4.geometry("\n".join([*MOLECULES[molecule]["geometry"], "no_reorient"]))
    counts = collections.Counter([f"1{geometry.irrep_labels()[0]}"])
    counts.update({term: len(own) for term, own in states_by_term(molecule, basis).items()})
    states, start = [word for pair in counts.items() for word in pair], time.process_time()
    keywords = {"integrals": INTEGRALS[basis]} | settings
    _, wavefunction = psi4.energy("lambda-mrpt2", states=states, return_wfn=True, **keywords)
    result, roots = lambdaci.result(wavefunction), collections.defaultdict(list)
    gaps = psi4.constants.hartree2ev * result.excitation_energies
    for state, gap, analysis in list(zip(result.states, gaps, result.analysis))[1:]:
        roots[f"{state.multiplicity}{state.irrep}"].append([gap, analysis.r2_change])
    spaces = result.casscf.spaces
    return {
        "molecule": molecule,
        "basis": basis,
        "settings": settings,
        "space": f"({spaces.num_active_electrons}e,{len(spaces.active)}o)",
        "roots": roots,
        "seconds": time.process_time() - start,
        "warnings": result.warnings,
    }


def errors_of(call: dict[str, Any]) -> list[Error]:
    """Within a term, the valence states take the most compact roots. Each kind goes by its order.

    A degenerate state has the error of its worse component.
    """
    molecule, basis, found = call["molecule"], call["basis"], []
    for term, listed in states_by_term(molecule, basis).items():
        states = sorted(listed, key=lambda state: state.character != "valence")
        count = sum(state.character == "valence" for state in states)
        by_size = sorted(call["roots"][term], key=lambda root: root[1])
        roots = sorted(by_size[:count]) + sorted(by_size[count:])
        found += [
            Error(molecule, state, gap - state.energy, r2_change)
            for state, (gap, r2_change) in zip(states, roots, strict=True)
        ]
    compared = [state for state in references(molecule) if state.basis == basis]
    return [worst([error for error in found if error.state == state]) for state in compared]


def worst(errors: list[Error]) -> Error:
    return max(errors, key=lambda error: abs(error.value))


def mean(errors: list[Error]) -> float:
    return float(np.mean([abs(error.value) for error in errors]))


def summary(errors: list[Error]) -> str:
    largest = worst(errors)
    return f"{len(errors)} | {mean(errors):.3f} | {largest.value:+.2f} | {largest.state.name}"


def print_call(call: dict[str, Any]) -> None:
    print(f"{call['molecule']}/{call['basis']} {call['space']}: {call['seconds']:.0f} s")
    for _, state, value, r2_change in errors_of(call):
        print(f"  {state.name:10}{state.character:8}{state.energy:7.3f}{value:+7.3f}", end="")
        print(f"   change of <r^2> {r2_change:5.1f}")
    print("".join(f"  {warning}\n" for warning in call["warnings"]), end="", flush=True)


def print_table(calls: list[dict[str, Any]]) -> bool:
    """Returns whether every state was run, and the errors are within their limits."""
    for call in calls:
        cells = call["molecule"], call["basis"], call["space"], summary(errors_of(call))
        print("|", " | ".join(cells), f"| {call['seconds']:.0f} |")
    errors = [error for call in calls for error in errors_of(call)]
    groups = collections.defaultdict(list)
    for error in errors:
        for group in ("all", MOLECULES[error.molecule]["half"], error.state.character):
            groups[group].append(error)
    for group, own in groups.items():
        signed = np.mean([error.value for error in own])
        print(f"| {group} | {summary(own)} of {worst(own).molecule} | {signed:+.3f} |")
    if missing := sum(len(references(molecule)) for molecule in MOLECULES) - len(errors):
        print(f"{missing} states have not been run.")
    return not missing and mean(errors) <= MEAN_ERROR and abs(worst(errors).value) <= LARGEST_ERROR


def run(arguments: argparse.Namespace) -> None:
    import psi4

    psi4.set_memory(arguments.memory)
    psi4.set_num_threads(arguments.threads)
    names = "active_threshold", "dsrg_s", "integrals"
    settings = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    arguments.results.mkdir(parents=True, exist_ok=True)
    for molecule in arguments.molecules or MOLECULES:
        for basis in [own for own in bases(molecule) if arguments.basis in (None, own)]:
            name = "_".join([molecule, basis, *(f"{k}={v}" for k, v in settings.items())])
            if not (path := arguments.results / f"{name}.json").exists():
                psi4.core.set_output_file(str(path.with_suffix(".out")), False)
                path.write_text(json.dumps(solved(molecule, basis, settings)))
            print_call(json.loads(path.read_text()))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("task", choices=["run", "table", "settings"])
    parser.add_argument("molecules", nargs="*", metavar="MOLECULE", help=", ".join(MOLECULES))
    parser.add_argument("--basis", choices=INTEGRALS, help="Run only the calls in this basis.")
    parser.add_argument("--threshold", type=float, dest="active_threshold")
    parser.add_argument("--dsrg-s", type=float)
    parser.add_argument("--integrals", choices=INTEGRALS.values())
    parser.add_argument("--results", type=Path, default=Path("build/excitations"))
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--memory", default="4 GB")
    arguments = parser.parse_args()
    if unknown := set(arguments.molecules) - set(MOLECULES):
        parser.error(f"There is no molecule {min(unknown)}. Choose from {', '.join(MOLECULES)}.")
    if arguments.task == "run":
        run(arguments)
        return 0
    calls = [
        json.loads(path.read_text())
        for molecule in arguments.molecules or MOLECULES
        for path in sorted(arguments.results.glob(f"{molecule}_*.json"))
    ]
    if arguments.task == "table":
        return int(not print_table([call for call in calls if not call["settings"]]))
    for call in calls:
        cells = call["molecule"], call["basis"], call["settings"] or "defaults", call["space"]
        print("|", " | ".join(map(str, cells)), f"| {summary(errors_of(call))} |")
    return 0


if __name__ == "__main__":
    sys.exit(main())
