"""lambda-casscf in Psi4: its energies, the wavefunction that it returns, and its derivatives."""

from pathlib import Path

import numpy as np
import psi4
import pytest

import lambdaci
import pylambdaci
from lambdaci._derivatives import casscf as derivatives
from lambdaci._host import ao_to_so
from lambdaci._incoming import Psi4Source, all_orbitals, read_all_orbitals
from lambdaci._incoming.all_orbitals import DirectIntegrals
from molecules import OLD_PSI4, WATER, detci, diatomic, dipole, refusal, roots, set_options, set_up
from pylambdaci._integrals import FactorisedIntegrals
from tuning import tune

CASSCF = "lambda-casscf"
VALENCE = {"restricted_docc": [2, 0, 0, 0, 0, 2, 0, 0], "active": [1, 0, 1, 1, 0, 1, 1, 1]}
BONDS = {"restricted_docc": [2, 0, 1, 0], "active": [2, 0, 0, 2]}
FIXED_WATER = "O 0 0 0.1\nH 0 0.8 -0.5\nH 0 -0.8 -0.5\nno_com\nno_reorient"
AMIDOGEN = "0 2\nN 0 0 0.1\nH 0 0.9 -0.5\nH 0.1 -0.8 -0.5\nno_com\nno_reorient\nsymmetry c1"
ETHYLENE = """C 0 0 0.668188\nC 0 0 -0.668188\nH 0 0.923274 1.238289\nH 0 -0.923274 1.238289
H 0 0.923274 -1.238289\nH 0 -0.923274 -1.238289\nsymmetry c2v\nno_reorient"""


@pytest.mark.parametrize(
    ("geometry", "options", "expected"),
    [
        (diatomic("N", 1.12), VALENCE, [-109.090719613]),
        ("0 3\n" + diatomic("O", 1.251), VALENCE, [-149.707631191]),
        (
            ETHYLENE,
            {"restricted_docc": [5, 0, 0, 2], "active": [0, 0, 2, 0], "states": ["1A1", 3]},
            [-78.054893418, -77.689989506, -77.501494640],
        ),
    ],
)
def test_against_the_values_of_fortes_test_suite(geometry, options, expected):
    set_up(geometry, "cc-pvdz", **options)
    assert psi4.energy(CASSCF) == pytest.approx(expected[0], abs=1e-8)
    assert roots(len(expected), method="LAMBDA-CASSCF") == pytest.approx(expected, abs=1e-8)
    assert psi4.variable("LAMBDA-CASSCF STATE-AVERAGED ENERGY") == pytest.approx(np.mean(expected))
    assert psi4.variable("LAMBDA-CASSCF ACTIVE ORBITALS") == sum(options["active"])


@pytest.mark.parametrize(
    "options",
    [
        {"frozen_docc": [1, 0, 0, 0], "restricted_docc": [1, 0, 1, 0]},
        {"scf_type": "df", "mcscf_type": "df", "integrals": "df", "puream": True},
    ],
)
def test_against_detci(options):
    set_up(WATER, "6-31g", **BONDS | options, mcscf_e_convergence=1e-10, mcscf_r_convergence=1e-6)
    assert psi4.energy(CASSCF) == pytest.approx(detci("casscf"), abs=1e-7)


@pytest.mark.parametrize("way", ["in memory", "in a file", "direct"])
def test_exact_integrals_that_are_too_many_to_store(way, monkeypatch):
    set_up(diatomic("N", 1.12), "cc-pvdz", **VALENCE)
    tune(monkeypatch, max_stored_bytes=0, cholesky_candidates=12)
    if way == "in a file":
        monkeypatch.setattr(all_orbitals, "_room_for_factors", all_orbitals.scratch_zeros)
    if way == "direct":
        monkeypatch.setattr(all_orbitals, "_fits_in_scratch", lambda *_: False)
    _, scf = psi4.energy("scf", return_wfn=True)
    given = read_all_orbitals(scf)
    integrals = Psi4Source(scf, given, "CONV", fresh_scf=False).all_orbitals()
    assert isinstance(integrals, DirectIntegrals if way == "direct" else FactorisedIntegrals)
    assert (integrals.nbytes == 0) == (way == "in a file")

    holes, orbitals, irreps = np.flatnonzero(given.occupation), np.eye(28), given.irreps
    excitations = integrals.excitation_integrals(
        orbitals[:, holes], irreps[holes], orbitals, irreps
    )
    sides = [ao_to_so(scf) @ given.coefficients[:, own] for own in (holes, slice(None))] * 2
    expected = psi4.core.MintsHelper(scf).mo_eri(*map(psi4.core.Matrix.from_array, sides))
    block = excitations.block(np.array([4]), np.arange(28))
    assert block == pytest.approx(np.array(expected)[[4]], abs=1e-8)
    if way == "direct":  # which is slow
        set_up(WATER, "sto-3g", **BONDS, mcscf_e_convergence=1e-10, mcscf_r_convergence=1e-6)
        assert psi4.energy(CASSCF) == pytest.approx(detci("casscf"), abs=1e-8)
    else:
        assert psi4.energy(CASSCF, ref_wfn=scf) == pytest.approx(-109.090719613, abs=3e-9)


def test_what_takes_the_wavefunction():
    set_up(WATER, "6-31g", **BONDS, cubeprop_tasks=["density"], cubic_grid_spacing=[1.0] * 3)
    energy, wavefunction = psi4.energy(CASSCF, return_wfn=True, checkpoint="run.chk")
    moment, occupations = dipole("LAMBDA-CASSCF"), lambdaci.result(wavefunction).casscf.occupations
    psi4.oeprop(wavefunction, "DIPOLE", title="AGAIN")
    assert dipole("AGAIN") == pytest.approx(moment)
    psi4.cubeprop(wavefunction)
    assert Path("Dt.cube").exists()
    psi4.molden(wavefunction, "water.molden")
    lines = Path("water.molden").read_text().splitlines()
    written = [float(line.split("=")[1]) for line in lines if "Occup" in line]
    assert np.abs(np.subtract.outer(occupations / 2, written)).min(axis=1).max() < 1e-3

    lambdaci.write_fcidump("active.fcidump", ref_wfn=wavefunction)
    from_file = pylambdaci.solve("active.fcidump", lambda_=np.inf).energy
    assert from_file == pytest.approx(energy, abs=1e-9)
    for arguments in ({"ref_wfn": wavefunction}, {"checkpoint": "run.chk"}):
        assert psi4.energy(CASSCF, **arguments) == pytest.approx(energy, abs=1e-9)
        assert psi4.variable("LAMBDA-CASSCF ITERATIONS") == 0


def test_from_kohn_sham_orbitals():
    set_up(WATER, "sto-3g", **BONDS, dft_spherical_points=26, dft_radial_points=20)
    _, start = psi4.energy("svwn", return_wfn=True)
    psi4.energy("lambda-ci", ref_wfn=start, lambda_=0.0)
    determinant = psi4.variable("CURRENT ENERGY")
    assert psi4.energy(CASSCF, ref_wfn=start) == pytest.approx(psi4.energy(CASSCF), abs=1e-8)
    psi4.energy(CASSCF, ref_wfn=start)
    assert psi4.variable("CURRENT REFERENCE ENERGY") == pytest.approx(determinant, abs=1e-9)


def test_the_dipole_is_the_slope_in_a_field():
    set_up(FIXED_WATER, "6-31g", **BONDS)
    psi4.properties(CASSCF, properties=["dipole"])
    moment, energies = dipole("LAMBDA-CASSCF")[2], []
    for field in (1e-4, -1e-4):
        set_options(perturb_h=True, perturb_with="dipole", perturb_dipole=[0, 0, field])
        energies.append(psi4.energy(CASSCF))
    assert (energies[0] - energies[1]) / 2e-4 == pytest.approx(moment, abs=1e-5)


@pytest.mark.parametrize(
    ("geometry", "options"),
    [
        (FIXED_WATER, BONDS),
        (FIXED_WATER, BONDS | {"frozen_docc": [1, 0, 0, 0], "restricted_docc": [1, 0, 1, 0]}),
        (FIXED_WATER, BONDS | {"integrals": "df"}),
        (AMIDOGEN, {"restricted_docc": [2], "active": [5], "integrals": "df"}),
    ],
)
def test_the_gradient_is_the_slope_of_the_energy(geometry, options, monkeypatch):
    molecule = set_up(geometry, "6-31g", **options)
    if "integrals" in options and not OLD_PSI4:
        monkeypatch.delattr(derivatives, "DisplacedGeometries")  # it must be analytic
    gradient, centre = np.array(psi4.gradient(CASSCF)), np.array(molecule.geometry())
    direction, energies = centre * [[0.3], [0.5], [0.5]] * [1, 0.7, 1.3], []
    for step in (5e-4, -5e-4):
        molecule.set_geometry(psi4.core.Matrix.from_array(centre + step * direction))
        energies.append(psi4.energy(CASSCF))
    assert np.vdot(gradient, direction) == pytest.approx(
        (energies[0] - energies[1]) / 1e-3, abs=1e-6
    )


def test_the_hessian_is_the_slope_of_the_gradient():
    set_up(FIXED_WATER, "sto-3g", **BONDS)
    hessian = np.array(psi4.hessian(CASSCF))
    dipole_gradient = np.array(psi4.variable("CURRENT DIPOLE GRADIENT"))
    _, start = psi4.energy(CASSCF, return_wfn=True)
    molecule = set_up(FIXED_WATER + "\nsymmetry c1", "sto-3g", restricted_docc=[3], active=[4])
    centre, direction = np.array(molecule.geometry()), np.cos(np.arange(9) ** 2).reshape(3, 3)
    slopes = np.zeros(12)
    for step in (1e-3, -1e-3):
        molecule.set_geometry(psi4.core.Matrix.from_array(centre + step * direction))
        gradient = np.ravel(psi4.gradient(CASSCF))
        assert psi4.variable("CURRENT ENERGY") == pytest.approx(start.energy(), abs=1e-3)
        slopes += np.r_[gradient, dipole("LAMBDA-CASSCF")] / (2 * step)
    assert direction.ravel() @ np.c_[hessian, dipole_gradient] == pytest.approx(slopes, abs=1e-4)


def test_refusals():
    set_up(WATER, "sto-3g", **BONDS)
    with refusal("optimised for one state"):
        psi4.gradient(CASSCF, num_roots=2)
    with refusal("Set it to 1"):
        psi4.gradient(CASSCF, num_roots=2, state_weights=[0, 1])
    set_options(avg_states=[0, 1])
    with refusal("AVG_STATES is a keyword of DETCI.*STATE_WEIGHTS"):
        psi4.energy(CASSCF)
