"""What Psi4's energy() and properties() call."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from psi4 import core

from pylambdaci._problem import Options

from .._calculation import Calculation, calculate, check_finite_difference, output
from .._host import options_of_call
from .properties import add_properties, add_transitions, one_electron_properties
from .wavefunction import make_wavefunction


def run_energy(name: str, **kwargs: Any) -> Any:
    with options_of_call(kwargs) as options:
        return finish(start(name, options, kwargs))


def run_properties(name: str, **kwargs: Any) -> Any:
    with options_of_call(kwargs) as options:
        names = one_electron_properties(kwargs.pop("properties"), options.num_roots)
        return finish(start(name, options, kwargs), names)


def start(
    method: str, options: Options, arguments: dict[str, Any], *, for_derivatives: bool = False
) -> Calculation:
    for name in core.variables():
        if name.startswith("LAMBDA"):  # not every caller clears those of an earlier run
            core.del_variable(name)
    calculation = calculate(method, options, arguments, for_derivatives=for_derivatives)
    check_finite_difference(calculation, arguments)
    return calculation


def finish(calculation: Calculation, properties: Sequence[str] = ()) -> Any:
    """The wavefunction to return, with every variable set."""
    wavefunction = make_wavefunction(calculation)
    add_transitions(wavefunction, calculation.result)
    add_properties(wavefunction, calculation, list(properties), all_roots=bool(properties))
    output.draw(calculation.result, calculation.reference, calculation.orbitals)
    return wavefunction
