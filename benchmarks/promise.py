"""Does lambda-fci keep its promise? Its estimates beside known full-CI energies.

    scripts/setup all && .venv/numpy2/bin/python benchmarks/promise.py [--half fit]

The estimator was fixed on the half named "fit". The run fails if a root misses the accuracy.
"""

from __future__ import annotations

import argparse
import sys
import time

import numpy as np
from known_energies import known_energies
from known_systems import FIT, HELD_OUT, SYSTEMS, System

from pylambdaci import solve
from pylambdaci._problem import full_ci_sizes


def measured(system: System, accuracy: float, threads: int) -> list[tuple[float, float, float]]:
    """For each root: the error, the uncertainty, and the share of all determinants taken."""
    integrals, start = system.integrals(), time.perf_counter()
    result = solve(integrals, "lambda-fci", accuracy=accuracy, threads=threads, **system.keywords())
    errors, problem = result.energies - known_energies(system), integrals._system
    whole = full_ci_sizes(problem.orbital_irreps, *integrals.num_electrons)[problem.irrep]
    cells = (
        f"{1000 * error:+.4f} ± {1000 * limit:.4f}{' MISS' * bool(abs(error) > limit)}"
        for error, limit in zip(errors, result.uncertainties)
    )
    size = f"{result.num_determinants:8d} of {whole:8d} {time.perf_counter() - start:5.1f} s"
    print(f"  {system.name:<24}{size}   {'   '.join(cells)}", flush=True)
    share = result.num_determinants / whole
    return [(abs(error), limit, share) for error, limit in zip(errors, result.uncertainties)]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--half", nargs="*", default=[FIT, HELD_OUT], choices=[FIT, HELD_OUT])
    parser.add_argument("--accuracy", nargs="*", type=float, default=[1e-3, 1e-4])
    parser.add_argument("--threads", type=int, default=2)
    arguments, broken = parser.parse_args(), False
    for half in arguments.half:
        systems = [system for system in SYSTEMS.values() if system.half == half]
        for accuracy in arguments.accuracy:
            print(f"{half}, ACCURACY {accuracy:g}; error ± uncertainty in mEh")
            rows = [row for one in systems for row in measured(one, accuracy, arguments.threads)]
            errors, limits, shares = np.array(rows).T
            print(
                f"{len(systems)} systems, {len(rows)} roots: {(errors <= accuracy).sum()} within "
                f"ACCURACY, {(errors <= limits).sum()} within their uncertainty; largest error "
                f"{errors.max() / accuracy:.2f} of ACCURACY; median uncertainty "
                f"{np.median(limits) / np.median(errors):.1f} times the median error; median "
                f"share of full CI {np.median(shares):.1%}\n"
            )
            broken |= errors.max() > accuracy
    if broken:
        sys.exit("A root has missed its accuracy.")


if __name__ == "__main__":
    main()
