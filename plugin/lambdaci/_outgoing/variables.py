"""The Psi4 variables that hold the energies of a result."""

from __future__ import annotations

from pylambdaci import Result
from pylambdaci._problem import LAMBDA_CI, LAMBDA_MRPT2
from pylambdaci._runtime import Floats


def energy_variables(result: Result, reference_energy: float) -> dict[str, float]:
    variables = {
        "CURRENT ENERGY": result.energy,
        "CURRENT REFERENCE ENERGY": reference_energy,
        "CURRENT CORRELATION ENERGY": result.energy - reference_energy,
    }
    if (mrpt2 := result.mrpt2) is not None:
        variables |= _of_method(mrpt2.reference, reference_energy, mrpt2.unrelaxed_energies)
        variables[f"{LAMBDA_MRPT2.upper()} THREE-BODY ENERGY"] = mrpt2.three_body_energy
    return variables | _of_method(result, reference_energy)


def _of_method(
    result: Result, reference_energy: float, unrelaxed: Floats | None = None
) -> dict[str, float]:
    """The `unrelaxed` energies of MRPT2 belong to the states of its CASSCF."""
    followed, name, variables = result.options.follow_root, result.method.upper(), {}
    terms = [f"{state.multiplicity}{state.irrep.upper()}" for state in result.states]

    def add(method: str, quantity: str, values: Floats) -> None:
        variables[f"{method} {quantity}"] = float(values[followed])
        for n, (term, value) in enumerate(zip(terms, values)):
            variables[f"{method} ROOT {n} {quantity}"] = float(value)
            variables[f"{method} {term} ROOT {terms[:n].count(term)} {quantity}"] = float(value)

    first = result._column(lambda block: block.reference.energies)
    stages = {
        LAMBDA_CI.upper(): (first, result._column(lambda block: block.reference.s2)),
        name: (result.energies, result.s2),
    }
    if (casscf := result.casscf) is None:
        variables[f"{LAMBDA_CI.upper()} DETERMINANTS"] = float(result.reference.num_determinants)
    else:
        del stages[LAMBDA_CI.upper()]
        if result.mrpt2 is None:
            variables[f"{name} STATE-AVERAGED ENERGY"] = casscf.averaged_energy
        variables[f"{name} ACTIVE ELECTRONS"] = float(casscf.spaces.num_active_electrons)
        variables[f"{name} ACTIVE ORBITALS"] = float(len(casscf.spaces.active))
        variables[f"{name} ITERATIONS"] = float(casscf.iterations)
    if unrelaxed is not None:
        add(LAMBDA_MRPT2.upper(), "UNRELAXED ENERGY", unrelaxed)
    for method, (energies, s2) in stages.items():
        add(method, "TOTAL ENERGY", energies)
        add(method, "CORRELATION ENERGY", energies - reference_energy)
        add(method, "S2", s2)
    variables[f"{name} DETERMINANTS"] = float(result.num_determinants)
    if result.uncertainties is not None:
        add(name, "UNCERTAINTY", result.uncertainties)
        add(name, "VARIATIONAL ENERGY", result._column(lambda block: block.wavefunction.energies))
        variables[f"{name} CONVERGED"] = float(result.converged)
    if result.pt2_corrections is not None:
        add(name, "PT2 CORRECTION ENERGY", result.pt2_corrections)
    if (extrapolated := result._extrapolated) is not None:
        add(name, "EXTRAPOLATED ENERGY", extrapolated[0])
        add(name, "EXTRAPOLATION UNCERTAINTY", extrapolated[1])
    gaps = {"ENERGY": result.excitation_energies, "UNCERTAINTY": result.excitation_uncertainties}
    for quantity, values in gaps.items():
        for n, value in enumerate([] if values is None else values[1:], start=1):
            variables[f"{name} ROOT 0 -> ROOT {n} EXCITATION {quantity}"] = float(value)
    return variables
