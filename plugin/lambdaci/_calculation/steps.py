"""One calculation at one geometry: from Psi4's options and molecule to the core's result."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from psi4 import core

from pylambdaci import ConvergenceError, InputError, Result
from pylambdaci._formats import render_event, render_header, render_result
from pylambdaci._methods import run
from pylambdaci._problem import Options, irrep_index
from pylambdaci._runtime import Event, Runtime, Threads, require_writable

from .._host import scratch
from .._incoming import (
    Orbitals,
    Psi4Source,
    aligned,
    as_in_checkpoint,
    check_before_scf,
    check_detci_keywords,
    check_hamiltonian,
    check_reference,
    read_orbitals,
    run_scf,
)
from . import output
from .signals import exit_on_signal


class Calculation(NamedTuple):
    reference: Any  # the Psi4 wavefunction that gave the orbitals
    orbitals: Orbitals  # those in which the result's wavefunction stands
    result: Result


def calculate(
    method: str, options: Options, arguments: dict[str, Any], *, for_derivatives: bool = False
) -> Calculation:
    """`arguments` are those that Psi4's driver passes to a procedure."""
    options.for_method(method)
    if options.checkpoint is not None:
        require_writable(options.checkpoint)
    with prepared(method, options, arguments) as (reference, orbitals, source):
        output.write(render_header(method, options, core.get_num_threads(), core.get_memory()))
        output.write(output.render_orbitals(orbitals))
        with exit_on_signal(), runtime(verbose=True) as lent:
            for warning in check_detci_keywords(source.system, options):
                lent.warn(warning)
            try:
                result = run(source, method, options, lent, for_derivatives=for_derivatives)
            except ConvergenceError as error:
                if error.result is not None:
                    output.write(render_result(error.result))
                    output.draw(error.result, reference, orbitals)
                raise
            output.write(render_result(result))
    output.write(output.render_active_space(orbitals, result.diagnostic))
    return Calculation(reference, orbitals.rotated(result.orbitals), result)


@contextlib.contextmanager
def prepared(
    method: str, options: Options, arguments: dict[str, Any]
) -> Iterator[tuple[Any, Orbitals, Psi4Source]]:
    """Check the input, run the SCF unless there is a `ref_wfn`, and offer its integrals."""
    given = arguments.get("ref_wfn")
    molecule = arguments.get("molecule") or core.get_active_molecule()
    if given is None:
        molecule.update_geometry()
    check_reference(molecule, given)
    # With external potentials, current Psi4 drops the symmetry only once the SCF begins.
    if given is None and "external_potentials" not in arguments:
        check_before_scf(molecule)
        _check_state(molecule, options)
    with scratch.tidy(reference_is_ours=given is None):
        scf_arguments = {name: value for name, value in arguments.items() if name != "ref_wfn"}
        reference = run_scf(method, options, **scf_arguments) if given is None else given
        check_hamiltonian(reference)
        orbitals = read_orbitals(reference)
        # Orbitals that a user or a checkpoint has chosen stay as they are.
        if options.checkpoint is not None and Path(options.checkpoint).exists():
            orbitals = as_in_checkpoint(orbitals, reference, options.checkpoint)
        elif given is None:
            orbitals = aligned(reference, orbitals)
        source = Psi4Source(reference, orbitals, options.integrals, fresh_scf=given is None)
        yield reference, orbitals, source


@contextlib.contextmanager
def runtime(*, verbose: bool) -> Iterator[Runtime]:
    def report(event: Event) -> None:
        if verbose:
            output.write(render_event(event))

    with Threads(core.get_num_threads(), show_progress=verbose) as threads:
        yield Runtime(threads, core.get_memory(), report=report)


def _check_state(molecule: Any, options: Options) -> None:
    labels = molecule.irrep_labels()
    if options.root_irrep is not None:
        irrep_index(options.root_irrep, labels)
    if options.multiplicity and (options.multiplicity - molecule.multiplicity()) % 2:
        parity = "an odd" if molecule.multiplicity() % 2 else "an even"
        raise InputError(
            f"MULTIPLICITY {options.multiplicity} is impossible for this number of electrons. "
            f"Choose {parity} one."
        )
