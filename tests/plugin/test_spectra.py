"""Transition moments and the analysis of states. The expected values are PySCF's full CI."""

import re
from pathlib import Path

import numpy as np
import psi4
import pytest

import lambdaci
from molecules import FULL_CI, OLD_PSI4, dipole, output, refusal, set_options, set_up
from pylambdaci import ConvergenceError, InputError, Integrals, plots, solve
from pylambdaci._formats import as_json
from tuning import tune

WATER = "O 0 0 0\nH 0 0.76 0.59\nH 0 -0.76 0.59"
SHIFTED = "O 1 2 3\nH 1 2.76 3.59\nH 1 1.24 3.59\nno_com\nno_reorient\nsymmetry c1"
# In STO-3G: the length of the dipole, the oscillator strength, the leading NTO weight, the share
# of double excitation, and the change in <r^2>.
NEUTRAL = [
    (0.000000, 0.000000, 0.999237, 0.048314, 1.97771),  # 3B1
    (0.102481, 0.003173, 0.999232, 0.063363, 1.78293),  # 1B1
    (0.428181, 0.072712, 0.956633, 0.066165, 1.17231),  # 1A1
    (0.391980, 0.070922, 0.845881, 0.074944, 0.85692),  # 1B2
]
CATION = [
    (0.190361, 0.002165, 0.999897, 0.012212, -0.47280),  # 2A1
    (0.000000, 0.000000, 0.955887, 0.030176, 2.14977),  # 4B1
]
DIPOLES_631G = [0.251887, 0.655575, 0.592440]  # 1B1, 1A1, 1B2


def solved(method, **keywords):
    return lambdaci.result(psi4.energy(method, return_wfn=True, **keywords)[1])


def lengths(result):
    return [np.linalg.norm(found.transition_dipole.vector) for found in result.analysis[1:]]


@pytest.mark.parametrize(
    ("geometry", "states", "orbitals", "expected"),
    [
        (WATER, "1A1 2 3B1 1B1 1B2", "reference", NEUTRAL),
        (WATER, "1A1 2 3B1 1B1 1B2", "natural", NEUTRAL),
        (SHIFTED, "singlet 2 triplet", "natural", NEUTRAL[:2]),
        ("1 2\n" + WATER, "2B1 2A1 4B1", "natural", CATION),
    ],
)
def test_complete_spaces(geometry, states, orbitals, expected):
    set_up(geometry, "sto-3g", freeze_core=True, cutoff=FULL_CI, r_convergence=1e-8)
    result = solved("lambda-ci", states=states.split(), orbitals=orbitals)
    roots = as_json(result)["roots"]
    for root, numbers in enumerate(expected, start=1):
        title, found = f"LAMBDA-CI ROOT 0 -> ROOT {root}", roots[root]
        strength = psi4.variable(f"{title} OSCILLATOR STRENGTH (LEN)")
        share, extent = (
            psi4.variable(f"{title} {n}") for n in ("DOUBLE EXCITATION SHARE", "R2 CHANGE")
        )
        ours = np.linalg.norm(dipole(title)), strength, found["nto_weights"][0], share, extent
        assert ours == pytest.approx(numbers, abs=1e-5)
        assert (found["oscillator_strength"], found["double_share"], found["r2_change"]) == (
            strength,
            share,
            extent,
        )
        assert found["transition_dipole"]["vector"] == pytest.approx(dipole(title))
        assert found["transition_dipole"]["kind"] == ("exact" if numbers[0] else "forbidden")
        assert f"{strength:.6f}" in output()


def test_states_are_named_by_their_orbitals():
    set_up(WATER, "sto-3g", freeze_core=True, cutoff=FULL_CI, plots=True)
    result = solved("lambda-ci", states=["1A1", "1B1", "5A2"], orbitals="natural")
    assert re.search(r"0\.9\d\d  1B1 -> 4A1\n(.*\n)*.*1B1: O 2p 100%\n", output())
    assert re.search(r"0\.999  B1 \(O 2p 100%\) -> A1 \(H 1s", output())
    quintet = result.analysis[2]  # which no single electron can reach
    assert len(quintet.configurations[0].holes) == 2
    assert (quintet.transition_rdm1s, quintet.transition_dipole.kind) == (None, "forbidden")

    assert Path("test.spectrum.png").is_file()
    assert Path("test.levels.png").is_file()
    lines = np.array(plots.spectrum(result).axes[0].collections[1].get_segments())
    assert lines[0].ravel() == pytest.approx([12.332, 0, 12.332, 0.003173], rel=1e-3)
    labels = [text.get_text() for text in plots.level_diagram(result).axes[0].texts]
    assert labels[1] == r"$\mathrm{{}^{1}B_{1}^{}}$  12.33"


def test_the_correction_brings_truncated_moments_close(monkeypatch):
    tune(monkeypatch, trial_size=300, solved_outright=1)
    set_up(WATER, "6-31g", freeze_core=True, accuracy=3e-3, states=["1A1", 2, "1B1", "1B2"])
    result = solved("lambda-fci")
    assert result.num_determinants < 5000  # of 61441
    assert lengths(result) == pytest.approx(DIPOLES_631G, abs=0.005)
    change = psi4.variable("LAMBDA-FCI ROOT 0 -> ROOT 3 MOMENT CHANGE")
    assert 0 < change < 0.01
    assert f"{change:.4f}  corrected" in output()

    def fail(*_):
        raise ConvergenceError("TIME_LIMIT has run out.")

    monkeypatch.setattr("pylambdaci._spectra.analysis.corrected_dipoles", fail)
    result = solved("lambda-fci", states=["1A1", "1B2"])
    assert result.analysis[1].transition_dipole.kind == "variational"
    assert abs(lengths(result)[0] - DIPOLES_631G[2]) > 0.015
    assert "no second-order correction" in result.warnings[-1]


def read_molden(path):
    """The occupations, and the coefficients as [orbital, function]."""
    orbitals = Path(path).read_text().split("Occup=")[1:]
    rows = [re.findall(r"^ *\d+ +(\S+)$", text, re.MULTILINE) for text in orbitals]
    return np.array([float(text.split()[0]) for text in orbitals]), np.array(rows, dtype=float)


@pytest.mark.parametrize("basis", ["cc-pvdz", "6-31g*"])  # spherical, and Cartesian
def test_molden_files(basis):
    set_up(WATER, basis, freeze_core=True, cutoff=1.5, nat_orbs=True, follow_root=1)
    set_options(states=["1A1", "1B1"], orbitals="natural", molden_prefix="Water")
    wavefunction = psi4.energy("lambda-ci", return_wfn=True)[1]
    occupations, natural = read_molden("Water.root1.natural.molden")
    assert occupations.sum() == pytest.approx(10)
    if not OLD_PSI4:  # whose own file has no occupations
        psi4.molden(wavefunction, "psi4.molden", dovirtual=True)
        numbers, theirs = read_molden("psi4.molden")
        density = natural.T * occupations @ natural
        np.testing.assert_allclose(density, theirs.T * numbers @ theirs, atol=1e-6)

    # The hole and the particle are the two singly occupied natural orbitals.
    weights, (hole, particle, *_) = read_molden("Water.root1.transition.molden")
    assert weights[0] == weights[1] > 0.99
    parts = np.linalg.lstsq(natural.T, np.array([hole, particle]).T, rcond=None)[0]
    assert (parts[np.abs(occupations - 1) < 0.2] ** 2).sum(axis=0).min() > 0.95


def test_molden_files_that_cannot_be_written_are_refused_early():
    set_up("He", "cc-pvdz", cutoff=1.0)
    with refusal("Cannot write absent/"):
        psi4.energy("lambda-ci", molden_prefix="absent/helium")
    assert "SCF" not in output()
    with pytest.raises(InputError, match="MOLDEN_PREFIX needs a basis set"):
        solve(Integrals(np.eye(2), np.zeros((2,) * 4), 2), lambda_=1.0, molden_prefix="model")


def test_a_state_in_localised_orbitals(monkeypatch):
    tune(monkeypatch, trial_size=1000, solved_outright=1, solved_outright_if_open=1)
    set_up("\n".join(f"H 0 0 {1.5 * atom}" for atom in range(10)), "sto-3g", states=["1Ag", "1B1u"])
    result = solved("lambda-fci", accuracy=5e-3)
    assert "localised" in result.states[1].wavefunction._orbital_kind
    # Its configurations cannot be told as excitations of the delocalised ground state.
    leading = result.analysis[1].configurations[0]
    assert (len(leading.holes), len(leading.particles)) == (0, 10)
    assert lengths(result) == pytest.approx([0.033472], abs=1e-3)
