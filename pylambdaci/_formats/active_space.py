"""The tables of an active space: as it was chosen, and after its orbitals were optimised."""

from __future__ import annotations

from .._runtime import ActiveOrbitals, OrbitalRow, SpaceChosen


def chosen_lines(chosen: SpaceChosen) -> list[str]:
    size, criterion = f"({chosen.num_electrons}e,{len(chosen.active)}o)", chosen.criterion
    lines = [f"{size}, {chosen.rule}", "", _head(criterion)]
    lines += [_row(row, criterion) for row in chosen.active]
    if chosen.left_out:
        lines += ["", "The nearest orbitals that are left out:"]
        lines += [_row(row, criterion) for row in chosen.left_out]
    return lines


def optimised_lines(found: ActiveOrbitals) -> list[str]:
    lines = [_head(""), *(_row(row, "") for row in found.rows), ""]
    if not found.in_psi4:
        arguments = ", ".join(f"{name}={counts}" for name, counts in found.keywords.items())
        return [*lines, f"The same counts, from the lowest given orbitals upward: {arguments}"]
    return [
        *lines,
        "These keywords repeat the choice, in place of ACTIVE_SPACE and ACTIVE_THRESHOLD. Pass the",
        "wavefunction as ref_wfn too, since the lowest SCF orbitals may lead to another solution.",
        *(f"set {name:<16}{counts}" for name, counts in found.keywords.items()),
    ]


def _head(criterion: str) -> str:
    return f"{'Irrep':<6}{'Occupation':>11}{criterion:>{11 * bool(criterion)}}   Composition"


def _row(row: OrbitalRow, criterion: str) -> str:
    score = f"{round(row.score, 4) + 0.0:11.4f}" if criterion else ""
    return f"{row.irrep:<6}{abs(row.occupation):11.4f}{score}   {row.composition}"
