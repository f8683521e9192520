"""The table of states, which ends the output, and the variational energies behind it."""

from __future__ import annotations

from collections.abc import Iterable

from .._problem import LAMBDA_CI
from .._results import Result, degeneracy_notes
from .layout import EV_PER_HARTREE, item, section, table, title
from .mrpt2 import SCOPE


def render_states(result: Result, heading: str = "Energies") -> str:
    """Each excitation energy of the method stands here, and nowhere else in the output."""
    states, root = result.states, result.options.follow_root
    uncertainties, excitation_uncertainties = result.uncertainties, result.excitation_uncertainties
    columns = _labels(result)
    if uncertainties is None:
        columns["Variational energy/Eh"] = _cells(result.energies, ".10f")
    else:
        columns["Energy/Eh"] = _cells(result.energies, ".10f")
        columns["+/-"] = _cells(uncertainties, ".1e")
    average = result.casscf if len(states) > 1 and result.mrpt2 is None else None
    if average is not None:
        columns["Weight"] = _cells(average.weights, ".4f")
    columns["<S^2>"] = _cells(abs(result.s2), ".4f")
    if len(states) > 1:
        columns["Excitation/eV"] = _cells(EV_PER_HARTREE * result.excitation_energies, ".4f")
        if excitation_uncertainties is not None:
            columns["+/-\teV"] = ["", *_cells(EV_PER_HARTREE * excitation_uncertainties[1:], ".4f")]
        if result.oscillator_strengths is not None:
            columns["Osc. strength"] = ["", *_cells(result.oscillator_strengths[1:], ".6f")]
    columns[""] = degeneracy_notes(states, result._diagonal)
    lines = [*table(columns, left=("Term", "")), ""]

    value = f"{result.energy:.10f}"
    if uncertainties is not None:
        value += f" +/- {uncertainties[root]:.1e}"
    name = f"{title(result.method)} total energy"
    lines.append(item(name if result.converged else "Best estimate, NOT CONVERGED", value))
    if average is not None:
        lines.append(item("State-averaged energy", f"{average.averaged_energy:.10f}"))
    if result.mrpt2 is not None:
        lines += ["", SCOPE]
    if uncertainties is None and (estimate := result.extrapolation) is not None:
        own = result._followed_root
        value = f"{estimate.energies[own]:.10f} +/- {estimate.uncertainties[own]:.1e}"
        lines.append(item("Extrapolated full-CI energy", value))
    return section(heading, lines)


def render_wavefunctions(result: Result) -> str:
    """The size and the variational energy of each state's wavefunction, and its PT2 correction."""
    energies = result._column(lambda block: block.wavefunction.energies)
    columns = _labels(result)
    columns["Determinants"] = [str(state.wavefunction.num_determinants) for state in result.states]
    if any(state.wavefunction.orbitals is not None for state in result.states):
        columns["Orbitals"] = [state.wavefunction._orbital_kind for state in result.states]
    columns["Variational energy"] = _cells(energies, ".10f")
    if (corrections := result.pt2_corrections) is not None:
        columns["PT2 correction"] = _cells(corrections, ".10f")
        columns["Variational + PT2"] = _cells(energies + corrections, ".10f")
    lines = table(columns, left=("Term", "Orbitals"))
    if result.uncertainties is None and result.reference is not result.wavefunction:
        columns = _labels(result)
        columns["Determinants"] = [str(one.reference.num_determinants) for one, _ in result._roots]
        first = result._column(lambda block: block.reference.energies)
        columns["Variational energy"] = _cells(first, ".10f")
        start = f"They began from these roots of {title(LAMBDA_CI)}:"
        lines += ["", start, "", *table(columns, left=("Term",))]
    return section("Variational wavefunctions, with energies in Eh", lines)


def _labels(result: Result) -> dict[str, list[str]]:
    terms = [state.term for state in result.states]
    return {"Root": _cells(range(len(terms)), "d"), "Term": terms}


def _cells(values: Iterable[float], form: str) -> list[str]:
    return [format(value, form) for value in values]
