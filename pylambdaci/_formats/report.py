"""All the text of a calculation: its options, its events as they come, and its result."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._problem import KEYWORDS, LAMBDA_CI, LAMBDA_FCI, Options, System, keywords_of
from .._results import VERSION, WEIGHT_RATIO, Diagnostic, Extrapolation, Result, Wavefunction
from .._runtime import (
    Caution,
    Event,
    Iteration,
    MatrixPlanned,
    OrbitalsTried,
    Resumed,
    RoundDone,
    Selected,
    SpaceFound,
    format_bytes,
)

EV_PER_HARTREE = 27.211386245988
_LEADING = 10

_COMPLETENESS = {
    "proved": "proved by a lower bound",
    "checked": "checked, not proved: widening the search to a margin of {:.2f} Eh found no more",
    "unchecked": "NOT checked",
    "incomplete": "INCOMPLETE: LAMBDA_PRIME is too small",
    "tied": "one configuration of the many that are tied for the lowest energy",
    "given": "no search: the determinants were given",
}


def title(method: str) -> str:
    return "Lambda" + method.removeprefix("lambda").upper()


def section(heading: str, lines: list[str]) -> str:
    return "\n".join(["", f"  ==> {heading} <==", "", *(f"    {line}".rstrip() for line in lines)])


def _item(name: str, value: object) -> str:
    return f"{name:<34}{value}"


def render_header(method: str, options: Options, threads: int, memory: int, ranks: int = 1) -> str:
    banner = [
        "-" * 57,
        f"{title(method)}  (lambdaci {VERSION})",
        "F. A. Evangelista, J. Chem. Phys. 140, 124114 (2014)",
        "-" * 57,
    ]
    lines = []
    options, own = (
        options.for_method(method),
        "chosen by the program" if method == LAMBDA_FCI else None,
    )
    unset_words = {"LAMBDA": own or "off", "ORBITALS": own or "REFERENCE"}
    for keyword in keywords_of(method):
        value = getattr(options, keyword.attribute)
        unset = unset_words.get(keyword.name, keyword.unset)
        lines.append(_item(keyword.name, f"({unset})" if value is None else value))
    lines += [_item("Threads", threads), _item("Memory", format_bytes(memory))]
    lines += [_item("MPI ranks", ranks)] * (ranks > 1)
    return "\n".join(
        ["", *(line.center(76).rstrip() for line in banner), section("Options", lines)]
    )


def render_event(event: Event) -> str:
    match event:
        case SpaceFound():
            return _render_search(event)
        case MatrixPlanned():
            return _render_matrix(event)
        case Iteration(number, energy, residual, subspace):
            head = "\n    Iter             Energy    Residual  Subspace\n" * (number == 1)
            return f"{head}    {number:4d} {energy:18.10f} {residual:11.2e} {subspace:9d}"
        case Selected(cycle, num_external, num_selected):
            lines = [_item("Singles and doubles", num_external), _item("Added", num_selected)]
            return section(f"Selection, cycle {cycle}", lines)
        case OrbitalsTried(size, energies):
            lines = [
                _item(kind.capitalize(), f"{energy:.10f}") for kind, energy in energies.items()
            ]
            return section(f"Orbitals, tried with {size} determinants", lines)
        case RoundDone():
            return _render_round(event)
        case Resumed(path, cycle):
            return f"\n    Resuming from {path}, at cycle {cycle}."
        case Caution(message):
            return f"\n    Warning: {message}"


def _render_search(found: SpaceFound) -> str:
    lines = [
        _item("Irrep", found.irrep),
        _item("Lowest determinant, E0", f"{found.lowest_energy:.10f}"),
        _item(
            "Range of energies" if found.completeness == "given" else "Lambda", f"{found.cutoff:g}"
        ),
        _item("Determinants", found.num_determinants),
        _item("Orbitals that they occupy", found.num_orbitals),
        *(_item(f"{name} with Lambda' = {prime:g}", count) for name, prime, count in found.trials),
        _item("Completeness", _COMPLETENESS[found.completeness].format(found.margin)),
    ]
    return section("Model space", lines)


def _render_matrix(plan: MatrixPlanned) -> str:
    elements = sum(plan.elements_by_rank)
    share = f"{plan.stored_elements / max(elements, 1):.0%}, and the rest rebuilt for each product"
    stored = "all" if plan.stored_elements == elements else share
    lines = [
        _item("Determinants", plan.num_determinants),
        _item("Dimension", plan.dimension),
        _item("Elements in one triangle", elements),
        _item("Stored", f"{format_bytes(plan.stored_bytes)}: {stored}"),
    ]
    if len(plan.elements_by_rank) > 1:
        lines.append(_item("Elements on each rank", " ".join(map(str, plan.elements_by_rank))))
    return section("Hamiltonian", lines)


def _render_round(done: RoundDone) -> str:
    """One line, with five columns for each root."""
    head = f"{'Energy':>16}{'Correction':>12}{'+/-':>8}{'Estimate':>16}{'+/-':>8}" * len(
        done.energies
    )
    columns = "".join(
        f"{energy:16.8f}{correction:12.8f}{error:8.1e}{estimate:16.8f}{uncertainty:8.1e}"
        for energy, correction, error, estimate, uncertainty in zip(*done[2:7])
    )
    line = f"    {done.num_determinants:12d}{columns}{done.seconds:9.1f}"
    heading = section("Rounds", [f"Determinants{head}   Time/s"])
    return f"{heading}\n{line}" if done.number == 1 else line


def render_result(result: Result) -> str:
    wavefunction, root = result.wavefunction, result.options.follow_root
    kind = "" if result.orbitals is None else f", in {wavefunction._orbital_kind} orbitals"
    parts = [
        section(f"Leading determinants of root {index}{kind}", _leading(wavefunction, index))
        for index in range(len(result.energies))
    ]
    is_listed = result.search.completeness == "given"
    parts.append(_render_diagnostic(result.diagnostic, result.reference._system, root, is_listed))
    if result.extrapolation is not None and result.method != LAMBDA_FCI:
        parts.append(_render_extrapolation(result.extrapolation))
    timings = [_item(stage, f"{seconds:.2f} s") for stage, seconds in result.timings.items()]
    parts += [section("Timings", timings), section("Energies", _energies(result))]
    return "\n".join(parts + [render_event(Caution(message)) for message in result.warnings])


def _energies(result: Result) -> list[str]:
    lines, root = [], result.options.follow_root
    stages = {LAMBDA_CI: result.reference, result.method: result.wavefunction}
    for method, wavefunction in stages.items():
        kind = "" if wavefunction.orbitals is None else f" in {wavefunction._orbital_kind} orbitals"
        lines.append(f"{title(method)}, {wavefunction.num_determinants} determinants{kind}")
        corrections = None if method == LAMBDA_CI else result.pt2_corrections
        extra = "" if corrections is None else "   Discarded PT2       Energy + PT2"
        lines.append(f"Root             Energy    <S^2>  Excitation/eV{extra}")
        for index, (energy, s2) in enumerate(zip(wavefunction.energies, wavefunction.s2)):
            excitation = (energy - wavefunction.energies[0]) * EV_PER_HARTREE
            lines.append(f"{index:4d} {energy:18.10f} {s2:8.4f} {excitation:14.4f}")
            if corrections is not None:
                lines[-1] += f" {corrections[index]:15.10f} {energy + corrections[index]:18.10f}"
        lines.append("")
    if (uncertainties := result.uncertainties) is not None:
        values = [f"{e:.10f} +/- {u:.1e}" for e, u in zip(result.energies, uncertainties)]
        lines += [
            _item(f"Full-CI estimate of root {n}", v)
            for n, v in enumerate(values)
            if len(values) > 1
        ]
        name = "Lambda-FCI total energy" if result.converged else "Best estimate, NOT CONVERGED"
        return [*lines, _item(name, values[root])]
    lines.append(_item(f"{title(result.method)} total energy", f"{result.energy:.10f}"))
    if (estimate := result.extrapolation) is not None:
        value = f"{estimate.energies[root]:.10f} +/- {estimate.uncertainties[root]:.1e}"
        lines.append(_item("Extrapolated full-CI energy", value))
    return lines


def _leading(wavefunction: Wavefunction, root: int) -> list[str]:
    """Each determinant by the orbitals in which it is open, or differs from the first."""
    space, vector = wavefunction._space, wavefunction.vectors[root]
    count = min(_LEADING, len(vector))
    leading = np.argpartition(-np.abs(vector), count - 1)[:count]
    leading = leading[np.lexsort((leading, -np.abs(vector[leading]).round(7)))]
    leading = leading[np.abs(vector[leading]) > 1e-6]
    codes = np.zeros((len(leading), space.num_orbitals), dtype=int)
    for row, determinant in zip(codes, leading):
        row[space.alpha.occupied[space.alpha_index[determinant]]] += 1
        row[space.beta.occupied[space.beta_index[determinant]]] += 2
    varying = np.flatnonzero((codes != codes[0]).any(axis=0) | np.isin(codes[0], (1, 2)))
    labels = wavefunction._system.orbital_labels
    always = [labels[p] for p in np.setdiff1d(np.flatnonzero(codes[0]), varying)]
    widths = [len(labels[p]) + 1 for p in varying]
    lines = _wrapped("Full in all of these", always)
    lines.append("Coefficient    Weight " + "".join(f" {labels[p]}" for p in varying))
    for row, coefficient in zip(codes, vector[leading]):
        symbols = "".join("0ab2"[code].rjust(width) for code, width in zip(row[varying], widths))
        lines.append(f"{coefficient:11.6f} {coefficient**2:9.6f} {symbols}")
    return lines


def _wrapped(name: str, words: list[str], per_line: int = 8) -> list[str]:
    rows = [" ".join(words[start : start + per_line]) for start in range(0, len(words), per_line)]
    return [_item("" if index else name, row) for index, row in enumerate(rows or ["none"])]


def _render_diagnostic(diagnostic: Diagnostic, system: System, root: int, is_listed: bool) -> str:
    labels, occupations = system.orbital_labels, diagnostic.occupations
    weights = diagnostic.configuration_weights
    no_gap = "none in the list" if is_listed else "above Lambda"
    gap = no_gap if diagnostic.gap is None else f"{diagnostic.gap:.4f} Eh"
    classes = len(diagnostic.core), len(diagnostic.active), len(diagnostic.virtual)
    fractional = [p for p in np.argsort(-occupations) if 0.001 < occupations[p] < 1.999]
    if diagnostic.verdict == "inconclusive":
        where, cure = (
            ("in the list", "Extend the list") if is_listed else ("within Lambda", "Raise LAMBDA")
        )
        reason = f"Nothing {where} mixes with the leading configuration. {cure}."
    else:
        reason = (
            f"The second configuration has {weights[1] / weights[0]:.1%} of the first one's "
            f"weight; multireference means {WEIGHT_RATIO:.0%} or more."
        )
    suggestion = f"CAS({diagnostic.suggested_electrons},{len(diagnostic.suggested_active)})"
    lines = [
        _item("Gap above the lowest determinant", gap),
        _item("Determinant weights", " ".join(f"{w:.4f}" for w in diagnostic.weights[:5])),
        _item("Configuration weights", " ".join(f"{w:.4f}" for w in weights[:5])),
        _item("Core, active, virtual orbitals", ", ".join(map(str, classes))),
        *_wrapped("Core", [labels[p] for p in diagnostic.core]),
        *_wrapped("Active", [labels[p] for p in diagnostic.active]),
        *_wrapped("Occupations", [f"{labels[p]:>5} {occupations[p]:.4f}" for p in fractional], 4),
        "",
        f"Verdict: {diagnostic.verdict}.",
        reason,
    ]
    if len(diagnostic.suggested_active):
        orbitals = [labels[p] for p in diagnostic.suggested_active]
        lines += _wrapped(f"Suggested {suggestion}", orbitals)
    return section(f"Multireference diagnostic of Lambda-CI root {root}", lines)


def _render_extrapolation(estimate: Extrapolation) -> str:
    lines = ["Root  Determinants             Energy      Correction               Sum"]
    for root, (energies, corrections) in enumerate(
        zip(estimate.variational.T, estimate.corrections.T)
    ):
        for size, energy, correction in zip(estimate.sizes, energies, corrections):
            numbers = f"{energy:18.10f} {correction:15.10f} {energy + correction:17.10f}"
            lines.append(f"{root:4d} {size:13d} {numbers}")
        limit = f"{estimate.energies[root]:18.10f} +/- {estimate.uncertainties[root]:.1e}"
        lines.append(f"{root:4d} {'full CI':>13} {limit}")
    return section("Extrapolation to zero Epstein-Nesbet correction", lines)


def as_json(result: Result) -> dict[str, Any]:
    """The result in plain Python types."""
    columns = {
        "energy": result.energies,
        "s2": result.s2,
        "reference_energy": result.reference.energies,
    }
    if result.pt2_corrections is not None:
        columns["pt2_correction"] = result.pt2_corrections
    if result.uncertainties is not None and result.pt2_errors is not None:
        columns["uncertainty"], columns["pt2_error"] = result.uncertainties, result.pt2_errors
        columns["variational_energy"] = result.wavefunction.energies
    if result.extrapolation is not None:
        columns["extrapolated_energy"] = result.extrapolation.energies
        columns["extrapolation_uncertainty"] = result.extrapolation.uncertainties
    options = {k.name.lower(): getattr(result.options, k.attribute) for k in KEYWORDS}
    summary = {
        "method": result.method,
        "version": result.version,
        "energy": result.energy,
        "determinants": result.num_determinants,
        "roots": [dict(zip(columns, map(float, row))) for row in zip(*columns.values())],
        "reference_determinants": result.reference.num_determinants,
        "irrep": result.search.irrep,
        "lowest_determinant_energy": result.search.lowest_energy,
        "completeness": result.search.completeness,
        "verdict": result.diagnostic.verdict,
        # JSON has no infinity.
        "options": {name: "inf" if value == np.inf else value for name, value in options.items()},
        "timings": result.timings,
        "warnings": list(result.warnings),
    }
    if result.uncertainties is not None and (series := result.extrapolation) is not None:
        summary["uncertainty"] = float(result.uncertainties[result.options.follow_root])
        summary["variational_energy"] = float(
            result.wavefunction.energies[result.options.follow_root]
        )
        summary["converged"] = result.converged
        summary["rounds"] = [
            {
                "determinants": int(size),
                "energies": energies.tolist(),
                "corrections": corrections.tolist(),
            }
            for size, energies, corrections in zip(
                series.sizes, series.variational, series.corrections
            )
        ]
    if result.orbitals is not None:
        summary["orbital_kind"] = result.wavefunction._orbital_kind
        summary["orbitals"] = result.orbitals.T.tolist()
    if result.natural_orbitals is not None:
        summary["natural_occupations"] = result.natural_orbitals.occupations.tolist()
        summary["natural_orbitals"] = result.natural_orbitals.coefficients.T.tolist()
    return summary
