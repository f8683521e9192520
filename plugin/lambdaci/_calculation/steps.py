"""One calculation at one geometry: from Psi4's options and molecule to the core's result."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

from psi4 import core

from pylambdaci import ConvergenceError, InputError, Result
from pylambdaci._driver import Job
from pylambdaci._formats import render_event, render_header, render_result
from pylambdaci._methods import run
from pylambdaci._problem import LAMBDA_CASSCF, LAMBDA_MRPT2, WITH_CASSCF, Options, irrep_index
from pylambdaci._runtime import Event, Runtime, Threads, require_writable, was_stopped

from .._host import compat, scratch
from .._incoming import (
    Orbitals,
    Psi4Source,
    aligned,
    check_before_scf,
    check_detci_keywords,
    check_given_reference,
    check_hamiltonian,
    check_no_solvent,
    check_scf_options,
    check_states_before_scf,
    orbital_counts,
    own_checkpoint,
    read_all_orbitals,
    read_orbitals,
    run_scf,
)
from . import output
from .curves import curve_through
from .kept_space import kept_active_space
from .signals import exit_on_signal
from .states import analysed, check_molden_prefix, write_molden_files


@dataclasses.dataclass(frozen=True, eq=False)
class Calculation:
    reference: Any  # the Psi4 wavefunction that gave the orbitals
    orbitals: Orbitals  # those of the result's determinants
    result: Result
    reference_energy: float  # the zero of the correlation energy

    @property
    def unrotated(self) -> Orbitals:
        """Those that `result.orbitals` mixes: the reference's, or a CASSCF's optimised ones."""
        rotation = self.result.orbitals
        return self.orbitals if rotation is None else self.orbitals.rotated(rotation.T)

    def of_state(self, number: int) -> Calculation:
        """The same with this state as the followed one, and with its spin and irrep alone."""
        block, root = self.result._roots[number]
        orbitals, followed = self.orbitals, self.result.orbitals
        if block.orbitals is not followed:
            orbitals = self.unrotated.rotated(block.orbitals)
        result = dataclasses.replace(
            block, options=dataclasses.replace(block.options, follow_root=root)
        )
        return dataclasses.replace(self, orbitals=orbitals, result=result)


def calculate(
    method: str, options: Options, arguments: dict[str, Any], *, for_derivatives: bool = False
) -> Calculation:
    """`arguments` are those that Psi4's driver passes to a procedure."""
    if method == LAMBDA_CASSCF and (call := compat.running_call()) and LAMBDA_MRPT2 in call.text:
        # This is the reference of a composite job, whose other parts honour DSRG_S.
        options = dataclasses.replace(
            options, dsrg_s=Options.dsrg_s, named=options.named - {"dsrg_s"}
        )
    options.for_method(method)
    if options.checkpoint is not None:
        require_writable(options.checkpoint)
    check_molden_prefix(options.molden_prefix)
    with prepared(method, options, arguments) as (source, own_options):
        options = own_options
        reference, orbitals, reference_energy = (
            source.reference,
            source.orbitals,
            source.reference_energy(by_fock_matrices=method in WITH_CASSCF),
        )
        check_molden_prefix(options.molden_prefix, reference)
        output.write(render_header(method, options, core.get_num_threads(), core.get_memory()))
        if method not in WITH_CASSCF:
            output.write(output.render_orbitals(orbitals))
        with exit_on_signal(), runtime(verbose=True) as resources:
            for warning in check_detci_keywords(source.system, options.for_method(method)):
                resources.warn(warning)
            job = Job(source, method, options.for_method(method), resources, None, for_derivatives)
            try:
                with (
                    kept_active_space(reference, orbitals, options, arguments, resources)
                    if method in WITH_CASSCF
                    else curve_through(reference, orbitals, options)
                ) as curve:
                    result = run(
                        source,
                        method,
                        options,
                        resources,
                        for_derivatives=for_derivatives,
                        curve=curve,
                    )
            except ConvergenceError as error:
                if error.result is not None:
                    own = orbitals.optimised_by(error.result)
                    if not was_stopped():
                        error.result = analysed(error.result, job, reference, own)
                    output.write(render_result(error.result))
                    write_molden_files(error.result, reference, own)
                    output.draw(error.result, reference, own)
                raise
            own = orbitals.optimised_by(result)
            result = analysed(result, job, reference, own)
            output.write(render_result(result))
    write_molden_files(result, reference, own)
    if method not in WITH_CASSCF:
        output.write(output.render_active_space(orbitals, result.diagnostic))
    return concluded(reference, orbitals, result, reference_energy)


def concluded(reference: Any, given: Orbitals, result: Result, zero: float) -> Calculation:
    return Calculation(reference, given.optimised_by(result).rotated(result.orbitals), result, zero)


@contextlib.contextmanager
def prepared(
    method: str, options: Options, arguments: dict[str, Any]
) -> Iterator[tuple[Psi4Source, Options]]:
    """Check the input, and run the SCF unless there is a `ref_wfn`.

    Yields its integrals, and the options with the checkpoint file that belongs to them.
    """
    given = arguments.get("ref_wfn")
    molecule = arguments.get("molecule") or core.get_active_molecule()
    check_no_solvent(molecule)
    if given is not None:
        check_given_reference(given, arguments)
    else:
        molecule.update_geometry()
        check_scf_options(molecule)
        # With external potentials, Psi4 drops the symmetry only once the SCF begins.
        if "external_potentials" not in arguments:
            check_before_scf(molecule)
            _check_state(molecule, options)
    with scratch.tidy(reference_is_ours=given is None):
        reference = run_scf(method, options, molecule, arguments) if given is None else given
        check_hamiltonian(reference)
        if method in WITH_CASSCF:
            orbitals = read_all_orbitals(reference)
            counts, frozen = orbital_counts(reference, orbitals)
            frozen *= method == LAMBDA_MRPT2
            options = dataclasses.replace(options, counts=counts, num_frozen_docc=frozen)
        else:
            orbitals = read_orbitals(reference)
        source_for = functools.partial(
            Psi4Source, reference, kind=options.integrals, fresh_scf=given is None
        )
        resumed = None
        if options.checkpoint is not None:
            path, resumed = own_checkpoint(method, options, reference, orbitals, source_for)
            if path != options.checkpoint:
                output.write(
                    f"\n  {options.checkpoint} is for another geometry, basis, state or method. "
                    f"The checkpoint of this one is {path}."
                )
            options = dataclasses.replace(options, checkpoint=path)
        # Orbitals that the user or a checkpoint has chosen stay as they are.
        if given is None and resumed is None:
            orbitals = aligned(reference, orbitals)
        yield resumed or source_for(orbitals), options


@contextlib.contextmanager
def runtime(*, verbose: bool) -> Iterator[Runtime]:
    def report(event: Event) -> None:
        if verbose:
            output.write(render_event(event))

    with Threads(core.get_num_threads(), show_progress=verbose) as threads:
        yield Runtime(threads, core.get_memory(), report=report)


def _check_state(molecule: Any, options: Options) -> None:
    labels = molecule.irrep_labels()
    if options.states is not None:
        check_states_before_scf(molecule, options)
    if options.root_irrep is not None:
        irrep_index(options.root_irrep, labels)
    if options.multiplicity and (options.multiplicity - molecule.multiplicity()) % 2:
        parity = "an odd" if molecule.multiplicity() % 2 else "an even"
        raise InputError(
            f"MULTIPLICITY {options.multiplicity} is impossible for this number of electrons. "
            f"Choose {parity} one."
        )
