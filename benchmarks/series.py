"""The rounds of lambda-fci on each test system, stored so that an estimator is tried in seconds.

    .venv/numpy2/bin/python benchmarks/series.py [NAME ...]

records those that series.json lacks, or the named ones again, each with its reference energies and
their source. promise.py --stored then replays them.
"""

from __future__ import annotations

import argparse
import json
import time
from typing import Any

import numpy as np
from known_energies import full_ci, known_energies
from known_systems import SYSTEMS, System
from large_systems import LARGE_SYSTEMS, PARTS_OF, WITH_SYMMETRY
from replay import TABLE, stored

from pylambdaci import ConvergenceError, Integrals, Result, solve
from pylambdaci._integrals import StoredSource
from pylambdaci._methods import run
from pylambdaci._problem import options_from_keywords
from pylambdaci._runtime import RoundDone, Runtime, Threads

TIGHT = 1e-4  # a tenth of the tightest ACCURACY at which the large systems are judged


def store(name: str, entry: dict[str, Any]) -> None:
    rows = [f"{json.dumps(n)}: {json.dumps(e)}" for n, e in (stored() | {name: entry}).items()]
    TABLE.write_text("{\n" + ",\n".join(rows) + "\n}\n")


def recorded(
    integrals: Integrals, seconds: float, threads: int = 1, **keywords: Any
) -> tuple[Result, list[Any]]:
    """A run that ends with the first round after so much processor time, and its rounds.

    A round is its size, then for each root: the energy, PT2, its error, and the first-order norm.
    """
    start, events = time.process_time(), []

    def note(event: Any) -> None:
        if isinstance(event, RoundDone):
            events.append(event)
            if len(events) > 4 and time.process_time() - start > seconds:
                raise ConvergenceError("The series is long enough.")

    options = options_from_keywords(keywords | {"allow_unconverged": True})
    with Threads(threads) as pool:
        runtime = Runtime(pool, 7 * 10**9, report=note)
        result = run(StoredSource(integrals), "lambda-fci", options, runtime)
    rounds = []
    for event, renormalised in zip(events, result.extrapolation.corrections):
        norm = event.corrections / np.where(renormalised, renormalised, 1) - (renormalised != 0)
        columns = np.round([event.energies, event.corrections, event.errors, norm], 8)
        rounds.append([event.num_determinants, *columns.tolist()])
    return result, rounds


def lowest_of_any_irrep(symmetric: Integrals, labels: list[str]) -> Result:
    def two_roots(label: str, accuracy: float) -> Result:
        return solve(symmetric, "lambda-fci", accuracy=accuracy, root_irrep=label, num_roots=2)

    rough = {label: two_roots(label, 3e-3).energy for label in labels}
    near = [label for label in labels if rough[label] < min(rough.values()) + 3e-3]
    return min((two_roots(label, TIGHT) for label in near), key=lambda result: result.energy)


def entry_of(system: System, seconds: float) -> dict[str, Any]:
    is_small, integrals = system.name in SYSTEMS, system.integrals()
    accuracy = TIGHT / 3 if is_small else TIGHT
    result, rounds = recorded(integrals, seconds, accuracy=accuracy, **system.keywords())
    source = f"The last round of this series, with {result.num_determinants} determinants"
    energies, uncertainties = result.energies, result.uncertainties
    if is_small:
        source, energies, uncertainties = "PySCF's full CI", known_energies(system), 0 * energies
    elif system.name in PARTS_OF:
        parts = PARTS_OF[system.name]
        exact = {part: full_ci(part(), 1)["energies"][0] for part in set(parts)}
        source = "The sum of PySCF's full CI for each molecule"
        energies, uncertainties = [sum(map(exact.get, parts))], [0.0]
    elif system.name in WITH_SYMMETRY:
        symmetric = System(f"{system.name}-labelled", "", "", 1, WITH_SYMMETRY[system.name])
        labels = list(symmetric.integrals()._system.irrep_labels[:4])  # of D2h, the even ones
        best = lowest_of_any_irrep(symmetric.integrals(), labels)
        source = f"lambda-fci with symmetry at {TIGHT:g}: the lowest of two roots in each irrep"
        energies, uncertainties = best.energies[:1], best.uncertainties[:1]
    return {
        "set": "small" if is_small else "large",
        "half": system.half,
        "kind": system.kind,
        "constant": round(integrals.constant, 8),
        "source": source,
        "energies": np.round(energies, 8).tolist(),
        "uncertainties": np.round(uncertainties, 8).tolist(),
        "rounds": rounds,
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument("--seconds", type=float, default=30, help="After which a series ends.")
    arguments, systems = parser.parse_args(), SYSTEMS | LARGE_SYSTEMS
    for name in arguments.names or [name for name in systems if name not in stored()]:
        start = time.process_time()
        store(name, entry := entry_of(systems[name], arguments.seconds))
        size, seconds = entry["rounds"][-1][0], time.process_time() - start
        print(f"{name:<24}{size:9d} determinants {seconds:5.0f} s", flush=True)


if __name__ == "__main__":
    main()
