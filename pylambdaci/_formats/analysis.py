"""The analysis of the states, as lines of text and in plain Python types."""

from __future__ import annotations

import textwrap
from collections import Counter
from collections.abc import Sequence
from typing import Any

from .._results import Configuration, Orbital, Result, StateAnalysis, TransitionPair
from .layout import WIDTH, section, table

_LEAST_PAIR = 0.02
_MOST_PAIRS = 4
_KINDS = {
    "corrected": (
        "Corrected: with a second-order correction, in a space that was selected for this moment.",
        "The last change is how far the dipole moved in the last round, which doubled that space.",
    ),
    "variational": (
        "Variational: between the wavefunctions as they are. The last change is how far the dipole",
        "moved from their leading halves. It is no error bar: the error can be far larger.",
    ),
}


def render_analysis(result: Result) -> list[str]:
    """Its sections, of which a single state has none."""
    sections = [section("What each state is", _characters(result))] if result.analysis else []
    if result.oscillator_strengths is not None:
        sections.append(section("Transitions from root 0", _transitions(result)))
    return sections


def _characters(result: Result) -> list[str]:
    lines = []
    for root, (state, found) in enumerate(zip(result.states, result.analysis)):
        lines.append(f"Root {root}, {state.term}")
        for name, texts in _rows(found).items():
            parts = [
                part
                for text in texts
                for part in textwrap.wrap(text, WIDTH - 24, subsequent_indent="  ")
            ]
            lines += [f"  {'' if index else name:<22}{part}" for index, part in enumerate(parts)]
        lines.append("")
    lines += [
        "Excitations are from the leading configuration of root 0, in each state's own orbitals.",
        "Correlation and relaxation alone give a single excitation 10 to 20% of double excitation.",
    ]
    if result.oscillator_strengths is not None:
        lines.append(
            "A Rydberg excitation raises <r^2> by 10 bohr^2 or more, a valence one by a few."
        )
    return lines


def _rows(found: StateAnalysis) -> dict[str, list[str]]:
    named = {
        orbital.label: f"{orbital.label}: {shells_in_words(orbital.shells)}"
        for _, holes, particles, open_shells in found.configurations
        for orbital in (*holes, *particles, *open_shells)
        if orbital.shells
    }
    pairs = [pair for pair in found.transition_orbitals[:_MOST_PAIRS] if pair.weight >= _LEAST_PAIR]
    rows = {
        "Configurations": [f"{c.weight:.3f}  {_excitation(c)}" for c in found.configurations],
        "Their orbitals": list(named.values()),
        "Transition orbitals": [_pair(pair) for pair in pairs],
    }
    if found.double_share is not None:
        rows["Double excitation"] = [f"{found.double_share:.0%}"]
    if found.r2_change is not None:
        rows["Change in <r^2>"] = [f"{found.r2_change:+.1f} bohr^2"]
    if error := found.transition_rdm_error:
        rows["Transition 1-RDM"] = [
            f"overlaps that were left out change no element by more than {error:.0e}"
        ]
    return rows


def _transitions(result: Result) -> list[str]:
    moments = {n: a.transition_dipole for n, a in enumerate(result.analysis) if a.transition_dipole}
    columns = {"Root": [str(n) for n in moments], "Term": [result.states[n].term for n in moments]}
    for axis, name in enumerate(("Dipole/au, x", "y", "z")):
        columns[name] = [f"{round(one.vector[axis], 6) + 0.0:10.6f}" for one in moments.values()]
    columns["Last change"] = [f"{one.change:.4f}" for one in moments.values()]
    columns["Kind"] = kinds = [one.kind for one in moments.values()]
    notes = [line for kind, lines in _KINDS.items() if kind in kinds for line in ("", *lines)]
    return table(columns, left=("Term", "Kind")) + notes


def analysis_as_json(found: StateAnalysis) -> dict[str, Any]:
    def labels(orbitals: Sequence[Orbital]) -> list[str]:
        return [orbital.label for orbital in orbitals]

    summary: dict[str, Any] = {
        "configurations": [
            {
                "weight": weight,
                "holes": labels(holes),
                "particles": labels(particles),
                "open_shells": labels(unpaired),
            }
            for weight, holes, particles, unpaired in found.configurations
        ]
    }
    if found.double_share is not None:
        summary["nto_weights"] = [pair.weight for pair in found.transition_orbitals]
        summary["double_share"] = found.double_share
        summary["transition_rdm_error"] = found.transition_rdm_error
    if (moment := found.transition_dipole) is not None:
        summary["r2_change"] = found.r2_change
        summary["transition_dipole"] = moment._replace(vector=moment.vector.tolist())._asdict()
    return summary


def _excitation(configuration: Configuration) -> str:
    if configuration.holes:
        return f"{_listed(configuration.holes)} -> {_listed(configuration.particles)}"
    if configuration.particles:
        return f"occupied {_listed(configuration.particles)}"
    if configuration.open_shells:
        return f"no excitation; open shells {_listed(configuration.open_shells)}"
    return "no excitation; closed shell"


def _listed(orbitals: Sequence[Orbital]) -> str:
    counts = Counter(orbital.label for orbital in orbitals)
    return " ".join(label if count == 1 else f"({label})^2" for label, count in counts.items())


def shells_in_words(weights: dict[str, float]) -> str:
    return ", ".join(f"{name} {weight:.0%}" for name, weight in weights.items())


def _pair(pair: TransitionPair) -> str:
    hole, particle = (
        f"{orbital.label} ({shells_in_words(orbital.shells)})"
        if orbital.shells
        else f"irrep {orbital.label}"
        for orbital in (pair.hole, pair.particle)
    )
    return f"{pair.weight:.3f}  {hole} -> {particle}" + f", {pair.spin}" * bool(pair.spin)
