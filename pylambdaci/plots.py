"""Figures of a result, as in the Lambda-CI paper. Save a Matplotlib figure with its `savefig`."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ._formats import EV_PER_HARTREE
from ._formats import title as _title
from ._results import Result, census
from ._runtime import Floats, InputError, replacing

__all__ = [
    "convergence",
    "curves",
    "denominators",
    "density_of_determinants",
    "extrapolation",
    "level_diagram",
    "orbital_diagram",
    "save_all",
    "spectrum",
    "weights",
]

_ENERGY = r"$E_I - E_0$ / $E_\mathrm{h}$"
_BINS = 120
_MOST_LEVELS = 7
_MOST_ORBITALS = 24


def density_of_determinants(result: Result, *, highest: float | None = None) -> Figure:
    """Plot a histogram of the energies of the determinants in the model space.

    The histograms of the full-CI space, of CISD and of the suggested active space are added, where
    those spaces are small enough to count.

    Args:
        result: What `solve` returned.
        highest: The largest energy shown, in Eh above the lowest determinant.

    Returns:
        The figure.
    """
    model, diagnostic = census.model_block(result), result.diagnostic
    highest = highest or max(2.001 * float(model.energy.max()), 1.0)  # Lambda ends a bin
    everything = np.arange(len(diagnostic.occupations))
    cas = f"CAS({diagnostic.suggested_electrons},{len(diagnostic.suggested_active)})"
    families = {
        "CISD": census.singles_and_doubles(result),
        cas: census.complete_space(
            result, diagnostic.suggested_inactive, diagnostic.suggested_active
        ),
    }
    if not len(diagnostic.suggested_active):
        del families[cas]
    edges = np.linspace(0, highest, 81)

    def histogram(blocks: Iterable[census.Block]) -> Floats:
        low = (block.energy[block.energy <= highest].clip(0) for block in blocks)
        return (
            np.sum([np.histogram(energies, edges)[0] for energies in low], axis=0) + 0 * edges[1:]
        )

    panels = {name: histogram(census.family_blocks(result, f)) for name, f in families.items() if f}
    panels[rf"$\Lambda$-CI, $\Lambda$ = {result.search.cutoff:.3g}"] = histogram([model])
    full_ci = census.complete_space(result, everything[:0], everything)
    background = histogram(census.family_blocks(result, full_ci)) if full_ci else None

    figure = Figure(figsize=(6.4, 1.2 + 1.7 * len(panels)), layout="constrained")
    rows = figure.subplots(len(panels), sharex=True, sharey=True, squeeze=False)[:, 0]
    for axes, (name, counts), colour in zip(
        rows, panels.items(), ["C0", "C3", "C2"][-len(panels) :]
    ):
        if background is not None:
            axes.stairs(background, edges, fill=True, color="0.82", label="Full CI")
        axes.stairs(counts, edges, fill=True, color=colour, label=name)
        axes.set(yscale="log", ylabel="Determinants", xlim=(0, highest))
        axes.legend(loc="upper left", frameon=False)
    rows[-1].set_xlabel(_ENERGY)
    rows[-1].set_ylim(bottom=0.5)
    rows[0].set_title("Density of determinants")
    return figure


def denominators(result: Result, *, highest: float | None = None) -> Figure:
    """Plot determinant energies against Moller-Plesset denominators, by excitation level.

    The plot covers the full-CI space or, if that is too large to count, the model space. A line
    marks the SCF determinant.

    Args:
        result: What `solve` returned.
        highest: The largest energy shown, in Eh above the lowest determinant.

    Returns:
        The figure.
    """
    model, everything = census.model_block(result), np.arange(result.reference._space.num_orbitals)
    full_ci = census.complete_space(result, everything[:0], everything)
    highest = highest or max((2 if full_ci else 1.05) * float(model.energy.max()), 1.0)
    lowest = min(float(model.denominator.min()), 0.0)
    widest = max(1.6 * highest, float(model.denominator.max()))
    limits = [
        (-0.5, _MOST_LEVELS + 0.5),
        (lowest - 0.02 * widest, widest),
        (-0.03 * highest, highest),
    ]
    counts = np.zeros((_MOST_LEVELS + 1, _BINS, _BINS))
    for block in census.family_blocks(result, full_ci) if full_ci else [model]:
        energy, denominator, levels = (array[block.energy <= highest] for array in block)
        sample = np.column_stack([levels.clip(max=_MOST_LEVELS), denominator, energy])
        counts += np.histogramdd(sample, counts.shape, limits)[0]
    panels = {"All": counts.sum(axis=0)}
    for level in range(1, _MOST_LEVELS + 1):
        if counts[level].any():
            panels[f"Level {level}" + " and above" * (level == _MOST_LEVELS)] = counts[level]

    columns = min(len(panels), 4)
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(1.5 + 2.3 * columns, 1 + 2.3 * rows), layout="constrained")
    grid = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    scale = LogNorm(0.3, max(panels["All"].max(), 10))
    for axes, (name, panel) in zip(grid, panels.items()):
        image = axes.imshow(
            np.ma.masked_equal(panel.T, 0),
            origin="lower",
            extent=(*limits[1], *limits[2]),
            aspect="auto",
            norm=scale,
            cmap="viridis_r",
            interpolation="nearest",
        )
        axes.axhline(result._model.scf.energy - result.search.lowest_energy, color="C3", lw=1)
        axes.set_title(name, fontsize=10)
    for axes in grid[len(panels) :]:
        axes.set_visible(False)
    figure.colorbar(image, ax=grid.tolist(), label="Determinants")
    figure.supxlabel(r"Møller–Plesset denominator / $E_\mathrm{h}$", fontsize=10)
    figure.supylabel(_ENERGY, fontsize=10)
    figure.suptitle(f"{'Full-CI' if full_ci else 'Model'} space; the line is the SCF determinant")
    return figure


def weights(result: Result) -> Figure:
    """Plot the weight of each determinant in the followed Lambda-CI root against its energy.

    Args:
        result: What `solve` returned.

    Returns:
        The figure.
    """
    reference = result.reference
    squares = reference.vectors[result._followed_root] ** 2
    energies = reference._space.energies(result._diagonal) - result.search.lowest_energy
    shown = np.argsort(-squares)[:20_000]
    shown = shown[squares[shown] > 1e-8]
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    axes.scatter(energies[shown], squares[shown], s=np.where(squares[shown] > 0.01, 30, 5), lw=0)
    axes.set(yscale="log", xlabel=_ENERGY, ylabel="Weight $|C_I|^2$", ylim=(None, 2))
    leading = ", ".join(f"{weight:.3f}" for weight in result.diagnostic.weights[:3])
    axes.set_title(f"Leading weights {leading}; final verdict: {result.diagnostic.verdict}")
    return figure


def orbital_diagram(result: Result, *, orbital_energies: ArrayLike | None = None) -> Figure:
    """Plot the frontier orbitals and their occupations, with the suggested active ones in red.

    Args:
        result: What `solve` returned.
        orbital_energies: One for each correlated orbital, in Eh. The default is the diagonal of
            the Fock matrix of the SCF determinant.

    Returns:
        The figure.

    Raises:
        InputError: The number of orbital energies is wrong.
    """
    system, diagnostic, scf = result.reference._system, result.diagnostic, result._model.scf
    energies = (
        scf.orbital_energies.mean(axis=0)
        if orbital_energies is None
        else np.asarray(orbital_energies)
    )
    if energies.shape != diagnostic.occupations.shape:
        raise InputError(
            f"Give {system.num_orbitals} orbital energies, one for each correlated orbital."
        )
    order = np.argsort(energies, kind="stable")
    first = max(0, int(scf.occupied[0].sum()) - _MOST_ORBITALS // 2)
    shown = order[first : first + _MOST_ORBITALS]
    shown = shown[energies[shown] > energies[scf.occupied[0]].max(initial=energies.min()) - 3]
    # Labels stand evenly spaced, so that those of close levels do not overlap.
    heights = np.linspace(energies[shown].min() - 0.05, energies[shown].max() + 0.05, len(shown))
    figure = Figure(figsize=(4.8, 6), layout="constrained")
    axes = figure.subplots()
    for orbital, height in zip(shown, heights):
        colour = "C3" if orbital in diagnostic.suggested_active else "0.25"
        occupation = diagnostic.occupations[orbital]
        axes.plot([0, 1], [energies[orbital]] * 2, color=colour, lw=2)
        axes.plot([1, 1.6], [energies[orbital], height], color=colour, lw=0.5)
        axes.text(1.65, height, system.orbital_labels[orbital], color=colour, va="center")
        axes.plot(
            [2.35, 2.35 + occupation / 2], [height] * 2, color=colour, lw=6, solid_capstyle="butt"
        )
        axes.text(3.45, height, f"{occupation:.3f}", color=colour, va="center")
    axes.set(xlim=(-0.2, 4.1), xticks=[], ylabel=r"Orbital energy / $E_\mathrm{h}$")
    axes.set_title("Orbitals and their occupations")
    return figure


def extrapolation(result: Result) -> Figure:
    """Plot the total energy of each root against its PT2 correction, extrapolated to zero.

    Args:
        result: What `solve` returned.

    Returns:
        The figure.

    Raises:
        InputError: The result has no extrapolation.
    """
    estimate = result.extrapolation
    if estimate is None:
        raise InputError("This result has no extrapolation. Set EXTRAPOLATE.")
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    for root, (limit, error) in enumerate(zip(estimate.energies, estimate.uncertainties)):
        corrections, colour = estimate.corrections[:, root], f"C{root}"
        remainder = 1000 * (estimate.variational[:, root] + corrections - limit)
        label = f"Root {root}: {limit:.6f} ± {error:.1e}"
        axes.plot(1000 * corrections, remainder, "o-", color=colour, label=label)
        axes.plot([1000 * corrections[-1], 0], [remainder[-1], 0], ":", color=colour)
        axes.errorbar(0, 0, 1000 * error, fmt="s", color=colour, capsize=4)
    axes.set_xlabel(r"Epstein–Nesbet correction / m$E_\mathrm{h}$")
    axes.set_ylabel(r"Energy + correction − estimate / m$E_\mathrm{h}$")
    axes.set_title(f"{_title(result.method)}, extrapolated to full CI")
    axes.legend(frameon=False)
    return figure


def convergence(result: Result) -> Figure:
    """Plot how far each round of Lambda-FCI lies from the final estimate, against its size.

    Args:
        result: What `solve` returned.

    Returns:
        The figure.

    Raises:
        InputError: The result is not one of "lambda-fci".
    """
    series = result.extrapolation
    if series is None or result.uncertainties is None:
        raise InputError("This result has no rounds. Give one of lambda-fci.")
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    for root, limit in enumerate(series.energies):
        above, colour = series.variational[:, root] - limit, f"C{root}"
        axes.plot(series.sizes, 1000 * above, "o-", color=colour, label=f"Root {root}")
        corrected = np.abs(above + series.corrections[:, root])
        axes.plot(series.sizes, 1000 * corrected, "s--", color=colour, label="with its correction")
    axes.axhline(1000 * result.options.accuracy, color="0.5", lw=1, label="ACCURACY")
    axes.set(xscale="log", xlabel="Determinants", title="Convergence of Lambda-FCI")
    axes.set_yscale("symlog", linthresh=100 * result.options.accuracy)
    axes.set_ylabel(r"Distance from the estimate / m$E_\mathrm{h}$")
    axes.legend(frameon=False)
    return figure


def spectrum(result: Result, *, width: float = 0.3) -> Figure:
    """Plot the oscillator strengths from root 0 as lines, and the absorption that they give.

    Args:
        result: One with several states, from Psi4, which has the dipole integrals.
        width: The full width at half maximum of each Gaussian band, in eV.

    Returns:
        The figure.

    Raises:
        InputError: The result has no oscillator strengths, or the width is not positive.
    """
    if result.oscillator_strengths is None:
        raise InputError("This result has no oscillator strengths. Solve several states in Psi4.")
    if not 0 < width < np.inf:
        raise InputError(f"The width is {width!r}. Give a positive number of eV.")
    gaps, strengths = (
        EV_PER_HARTREE * result.excitation_energies[1:],
        result.oscillator_strengths[1:],
    )
    grid = np.linspace(max(gaps.min() - 3 * width, 0), gaps.max() + 3 * width, 1000)
    bands = strengths @ 0.5 ** ((2 * (grid - gaps[:, None]) / width) ** 2)
    top = max(float(bands.max()), 1e-3)
    figure = Figure(figsize=(7.2, 4.2), layout="constrained")
    axes = figure.subplots()
    axes.fill_between(grid, bands, color="C0", alpha=0.2, lw=0)
    axes.vlines(gaps, 0, strengths, color="C0")
    errors = result.excitation_uncertainties
    errors = None if errors is None else EV_PER_HARTREE * errors[1:]
    axes.errorbar(gaps, strengths, xerr=errors, fmt="o", ms=4, color="C0", clip_on=False)
    places = _spread(gaps, min(0.03, 0.9 / len(gaps)) * np.ptp(grid))
    for state, gap, strength, place in zip(result.states[1:], gaps, strengths, places):
        axes.plot([gap, gap, place], [strength, 1.05 * top, 1.12 * top], color="0.75", lw=0.5)
        axes.text(place, 1.13 * top, _term(state.term), rotation=90, ha="center", va="bottom")
    axes.set(xlabel="Excitation energy / eV", ylabel="Oscillator strength", ylim=(0, 1.32 * top))
    axes.set_title(f"Absorption from {_term(result.states[0].term)}, {_title(result.method)}")
    return figure


def level_diagram(result: Result) -> Figure:
    """Plot the excitation energies with their uncertainties, in one column for each spin.

    Args:
        result: What `solve` returned.

    Returns:
        The figure.
    """
    gaps, errors = EV_PER_HARTREE * result.excitation_energies, result.excitation_uncertainties
    multiplicities = np.array([state.multiplicity for state in result.states])
    spins, counts = np.unique(multiplicities, return_counts=True)
    height = max(5.0, 1 + 0.3 * int(counts.max()))
    figure = Figure(figsize=(1.6 + 2.4 * len(spins), height), layout="constrained")
    axes = figure.subplots()
    for column, multiplicity in enumerate(spins):
        roots, colour = np.flatnonzero(multiplicities == multiplicity), f"C{column}"
        left, right = column - 0.4, column
        for root, place in zip(
            roots, _spread(gaps[roots], 0.28 / height * max(float(gaps.max()), 0.01))
        ):
            gap = gaps[root]
            axes.plot([left, right], [gap, gap], color=colour, lw=2)
            if errors is not None:
                error = EV_PER_HARTREE * errors[root]
                axes.fill_between(
                    [left, right], gap - error, gap + error, color=colour, alpha=0.25, lw=0
                )
            axes.plot([right, right + 0.1], [gap, place], color=colour, lw=0.5)
            axes.text(
                right + 0.12, place, f"{_term(result.states[root].term)}  {gap:.2f}", va="center"
            )
    axes.set_xticks(np.arange(len(spins)) - 0.2, [str(spin) for spin in spins])
    axes.set(xlim=(-0.5, len(spins) - 0.4), xlabel="Multiplicity", ylabel="Excitation energy / eV")
    axes.set_title(f"States, {_title(result.method)}")
    return figure


def _spread(positions: Floats, distance: float) -> Floats:
    """Move the ascending positions of some labels until they are at least this far apart."""
    steps = distance * np.arange(len(positions))
    upwards = np.maximum.accumulate(positions - steps)
    downwards = np.minimum.accumulate((positions - steps)[::-1])[::-1]
    return np.asarray((upwards + downwards) / 2 + steps)


def _term(term: str) -> str:
    """Typeset a term symbol such as 3B1g, 2App or 1Sigma_g+."""
    parts = re.fullmatch(r"(\d+)(Sigma|Pi|Delta|Phi|Gamma|[A-Z])(p*)_?(\w*)([+-]?)", term)
    if parts is None:
        return term
    spin, letter, primes, below, sign = parts.groups()
    letter = rf"\{letter}" if len(letter) > 1 else letter
    above = r"\prime" * len(primes) + sign
    return rf"$\mathrm{{{{}}^{{{spin}}}{letter}_{{{below}}}^{{{above}}}}}$"


def curves(
    coordinates: ArrayLike,
    energies: Mapping[str, ArrayLike],
    *,
    exact: ArrayLike | None = None,
    exact_label: str = "Full CI",
    xlabel: str = "r / Å",
) -> Figure:
    """Plot potential energy curves and, given exact ones, the nonparallelism errors (NPE).

    Args:
        coordinates: The points of the scan.
        energies: For each name in the legend, one energy in Eh at each point, or one row of
            several roots. NaN leaves a gap.
        exact: The reference energies, in the same form. The errors then get a second panel.
        exact_label: The name of the reference in the legend.
        xlabel: The label of the horizontal axis.

    Returns:
        The figure.

    Raises:
        InputError: A curve does not have one entry for each point.
    """
    x = np.asarray(coordinates, dtype=float)

    def as_columns(name: str, values: ArrayLike) -> Floats:
        array = np.asarray(values, dtype=float)
        if array.shape[:1] != x.shape:
            raise InputError(
                f"{name} has shape {array.shape}. Give {len(x)} energies, one for each point."
            )
        return array.reshape(len(x), -1)

    figure = Figure(figsize=(6.4, 4 if exact is None else 7), layout="constrained")
    rows = figure.subplots(1 if exact is None else 2, sharex=True, squeeze=False)[:, 0]
    target = None if exact is None else as_columns(exact_label, exact)
    for index, (name, values) in enumerate(energies.items()):
        columns = as_columns(name, values)
        rows[0].plot(x, columns, ".-", color=f"C{index}", ms=3, lw=1)[0].set_label(name)
        if target is not None:
            errors = 1000 * (columns - target)
            spread = np.nanmax(np.nanmax(errors, axis=0) - np.nanmin(errors, axis=0))
            lines = rows[1].plot(x, errors, ".-", color=f"C{index}", ms=3, lw=1)
            lines[0].set_label(f"{name}: NPE {spread:.1f}")
    if target is not None:
        rows[0].plot(x, target, "k--", lw=1)[0].set_label(exact_label)
        rows[1].set_ylabel(r"Error / m$E_\mathrm{h}$")
    for axes in rows:
        axes.legend(frameon=False, fontsize=9)
    rows[0].set_ylabel(r"Energy / $E_\mathrm{h}$")
    rows[0].ticklabel_format(useOffset=False)
    rows[-1].set_xlabel(xlabel)
    return figure


def save_all(
    result: Result, prefix: str | os.PathLike[str], *, orbital_energies: ArrayLike | None = None
) -> list[Path]:
    """Save every figure that applies to a result, as the keyword PLOTS does.

    Args:
        result: What `solve` returned.
        prefix: Each file is named PREFIX.NAME.png.
        orbital_energies: One for each correlated orbital, in Eh. The default is the diagonal of
            the Fock matrix of the SCF determinant.

    Returns:
        The paths of the files.

    Raises:
        InputError: A file cannot be written, or the number of orbital energies is wrong.
    """
    figures = {
        "density": density_of_determinants(result),
        "denominators": denominators(result),
        "weights": weights(result),
        "orbitals": orbital_diagram(result, orbital_energies=orbital_energies),
    }
    if result.extrapolation is not None:
        figures["extrapolation"] = extrapolation(result)
    if result.uncertainties is not None:
        figures["convergence"] = convergence(result)
    if len(result.states) > 1:
        figures["levels"] = level_diagram(result)
    if result.oscillator_strengths is not None:
        figures["spectrum"] = spectrum(result)
    paths = [Path(f"{prefix}.{name}.png") for name in figures]
    for path, figure in zip(paths, figures.values()):
        with replacing(path) as stream:
            figure.savefig(stream, format="png", dpi=110)
    return paths
