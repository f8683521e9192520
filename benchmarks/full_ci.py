"""From integrals to an energy of stated accuracy: lambda-fci, alone or beside Dice.

    scripts/setup all && .venv/numpy2/bin/python benchmarks/full_ci.py [PART ...] [--dice BINARY]

accuracy      F1 and F2 end to end, with time and peak memory by stage
variational   to a given variational energy in the SCF's orbitals; needs Dice
parallel      F2 on one thread, two threads and two ranks, and as two separate jobs at once
ranks         F2's peak memory on one process and on four ranks, and the bytes that they send
size          F2 with 100 million determinants, in 22 GB
rounds        the time of F2's rounds against their couplings, up to 8 million determinants
memory        F2's peak by stage under small limits; fails if one is exceeded

Times are those of whole processes. Dice gets as many ranks as we get threads, and as many turns.
"""

from __future__ import annotations

import argparse
import functools
import json
import sys
from itertools import pairwise
from pathlib import Path
from statistics import median

from dice import dice
from full_ci_workloads import FULL_CI, FullCI
from processes import Run, best_of, lambdaci, side_by_side, timed
from workloads import HERE

# Dice's epsilon1 by iteration: the cheapest found to reach the race's energy, and its points.
DICE_RACE = {"F1": [3e-3, 6e-4, 4.6e-4], "F2": [8e-3, 2e-3, 9e-4, 9e-4]}
DICE_POINTS = {"F1": [5e-4], "F2": [1e-3]}


def show(name: str, run: Run, ours: Run, remark: str) -> None:
    times = f"{run['wall']:7.1f} s, processor {run['processor']:7.1f} s"
    print(
        f"  {name:<22}{times} {run['processor'] / ours['processor']:5.1f}x   {remark}", flush=True
    )


def accuracy(workload: FullCI, arguments: argparse.Namespace) -> dict[str, Run]:
    path, threads = workload.fcidump(), arguments.threads
    ours = functools.partial(lambdaci, "accuracy", path, threads, accuracy=workload.accuracy)
    programs = {"lambdaci": ours}
    for last in DICE_POINTS[workload.name] if arguments.dice else ():
        # Its statistical error is a tenth of the accuracy, about that of our last round.
        programs[f"Dice, eps1 = {last:g}"] = functools.partial(
            dice,
            arguments.launch,
            path,
            [10 * last, 3 * last, last, last],
            error=workload.accuracy / 10,
        )
    runs = best_of(arguments.turns, programs)
    for name, run in runs.items():
        energy = run["total"] if "total" in run else run["energy"]
        run["error"], size = (
            energy - workload.exact,
            run.get("determinants") or run["rounds"][-1][0],
        )
        show(
            name,
            run,
            runs["lambdaci"],
            f"error {1000 * run['error']:+.3f} mEh, {size} determinants",
        )
    run = runs["lambdaci"]
    print("  Uncertainty {:.1e}, sampling error {:.1e}".format(*run["rounds"][-1][3:5]))
    for name, seconds in run["timings"].items():
        print(f"    {name:<22}{seconds:7.2f} s {run['peaks'][name] / 1e9:6.2f} GB")
    return runs


def variational(workload: FullCI, arguments: argparse.Namespace) -> None:
    path, threads = workload.fcidump(), arguments.threads
    programs = {
        "lambdaci": lambda: lambdaci("variational", path, threads, sizes=workload.sizes),
        "Dice": lambda: dice(arguments.launch, path, DICE_RACE[workload.name], error=None),
    }
    runs = best_of(arguments.turns, programs)
    for name, run in runs.items():
        miss = "" if run["energy"] <= workload.variational else ", NOT REACHED"
        show(
            name,
            run,
            runs["lambdaci"],
            f"{run['energy']:.6f}, {run['determinants']} determinants{miss}",
        )


def parallel(workload: FullCI, arguments: argparse.Namespace) -> None:
    folder = Path(arguments.programs)
    program = folder / "lambdaci", "--method", "lambda-fci"
    command = *program, workload.fcidump(), "--accuracy", arguments.accuracy, "--threads"
    timed(*program, FULL_CI["F1"].fcidump())  # its environment may have kernels of its own
    programs = {
        "one thread": lambda: timed(*command, 1),
        "two threads": lambda: timed(*command, 2),
        "two ranks": lambda: timed(folder / "mpirun", "-n", 2, *command, 1),
        "two jobs": lambda: side_by_side(*command, 1),
    }
    # The speed of a shared host drifts, so runs are compared only within their turn.
    turns = [best_of(1, programs) for _ in range(arguments.turns)]
    for name, run in turns[-1].items():
        result = next(line for line in run["printed"].splitlines() if "total energy" in line)
        wall = median(turn[name]["wall"] for turn in turns)
        gains = [turn["one thread"]["wall"] / turn[name]["wall"] for turn in turns]
        spread = f"({min(gains):.2f} to {max(gains):.2f})"
        print(f"  {name:<14}{wall:7.1f} s {median(gains):5.2f}x {spread} {result}")


def ranks(workload: FullCI, arguments: argparse.Namespace) -> None:
    folder, keywords = Path(arguments.programs), json.dumps({"accuracy": arguments.accuracy})
    command = folder / "python", HERE / "full_ci_run.py", "ranks", workload.fcidump(), 1, keywords
    for count in (1, 4):
        run = json.loads(timed(folder / "mpirun", "-n", count, *command)["printed"])
        peaks = ", ".join(f"{peak / 1e9:.2f}" for peak in run["peaks"])
        print(
            f"  {count}: {run['energy']:.10f} from {run['size']} determinants and {run['csfs']} "
            f"CSFs; peaks {peaks} GB. The first rank sends "
            f"{run['product']} for each product and {run['pt2']} for the last PT2.",
            flush=True,
        )


def size(workload: FullCI, arguments: argparse.Namespace) -> None:
    sizes = [2_500_000, 11_000_000, 100_000_000]
    lambdaci("size", workload.fcidump(), arguments.threads, sizes=sizes, memory=22 * 10**9)


def rounds(workload: FullCI, arguments: argparse.Namespace) -> None:
    run = lambdaci(
        "accuracy",
        workload.fcidump(),
        arguments.threads,
        accuracy=1e-4,
        memory="20GB",
        most=8_000_000,
    )
    for before, after in pairwise(run["rounds"]):
        size, couplings, estimate, uncertainty = after[:4]
        if size > 100_000:
            taken, each = after[5] - before[5], 1e9 / couplings
            stages = (f"{name} {each * (t - before[7][name]):.0f}" for name, t in after[7].items())
            print(
                f"  {size:9d} determinants, {estimate:.6f} ± {uncertainty:.1e}: {couplings:.2g} "
                f"couplings in {taken:.1f} s, {each * taken:.0f} ns each ({', '.join(stages)})"
            )
    print(f"  Peak {max(run['peaks'].values()) / 1e9:.1f} GB")


def memory(workload: FullCI, arguments: argparse.Namespace) -> None:
    for limit in (500_000_000, 1_000_000_000):
        run = lambdaci("accuracy", workload.fcidump(), arguments.threads, memory=limit)
        peaks = ", ".join(f"{name} {peak / 1e6:.0f}" for name, peak in run["peaks"].items())
        size = run["rounds"][-1][0]
        print(f"  {limit / 1e6:.0f} MB: {size} determinants in {run['wall']:.0f} s; {peaks}")
        if max(run["peaks"].values()) > limit:
            sys.exit("The limit is exceeded.")


def draw(all_runs: dict[str, dict[str, Run]], path: str) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator

    figure = Figure(figsize=(8, 3.6), layout="constrained")
    for axes, (name, runs) in zip(
        figure.subplots(1, len(all_runs), squeeze=False)[0], all_runs.items()
    ):
        workload, series = FULL_CI[name], runs["lambdaci"]["rounds"][3:]
        times = [row[6] for row in series]
        axes.plot(
            times, [1000 * abs(row[2] - workload.exact) for row in series], "o-", label="lambda-fci"
        )
        axes.plot(
            times, [1000 * row[3] for row in series], ":", color="C0", label="its uncertainty"
        )
        for label, run in list(runs.items())[1:]:
            cores = run["processor"] / run["wall"]
            points = run.get("averages") or [(run["wall"], workload.exact + run["error"])]
            errors = [1000 * abs(energy - workload.exact) for _, energy in points]
            axes.plot(
                [cores * time for time, _ in points], errors, "s-", ms=3, label=label.split(",")[0]
            )
        axes.axhline(1000 * workload.accuracy, color="0.6", lw=1)
        axes.set(xscale="log", yscale="log", xlabel="Processor time / s", title=name)
        for axis in axes.xaxis, axes.yaxis:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter("")
        axes.set_ylabel(r"Error / m$E_\mathrm{h}$")
    axes.legend(frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("parts", nargs="*", default=["accuracy"])
    parser.add_argument("--dice", metavar="BINARY")
    parser.add_argument("--mpirun", default="mpirun", help="The launcher of Dice's MPI library.")
    parser.add_argument(
        "--programs",
        default=Path(sys.executable).parents[2] / "bin",
        help="For `parallel` and `ranks`: the folder of lambdaci and its mpirun.",
    )
    parser.add_argument("--workloads", nargs="*", default=list(FULL_CI), choices=list(FULL_CI))
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--accuracy", type=float, default=5e-4, help="For `parallel` and `ranks`.")
    parser.add_argument("--turns", type=int, default=1)
    parser.add_argument("--picture", metavar="PNG", help="Draw error against time.")
    arguments = parser.parse_args()
    arguments.launch = f"{arguments.mpirun} -n {arguments.threads} {arguments.dice}"
    every = accuracy, variational, parallel, ranks, size, rounds, memory
    parts = {part.__name__: part for part in every}
    if set(arguments.parts) - set(parts) or (
        "variational" in arguments.parts and not arguments.dice
    ):
        parser.error(f"choose parts from {', '.join(parts)}; variational needs --dice")
    # The kernels are compiled before anything is timed.
    lambdaci("accuracy", FULL_CI["F1"].fcidump(), 1)
    for part in arguments.parts:
        found = {}
        for name in arguments.workloads if part in ("accuracy", "variational") else ["F2"]:
            print(f"{name}, {part}", flush=True)
            found[name] = parts[part](FULL_CI[name], arguments)
        if part == "accuracy" and arguments.picture:
            draw(found, arguments.picture)


if __name__ == "__main__":
    main()
