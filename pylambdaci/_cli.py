"""The `lambdaci` command: Lambda-CI from an FCIDUMP file, alone or under MPI."""

from __future__ import annotations

import argparse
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
    write_trexio,
)
from ._problem import KEYWORDS, LAMBDA_CI, METHODS, Options, options_from_keywords
from ._results import VERSION
from ._runtime import Caution, ConvergenceError, Event, InputError, LambdaCIError, Ranks

# Where Open MPI, MPICH and Intel MPI, and Slurm tell a process how many others there are.
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")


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
                "type": keyword.kind,
                "metavar": "|".join(keyword.choices) or keyword.name,
                "help": f"{keyword.meaning} Default: {default}.",
            }
        parser.add_argument(flag, dest=keyword.attribute, default=None, **details)
    parser.add_argument(
        "--threads", type=int, help="Of each rank. Default: its share of the cores."
    )
    parser.add_argument("--memory", help="Of each rank, such as 4GB. Default: its share of half.")
    parser.add_argument("--ignore-symmetry", action="store_true", help="Disregard ORBSYM and ISYM.")
    parser.add_argument(
        "--write-trexio", metavar="FILE", help="Write the followed root and the integrals."
    )
    parser.add_argument("--json", action="store_true", help="Print one JSON object and no text.")
    parser.add_argument("--version", action="version", version=f"lambdaci {VERSION}")
    return parser


def _world() -> Any:
    """The MPI communicator, if a launcher has started several of us."""
    sizes = [os.environ[name] for name in _SIZE_VARIABLES if name in os.environ]
    if not sizes or sizes[0] == "1":
        return None
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"{sizes[0]} processes were started, but MPI cannot be loaded "
            f"({str(error).splitlines()[0]}). Install the mpi extra."
        ) from None
    if str(MPI.COMM_WORLD.size) != sizes[0]:
        raise InputError(
            f"{sizes[0]} processes were started, but MPI joins {MPI.COMM_WORLD.size}. "
            "Use the launcher of the MPI library that mpi4py loads."
        )
    return MPI.COMM_WORLD


def _check_output(path: str, integrals: str, options: Options) -> None:
    check_trexio_target(path)
    others = integrals, options.determinants, options.checkpoint
    if os.path.realpath(path) in [os.path.realpath(other) for other in others if other]:
        raise InputError(f"--write-trexio would replace {path}, which this run reads. Rename it.")


def _calculate(arguments: argparse.Namespace, world: Any) -> None:
    keywords = {k.attribute: getattr(arguments, k.attribute) for k in KEYWORDS}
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

    def report(event: Event) -> None:
        show(render_event(event))
        if isinstance(event, Caution) and arguments.json and ranks.rank == 0:
            print(f"lambdaci: warning: {event.message}", file=sys.stderr)

    path = Path(arguments.fcidump)
    integrals = read_integrals(path, ignore_symmetry=arguments.ignore_symmetry, memory=memory)
    show(render_header(arguments.method, options, threads, memory, ranks.size))
    failure = None
    try:
        result = solve_stored(
            integrals, arguments.method, options, threads, memory, ranks, report, path.stem
        )
    except ConvergenceError as error:
        if error.result is None:
            raise
        result, failure = error.result, error
    if ranks.rank == 0:
        print(json.dumps(as_json(result)) if arguments.json else render_result(result), flush=True)
        if arguments.write_trexio is not None:
            root = options.follow_root
            write_trexio(arguments.write_trexio, result.wavefunction, integrals, root=root)
        if (
            failure is not None
        ):  # on this rank alone, or another could abort it before it has printed
            raise failure


def main(argv: Sequence[str] | None = None) -> int:
    world, status = None, 1
    try:
        world = _world()
        _calculate(_parser().parse_args(argv), world)
        return 0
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
