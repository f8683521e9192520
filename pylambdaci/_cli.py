"""The `lambdaci` command: selected CI from a file of integrals, with or without MPI."""

from __future__ import annotations

import argparse
import atexit
import gc
import json
import os
import sys
import traceback
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from ._api import check_without_psi4, resources, solve_stored
from ._formats import (
    as_json,
    check_trexio_target,
    read_integrals,
    render_event,
    render_header,
    render_result,
    require_writable_as_trexio,
    write_trexio,
)
from ._integrals import Integrals
from ._problem import KEYWORDS, LAMBDA_CI, METHODS, Options, options_from_keywords
from ._results import VERSION, Result
from ._runtime import (
    Caution,
    ConvergenceError,
    Event,
    InputError,
    Iteration,
    LambdaCIError,
    Ranks,
    stopping_on_signals,
)

# Where Open MPI, MPICH and Intel MPI, and Slurm tell a process how many others there are.
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")

_COUNTS = {
    "frozen_docc": "the lowest orbitals, which stay full and are not optimised",
    "restricted_docc": "the next orbitals, which stay full",
    "active": "the active orbitals, which come after those",
    "restricted_uocc": "the high orbitals that stay empty",
    "frozen_uocc": "the highest orbitals, which stay empty and are not optimised",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See lambdaci --help.")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="lambdaci",
        description="Adaptive configuration interaction from an FCIDUMP or TREXIO file.",
        allow_abbrev=False,
    )
    parser.add_argument("fcidump", metavar="FCIDUMP", help="The file of integrals.")
    parser.add_argument(
        "--method",
        type=str.lower,
        choices=METHODS,
        default=LAMBDA_CI,
        help="lambda-fci estimates full CI, and needs no other flag. Default: %(default)s.",
    )
    parser.add_argument(
        "--determinants", metavar="FILE", help="Solve or start from these, instead of searching."
    )
    for keyword in KEYWORDS:
        flag = "--" + keyword.name.lower().replace("_", "-")
        default = keyword.unset if keyword.default is None else keyword.default
        details: dict[str, Any] = {"action": "store_true", "help": keyword.meaning}
        if keyword.kind is not bool:
            details = {
                "type": str if keyword.kind is list else keyword.kind,
                "metavar": "|".join(keyword.choices) or keyword.name,
                "help": f"{keyword.meaning} Default: {default}.",
            }
        if keyword.kind is list:
            details["nargs"] = "+"
        parser.add_argument(flag, dest=keyword.attribute, default=None, **details)
    for name, meaning in _COUNTS.items():
        flag, text = "--" + name.replace("_", "-"), f"For a CASSCF, by irrep: {meaning}."
        parser.add_argument(flag, type=int, nargs="+", metavar="N", help=text)
    parser.add_argument(
        "--num-frozen-docc",
        type=int,
        metavar="N",
        help="For lambda-mrpt2: the lowest orbitals, which are optimised but not correlated.",
    )
    parser.add_argument(
        "--threads", type=int, help="The threads of each rank. Default: its share of the cores."
    )
    parser.add_argument(
        "--memory",
        help="The limit of each rank, such as 4GB. Default: its share of half the free memory.",
    )
    parser.add_argument(
        "--mpi",
        action=argparse.BooleanOptionalAction,
        help="Whether to use MPI. Default: only if a launcher has started several processes.",
    )
    parser.add_argument("--ignore-symmetry", action="store_true", help="Disregard ORBSYM and ISYM.")
    parser.add_argument(
        "--fourfold", action="store_true", help="The file's (pq|rs) and (qp|rs) are not equal."
    )
    parser.add_argument(
        "--write-trexio", metavar="FILE", help="Write the followed root and the integrals."
    )
    parser.add_argument("--json", action="store_true", help="Print one JSON object and no text.")
    parser.add_argument("--version", action="version", version=f"lambdaci {VERSION}")
    return parser


def _is_in_interactive_step() -> bool:
    """A shell from `srun --pty` is a task of a step, and its commands inherit the step's size."""
    is_task = os.environ.get("SLURM_TASK_PID") == str(os.getpid())
    has_terminal = any(name.startswith("SLURM_PTY_") for name in os.environ)
    by_mpirun = any(name in os.environ for name in ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS"))
    return has_terminal and not (is_task or by_mpirun)


def _world(use_mpi: bool | None) -> Any:
    """The MPI communicator, if --mpi asks for it or a launcher has started several processes."""
    size = next((os.environ[name] for name in _SIZE_VARIABLES if name in os.environ), None)
    if use_mpi is None:
        use_mpi = size not in (None, "1") and not _is_in_interactive_step()
    if not use_mpi:
        return None
    cause = f"{size} processes were started" if size else "--mpi was given"
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"{cause}, but MPI cannot be loaded ({str(error).splitlines()[0]}). "
            "Install the mpi extra, or give --no-mpi to run each process on its own."
        ) from None
    if size not in (None, str(MPI.COMM_WORLD.size)):
        raise InputError(
            f"{cause}, but MPI joins {MPI.COMM_WORLD.size}. Use the launcher of the MPI library "
            "that mpi4py loads, or give --no-mpi to run each process on its own."
        )
    return MPI.COMM_WORLD


def _check_output(path: str, integrals: str, options: Options) -> None:
    check_trexio_target(path)
    others = integrals, options.determinants, options.checkpoint
    if os.path.realpath(path) in [os.path.realpath(other) for other in others if other]:
        raise InputError(f"--write-trexio would replace {path}, which this run reads. Rename it.")


def _calculate(arguments: argparse.Namespace, world: Any) -> int:
    """Returns the exit status."""
    keywords = {k.attribute: getattr(arguments, k.attribute) for k in KEYWORDS}
    keywords |= {name: getattr(arguments, name) for name in (*_COUNTS, "num_frozen_docc")}
    named = {name: value for name, value in keywords.items() if value is not None}
    options = options_from_keywords(named, arguments.determinants)
    check_without_psi4(arguments.method, options)
    if arguments.write_trexio is not None:
        _check_output(arguments.write_trexio, arguments.fcidump, options)
    ranks = Ranks(world)
    threads, memory = resources(arguments.threads, arguments.memory, ranks)

    def show(text: str) -> None:
        if ranks.rank == 0 and not arguments.json:
            print(text, flush=True)

    iterations: list[Iteration] = []  # only the latest

    def report(event: Event) -> None:
        show(render_event(event))
        if isinstance(event, Iteration):
            iterations[:] = [event]
        if isinstance(event, Caution) and arguments.json and ranks.rank == 0:
            print(f"lambdaci: warning: {event.message}", file=sys.stderr)

    path = Path(arguments.fcidump)
    integrals = read_integrals(
        path, ignore_symmetry=arguments.ignore_symmetry, fourfold=arguments.fourfold, memory=memory
    )
    if arguments.write_trexio:
        require_writable_as_trexio(integrals)
    show(render_header(arguments.method, options, threads, memory, ranks.size))
    with stopping_on_signals(ranks) as stop:
        try:
            result = solve_stored(
                integrals, arguments.method, options, threads, memory, ranks, report, path.stem
            )
            failure = ""
        except ConvergenceError as error:
            if error.result is None and not stop.is_raised:
                raise
            result, failure = error.result, str(error)
            if result is None:
                failure += _progress(iterations, options)
    if ranks.rank == 0:
        if result is not None:
            _write(result, integrals, arguments)
        if failure:
            print(f"lambdaci: error: {failure}", file=sys.stderr, flush=True)
    ranks.gather(None)  # a launcher may kill the first rank once another has failed
    return 128 + stop.signal if failure and stop.is_raised else int(bool(failure))


def _progress(iterations: Sequence[Iteration], options: Options) -> str:
    """What a run that was stopped without a result has to show."""
    text = "".join(
        f" The last Davidson iteration gave {last.energy:.8f} Eh (residual {last.residual:.1e})."
        for last in iterations
    )
    if options.checkpoint is None:
        return f"{text} Give --checkpoint to let a run be resumed."
    return f"{text} Run the same command again to resume."


def _write(result: Result, integrals: Integrals, arguments: argparse.Namespace) -> None:
    print(json.dumps(as_json(result)) if arguments.json else render_result(result), flush=True)
    if arguments.write_trexio is not None:
        root = result._followed_root
        write_trexio(arguments.write_trexio, result.wavefunction, integrals, root=root)


def main(argv: Sequence[str] | None = None) -> int:
    atexit.register(gc.freeze)  # or Python ends with 0.1 s of searching Numba's objects for cycles
    world, status = None, 1
    try:
        arguments = _parser().parse_args(argv)
        world = _world(arguments.mpi)
        return _calculate(arguments, world)
    except LambdaCIError as error:
        print(f"lambdaci: error: {error}", file=sys.stderr, flush=True)
    except MemoryError:
        print("lambdaci: error: the machine ran out of memory. Lower --memory.", file=sys.stderr)
    except KeyboardInterrupt:
        print("lambdaci: interrupted.", file=sys.stderr, flush=True)
        status = 130
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception:
        traceback.print_exc()
    if world is not None:
        world.Abort(status)  # the other ranks would wait for this one for ever
    return status
