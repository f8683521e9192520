"""All the text of a calculation: its options, its events as they come, and its result."""

from __future__ import annotations

import numpy as np

from .._problem import LAMBDA_FCI, LAMBDA_MRPT2, Options, System, keywords_of
from .._results import VERSION, Diagnostic, Result, Wavefunction
from .._runtime import (
    ActiveOrbitals,
    BlockBegun,
    Caution,
    Event,
    Iteration,
    MatrixPlanned,
    OrbitalIteration,
    OrbitalsTried,
    ReferenceSolved,
    RelaxationBegun,
    Resumed,
    RoundDone,
    Screened,
    Selected,
    SpaceChosen,
    SpaceFound,
    TransformationDone,
    Transformed,
    format_bytes,
)
from .active_space import chosen_lines, optimised_lines
from .analysis import render_analysis
from .layout import WIDTH, indented, item, listing, section, table, title
from .mrpt2 import render_extrapolation, transformed_lines
from .state_table import render_states, render_wavefunctions

_LEADING = 10
_DSRG_CITATION = "C. Li and F. A. Evangelista, J. Chem. Phys. 155, 114111 (2021)"

_COMPLETENESS = {
    "proved": "proved by a lower bound",
    "checked": "checked, not proved: widening the search to a margin of {:.2f} Eh found no more",
    "unchecked": "NOT checked",
    "incomplete": "INCOMPLETE: LAMBDA_PRIME is too small",
    "tied": "one configuration of the many that are tied for the lowest energy",
    "given": "no search: the determinants were given",
}


def render_header(method: str, options: Options, threads: int, memory: int, ranks: int = 1) -> str:
    banner = [
        "-" * 57,
        f"{title(method)}  (lambdaci {VERSION})",
        "F. A. Evangelista, J. Chem. Phys. 140, 124114 (2014)",
        *[_DSRG_CITATION] * (method == LAMBDA_MRPT2),
        "-" * 57,
    ]
    lines = []
    options, own = (
        options.for_method(method),
        "chosen by the program" if method == LAMBDA_FCI else None,
    )
    unset_words = {"LAMBDA": own or "off", "ORBITALS": own or "REFERENCE"}
    replaced = (
        ("STATES",) if options.states is None else ("NUM_ROOTS", "ROOT_IRREP", "MULTIPLICITY")
    )
    for keyword in (one for one in keywords_of(method) if one.name not in replaced):
        value = getattr(options, keyword.attribute)
        unset = unset_words.get(keyword.name, keyword.unset)
        lines.append(item(keyword.name, f"({unset})" if value is None else value))
    lines += [item("Threads", threads), item("Memory", format_bytes(memory))]
    lines += [item("MPI ranks", ranks)] * (ranks > 1)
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
            lines = [item("Singles and doubles", num_external), item("Added", num_selected)]
            return section(f"Selection, cycle {cycle}", lines)
        case OrbitalsTried(size, energies):
            lines = [item(kind.capitalize(), f"{energy:.10f}") for kind, energy in energies.items()]
            return section(f"Orbitals, tried with {size} determinants", lines)
        case OrbitalIteration():
            return _render_orbital_iteration(event)
        case RoundDone():
            return _render_round(event)
        case Screened(spin, rows):
            return _render_screening(spin, rows)
        case BlockBegun(term, num_roots, number, total):
            roots = "root" if num_roots == 1 else f"{num_roots} roots"
            return f"\n\n  ======> Block {number} of {total}: the lowest {roots} of {term} <======"
        case SpaceChosen():
            return section("Active space", chosen_lines(event))
        case ActiveOrbitals():
            return section("Active natural orbitals", optimised_lines(event))
        case ReferenceSolved(result):
            return render_states(result, "CASSCF energies")
        case TransformationDone():
            return render_extrapolation(event)
        case Transformed():
            return section("DSRG-MRPT2", transformed_lines(event))
        case RelaxationBegun(term):
            return f"\n\n  ======> Relaxation of {term} in the transformed Hamiltonian <======"
        case Resumed(path, cycle):
            return "\n" + indented(f"Resuming from {path}, at cycle {cycle}.")
        case Caution(message):
            return "\n" + indented(f"Warning: {message}")


def _render_screening(spin: str, rows: tuple[tuple[float, float, str, str], ...]) -> str:
    columns = {
        "Term": [term for _, _, term, _ in rows],
        "Rough energy/Eh": [f"{energy:.4f}" for energy, _, _, _ in rows],
        "Margin": [f"{margin:.4f}" for _, margin, _, _ in rows],
        "Wanted": [verdict for _, _, _, verdict in rows],
    }
    heading = f"Screening of the irreps for the lowest {spin} states"
    return section(heading, table(columns, left=("Term", "Wanted")))


def _render_search(found: SpaceFound) -> str:
    lines = [
        item("Irrep", found.irrep),
        item("Lowest determinant, E0", f"{found.lowest_energy:.10f}"),
        item(
            "Range of energies" if found.completeness == "given" else "Lambda", f"{found.cutoff:g}"
        ),
        item("Determinants", found.num_determinants),
        item("Orbitals that they occupy", found.num_orbitals),
        *(item(f"{name} with Lambda' = {prime:g}", count) for name, prime, count in found.trials),
        item("Completeness", _COMPLETENESS[found.completeness].format(found.margin)),
    ]
    return section("Model space", lines)


def _render_matrix(plan: MatrixPlanned) -> str:
    elements = sum(plan.elements_by_rank)
    share = f"{plan.stored_elements / max(elements, 1):.0%}, and the rest rebuilt for each product"
    stored = "all" if plan.stored_elements == elements else share
    lines = [
        item("Determinants", plan.num_determinants),
        item("Dimension", plan.dimension),
        item("Elements in one triangle", elements if stored == "all" else f"about {elements:.1e}"),
        item("Stored", f"{format_bytes(plan.stored_bytes)}: {stored}"),
    ]
    if len(plan.elements_by_rank) > 1:
        lines.append(item("Elements on each rank", " ".join(map(str, plan.elements_by_rank))))
    return section("Hamiltonian", lines)


def _render_round(done: RoundDone) -> str:
    """One line for each root."""
    has_several, lines = len(done.energies) > 1, []
    for root, (energy, pt2, error, estimate, uncertainty) in enumerate(zip(*done[2:7])):
        size, seconds = ("", "") if root else (done.num_determinants, f"{done.seconds:9.1f}")
        numbers = f"{energy:18.8f}{pt2:13.8f}{error:8.1e}{estimate:18.8f}{uncertainty:8.1e}"
        lines.append(indented(f"{size:>12}" + f"{root:6d}" * has_several + numbers + seconds))
    head = f"{'Variational':>18}{'PT2':>13}{'+/-':>8}{'Full-CI estimate':>18}{'+/-':>8}"
    heading = section("Rounds", [f"Determinants{'  Root' * has_several}{head}   Time/s"])
    return "\n".join([heading] * (done.number == 1) + lines)


def _render_orbital_iteration(done: OrbitalIteration) -> str:
    line = (
        f"    {done.number:4d} {done.num_determinants:13d} {done.energy:19.10f} "
        f"{done.change:10.1e} {done.gradient_norm:9.1e} {done.seconds:8.1f}  {done.remark}"
    ).rstrip()
    head = "Iter  Determinants  Variational energy     Change  Gradient   Time/s"
    return f"{section('Orbital optimisation', [head])}\n{line}" if done.number == 1 else line


def render_result(result: Result) -> str:
    parts = []
    for index, state in enumerate(result.states):
        wavefunction = state.wavefunction
        kind = (
            "" if wavefunction.orbitals is None else f", in {wavefunction._orbital_kind} orbitals"
        )
        heading = f"Leading determinants of root {index}{kind}"
        parts.append(section(heading, _leading(wavefunction, state.root)))
    root, is_listed = result.options.follow_root, result.search.completeness == "given"
    parts.append(_render_diagnostic(result.diagnostic, result.reference._system, root, is_listed))
    if result.extrapolation is not None and result.uncertainties is None:
        parts.append(_render_extrapolation(result))
    parts += render_analysis(result)
    timings = [item(stage, f"{seconds:.2f} s") for stage, seconds in result.timings.items()]
    parts += [section("Timings", timings), render_wavefunctions(result), render_states(result)]
    return "\n".join(parts + [render_event(Caution(message)) for message in result.warnings])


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
    lines = [f"These orbitals are doubly occupied in each: {' '.join(always)}."] * bool(always)
    head = "Coefficient    Weight "
    per_panel = (WIDTH - len(head)) // (1 + max((len(labels[p]) for p in varying), default=0))
    for start in range(0, max(len(varying), 1), per_panel):
        panel = varying[start : start + per_panel]
        lines += [""] * bool(lines) + [head + "".join(f" {labels[p]}" for p in panel)]
        for row, coefficient in zip(codes, vector[leading]):
            symbols = "".join("0ab2"[row[p]].rjust(len(labels[p]) + 1) for p in panel)
            lines.append(f"{coefficient:11.6f} {coefficient**2:9.6f} {symbols}")
    return lines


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
        reason = diagnostic.reason
    suggestion = f"CAS({diagnostic.suggested_electrons},{len(diagnostic.suggested_active)})"
    lines = [
        "In the Lambda-CI root:",
        item("Gap above the lowest determinant", gap),
        item("Determinant weights", " ".join(f"{w:.4f}" for w in diagnostic.weights[:5])),
        item("Core, active, virtual orbitals", ", ".join(map(str, classes))),
        *listing("Core", [labels[p] for p in diagnostic.core]),
        *listing("Active", [labels[p] for p in diagnostic.active]),
        *listing("Occupations", [f"{labels[p]:>5} {occupations[p]:.4f}" for p in fractional], 4),
    ]
    if len(diagnostic.suggested_active):
        orbitals = [labels[p] for p in diagnostic.suggested_active]
        lines += listing(f"Suggested {suggestion}", orbitals)
    lines += [
        "",
        "In the final wavefunction:",
        item("Configuration weights", " ".join(f"{w:.4f}" for w in weights[:5])),
        f"Verdict: {diagnostic.verdict}.",
        reason,
    ]
    return section(f"Multireference diagnostic of root {root}", lines)


def _render_extrapolation(result: Result) -> str:
    lines = ["Root  Determinants Variational energy  PT2 correction               Sum"]
    for root, (block, own) in enumerate(result._roots):
        estimate = block.extrapolation
        assert estimate is not None
        series = estimate.sizes, estimate.variational[:, own], estimate.corrections[:, own]
        for size, energy, correction in zip(*series):
            numbers = f"{energy:18.10f} {correction:15.10f} {energy + correction:17.10f}"
            lines.append(f"{root:4d} {size:13d} {numbers}")
        limit = f"{estimate.energies[own]:18.10f} +/- {estimate.uncertainties[own]:.1e}"
        lines.append(f"{root:4d} {'full CI':>13} {limit}")
    return section("Extrapolation to zero Epstein-Nesbet correction", lines)
