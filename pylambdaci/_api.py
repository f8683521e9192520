"""The entry point for Python programs."""

from __future__ import annotations

import contextlib
import logging
import os
import signal
from collections.abc import Callable, Iterator
from typing import Any

from ._driver import Job, require_one_problem
from ._formats import read_integrals, render_event
from ._integrals import Integrals, StoredSource
from ._methods import run
from ._problem import LAMBDA_CI, Options, options_from_keywords
from ._results import Result
from ._runtime import (
    Caution,
    ConvergenceError,
    Event,
    InputError,
    Ranks,
    Runtime,
    Threads,
    default_memory,
    default_thread_count,
    parse_memory,
    stopping_on_signals,
)
from ._spectra import with_analysis

_LOGGER = logging.getLogger("pylambdaci")


def solve(
    integrals: Integrals | str | os.PathLike[str],
    /,
    method: str = LAMBDA_CI,
    *,
    determinants: Any = None,
    threads: int | None = None,
    memory: int | str | None = None,
    communicator: Any = None,
    **keywords: Any,
) -> Result:
    """Run Lambda-CI, Lambda+SD-CI, Lambda-FCI, Lambda-CASSCF or Lambda-MRPT2.

    Progress goes to the logger "pylambdaci" at level INFO, and warnings at level WARNING.

    Args:
        integrals: An Integrals object, or the path of an FCIDUMP or TREXIO file.
        method: "lambda-ci", "lambda+sd-ci", "lambda-fci", "lambda-casscf" or "lambda-mrpt2".
        determinants: Solve or start from these, instead of searching within LAMBDA. Either
            (alpha, beta), each with one entry for every determinant: a row of occupied orbitals
            as in `Wavefunction.determinants()`, or a bit string as an integer or a text, with
            orbital 0 at the right. Or the path of a file that lists them.
        threads: The default is OMP_NUM_THREADS, or else every core that may be used.
        memory: Bytes, or a text such as "4GB". The default is half of what is available.
        communicator: An mpi4py communicator to divide the work in. All its ranks make this call.
            Run under `python -m mpi4py`, so that an exception on one rank ends them all.
        **keywords: The Psi4 keywords in lower case; LAMBDA is `lambda_`. For a CASSCF,
            `active`, `restricted_docc` and the like take one count for each irrep.
            "lambda-mrpt2" leaves the lowest `num_frozen_docc` orbitals uncorrelated.

    Returns:
        The energies and the wavefunction of the roots, with any PT2 corrections and uncertainties.

    Raises:
        InputError: For bad input, and as TooLargeError for a problem that cannot fit.
        ConvergenceError: If the roots do not converge, "lambda-fci" stops short of its accuracy, or
            SIGTERM or SIGUSR1 stops a run without MPI in a program that does not handle that
            signal. For "lambda-fci", its `result` holds the best estimate, once there is one.
    """
    options, method = options_from_keywords(keywords, determinants), str(method).lower()
    check_without_psi4(method, options)
    ranks = Ranks(communicator)
    threads, limit = resources(threads, memory, ranks)
    if isinstance(integrals, (str, os.PathLike)):
        integrals = read_integrals(integrals, memory=limit)
    if not isinstance(integrals, Integrals):
        raise InputError(
            f"Give Integrals or the path of an FCIDUMP, not {type(integrals).__name__}."
        )
    # Ranks can stop together only if any error aborts them all, which is up to the program.
    with _stoppable() if ranks.size == 1 else contextlib.nullcontext():
        return solve_stored(
            integrals, method, options, threads, limit, ranks, log_event, "lambdaci"
        )


@contextlib.contextmanager
def _stoppable() -> Iterator[None]:
    """A signal that came too late to stop the run has its usual effect afterwards."""
    request = None
    try:
        with stopping_on_signals() as request:
            yield
    finally:
        if request is not None and request.signal and not request.is_raised:
            signal.raise_signal(request.signal)


def check_without_psi4(method: str, options: Options) -> None:
    """Refuse keywords that the method does not take, or that only Psi4 can honour."""
    options.for_method(method)
    if options.integrals != "CONV":
        raise InputError("INTEGRALS DF needs Psi4, which computes the integrals. Leave it out.")
    if options.molden_prefix is not None:
        raise InputError("MOLDEN_PREFIX needs a basis set, which only Psi4 gives. Leave it out.")


def resources(threads: int | None, memory: int | str | None, ranks: Ranks) -> tuple[int, int]:
    """The threads and the bytes of this rank. By default the ranks of a node divide them."""
    node = os.uname().nodename
    ranks_on_node, share = ranks.gather(node).count(node), default_thread_count(ranks)
    limit = default_memory(ranks_on_node) if memory is None else parse_memory(memory)
    return Threads(share if threads is None else threads).count, min(ranks.gather(limit))


def solve_stored(
    integrals: Integrals,
    method: str,
    options: Options,
    threads: int,
    memory: int,
    ranks: Ranks,
    report: Callable[[Event], None],
    picture_prefix: str,
) -> Result:
    """Run a method on integrals that are in memory, and draw the PLOTS."""
    source = StoredSource(integrals)
    require_one_problem(source, method, options, ranks)
    with Threads(threads, show_progress=ranks.rank == 0) as pool:
        runtime = Runtime(pool, memory, ranks, report)
        for doubt in integrals._doubts:
            runtime.warn(doubt)
        result = None
        try:
            result = run(source, method, options, runtime)
            return (result := with_analysis(result, Job(source, method, result.options, runtime)))
        except ConvergenceError as error:
            result = error.result
            raise
        finally:
            if result is not None and options.plots and ranks.rank == 0:
                from .plots import save_all  # Matplotlib is slow to import

                save_all(result, picture_prefix)


def log_event(event: Event) -> None:
    if isinstance(event, Caution):
        _LOGGER.warning(event.message)
    elif _LOGGER.isEnabledFor(logging.INFO):
        _LOGGER.info(render_event(event))
