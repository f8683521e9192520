"""The result as one JSON object."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._problem import KEYWORDS, term_name
from .._results import Extrapolation, Result
from .analysis import analysis_as_json
from .layout import EV_PER_HARTREE


def as_json(result: Result) -> dict[str, Any]:
    """The result in plain Python types."""
    options = {k.name.lower(): getattr(result.options, k.attribute) for k in KEYWORDS}
    summary = {
        "method": result.method,
        "version": result.version,
        "energy": result.energy,
        "determinants": result.num_determinants,
        "roots": _roots(result),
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
        summary["variational_energy"] = float(result.wavefunction.energies[result._followed_root])
        summary["converged"], summary["rounds"] = result.converged, _rounds(series)
        if result._blocks:
            summary["rounds_by_term"] = {
                term_name(block.states[0].multiplicity, block.search.irrep): _rounds(own)
                for block in result._blocks
                if (own := block.extrapolation) is not None
            }
    if result.orbitals is not None:
        summary["orbital_kind"] = result.wavefunction._orbital_kind
        summary["orbitals"] = result.orbitals.T.tolist()
    if (casscf := result.casscf) is not None:
        spaces = casscf.spaces
        summary["casscf"] = {
            "averaged_energy": casscf.averaged_energy,
            "weights": casscf.weights.tolist(),
            "iterations": casscf.iterations,
            "gradient_norm": casscf.gradient_norm,
            "active_electrons": spaces.num_active_electrons,
            "doubly_occupied": spaces.doubly_occupied.tolist(),
            "active": spaces.active.tolist(),
            "occupations": casscf.occupations.tolist(),
            "orbital_energies": casscf.orbital_energies.tolist(),
            "orbitals": spaces.orbitals.T.tolist(),
        }
    if (mrpt2 := result.mrpt2) is not None:
        summary["mrpt2"] = {
            "casscf_terms": [state.term for state in mrpt2.reference.states],
            "casscf_energies": mrpt2.reference.energies.tolist(),
            "unrelaxed_energies": mrpt2.unrelaxed_energies.tolist(),
            "three_body_energy": mrpt2.three_body_energy,
            "three_body_uncertainty": mrpt2.three_body_uncertainty,
            "num_frozen": mrpt2.num_frozen,
        }
    if result.natural_orbitals is not None:
        summary["natural_occupations"] = result.natural_orbitals.occupations.tolist()
        summary["natural_orbitals"] = result.natural_orbitals.coefficients.T.tolist()
    return summary


def _roots(result: Result) -> list[dict[str, Any]]:
    excitation_uncertainties = result.excitation_uncertainties
    columns = {
        "energy": result.energies,
        "uncertainty": result.uncertainties,
        "s2": result.s2,
        "excitation_energy": result.excitation_energies,
        "excitation_uncertainty": excitation_uncertainties,
        "excitation_energy_ev": EV_PER_HARTREE * result.excitation_energies,
        "oscillator_strength": result.oscillator_strengths,
        "reference_energy": result._column(lambda block: block.reference.energies),
        "pt2_correction": result.pt2_corrections,
        "pt2_error": result.pt2_errors,
    }
    if excitation_uncertainties is not None:
        columns["excitation_uncertainty_ev"] = EV_PER_HARTREE * excitation_uncertainties
        columns["variational_energy"] = result._column(lambda block: block.wavefunction.energies)
    if (extrapolated := result._extrapolated) is not None:
        columns["extrapolated_energy"], columns["extrapolation_uncertainty"] = extrapolated
    return [
        {
            "term": state.term,
            "multiplicity": state.multiplicity,
            "irrep": state.irrep,
            "determinants": state.wavefunction.num_determinants,
            **{name: float(values[root]) for name, values in columns.items() if values is not None},
            **(analysis_as_json(result.analysis[root]) if result.analysis else {}),
        }
        for root, state in enumerate(result.states)
    ]


def _rounds(series: Extrapolation) -> list[dict[str, Any]]:
    return [
        {"determinants": int(size), "energies": energies.tolist(), "corrections": pt2.tolist()}
        for size, energies, pt2 in zip(series.sizes, series.variational, series.corrections)
    ]
