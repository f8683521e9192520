"""Does lambda-fci keep its promise? Its estimates beside known full-CI energies.

    scripts/setup all && .venv/numpy2/bin/python benchmarks/promise.py [--set large] [--stored]

The estimator was fitted on the half named "fit". With --stored it is tried on the rounds of
series.json, which takes seconds; otherwise every system is run. A root is judged only if its
reference is at least three times as certain as ACCURACY. The run fails if the promise is broken.
"""

from __future__ import annotations

import argparse
import itertools
import sys
from typing import Any

import numpy as np
from known_energies import SAME_INTEGRALS
from known_systems import FIT, HELD_OUT, SYSTEMS
from large_systems import LARGE_SYSTEMS
from replay import replayed, stored
from series import recorded

ACCURACIES = {"small": (1e-3, 1e-4), "large": (1e-2, 3e-3, 1e-3)}


def computed(name: str, entry: dict[str, Any], accuracy: float, seconds: float) -> Any:
    system = (SYSTEMS | LARGE_SYSTEMS)[name]
    integrals = system.integrals()
    if abs(integrals.constant - entry["constant"]) > 10 * SAME_INTEGRALS:
        raise RuntimeError(f"The SCF of {name} has found another core than the table's.")
    result, _ = recorded(integrals, seconds, accuracy=accuracy, **system.keywords())
    return (result.extrapolation, result.num_determinants) if result.converged else None


def summary(errors: Any, uncertainties: Any, accuracy: float) -> tuple[str, bool]:
    sizes, count = np.abs(errors), len(errors)
    within, covered = (sizes <= accuracy).sum(), (sizes <= uncertainties).sum()
    text = (
        f"{count} roots: {within} within ACCURACY, {covered} within their uncertainty; largest "
        f"error {sizes.max() / accuracy:.2f} of ACCURACY; median uncertainty "
        f"{np.median(uncertainties) / np.median(sizes):.1f} times the median error; "
        f"{(errors > 0).sum()} too high; mean error {np.mean(errors / uncertainties):+.2f} of the "
        "uncertainty"
    )
    return text, within >= 0.98 * count and covered >= 0.95 * count and sizes.max() < 1.5 * accuracy


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--set", nargs="*", default=list(ACCURACIES), choices=list(ACCURACIES))
    parser.add_argument("--half", nargs="*", default=[FIT, HELD_OUT], choices=[FIT, HELD_OUT])
    parser.add_argument("--accuracy", nargs="*", type=float, help="Instead of the usual ones.")
    parser.add_argument("--stored", action="store_true")
    parser.add_argument("--seconds", type=float, default=60, help="After which a run is given up.")
    arguments, is_kept = parser.parse_args(), True
    for own_set, half in itertools.product(arguments.set, arguments.half):
        entries = {n: e for n, e in stored().items() if (e["set"], e["half"]) == (own_set, half)}
        if not arguments.stored:  # a few series are from integrals that cannot be rebuilt here
            entries = {n: e for n, e in entries.items() if n in SYSTEMS | LARGE_SYSTEMS}
        for accuracy in arguments.accuracy or ACCURACIES[own_set]:
            print(f"{own_set}, {half}, ACCURACY {accuracy:g}; error ± uncertainty in mEh")
            rows = []
            for name, entry in entries.items():
                if max(entry["uncertainties"]) > accuracy / 3:
                    print(f"  {name:<24}has no reference that is certain enough")
                    continue
                found = (
                    replayed(entry, accuracy)
                    if arguments.stored
                    else computed(name, entry, accuracy, arguments.seconds)
                )
                if found is None:
                    print(f"  {name:<24}has not converged")
                    continue
                own = list(zip(found[0].energies - entry["energies"], found[0].uncertainties))
                cells = (
                    f"{1e3 * e:+.4f} ± {1e3 * u:.4f}{' MISS' * bool(abs(e) > u)}" for e, u in own
                )
                print(f"  {name:<24}{found[1]:8d}   {'   '.join(cells)}", flush=True)
                rows += own
            text, holds = summary(*np.array(rows).T, accuracy)
            print(f"{text}\n")
            is_kept &= holds
    if not is_kept:
        sys.exit("The promise is broken.")


if __name__ == "__main__":
    main()
