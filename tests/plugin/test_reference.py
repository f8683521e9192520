"""A ref_wfn is honoured if it is what the input asks for, and refused otherwise."""

import numpy as np
import psi4
import pytest

import lambdaci
from molecules import (
    FULL_CI,
    METHYL,
    OLD_PSI4,
    WATER,
    detci,
    diatomic,
    refusal,
    set_options,
    set_up,
)

FIXED = "O 0 0 0.1\nH 0 0.76 -0.5\nH 0 -0.76 -0.5\nsymmetry c1\nno_com\nno_reorient"


def wavefunction(method="scf", **given):
    return psi4.energy(method, return_wfn=True, **given)[1]


def correlation(**given):
    psi4.energy("lambda-ci", **given)
    return psi4.variable("CURRENT CORRELATION ENERGY")


def test_kohn_sham_orbitals_are_measured_from_their_own_determinant():
    set_up(WATER, "sto-3g", cutoff=0, freeze_core=True, dft_radial_points=20)
    assert correlation(ref_wfn=wavefunction("svwn")) == pytest.approx(0, abs=1e-10)


@pytest.mark.parametrize("geometry", [WATER, METHYL])
def test_a_correlated_reference_from_a_file_keeps_its_scf_energy(geometry):
    set_up(geometry, "sto-3g", cutoff=FULL_CI, scf_type="pk", lambdaci__nat_orbs=True)
    expected = detci() - psi4.energy("scf")
    wavefunction("lambda-ci").to_file("saved")
    saved = psi4.core.Wavefunction.from_file("saved")
    assert correlation(ref_wfn=saved) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("options", [{}, {"df_fitting_condition": 1e-5}, {"basis": "6-31g*"}])
def test_fitted_integrals_are_those_of_the_scf(options):
    psi4.geometry(WATER)
    set_options(cutoff=0, integrals="df", scf_type="df", **options)
    given = wavefunction("scf" if "basis" in options else "scf/cc-pvdz")
    assert correlation(ref_wfn=given) == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize(
    "options",
    [
        {"perturb_h": True, "perturb_with": "dipole", "perturb_dipole": [0, 0, 1e-3]},
        {"relativistic": "x2c"},
    ],
    ids=["field", "x2c"],
)
def test_a_reference_must_have_the_hamiltonian_of_the_input(options):
    set_up(WATER, "sto-3g", cutoff=0, scf_type="pk")
    bare = wavefunction()
    psi4.core.clean()
    set_options(**options)
    with refusal("another field"):
        psi4.energy("lambda-ci", ref_wfn=bare)
    own = wavefunction()
    assert psi4.energy("lambda-ci", ref_wfn=own) == pytest.approx(own.energy(), abs=1e-9)
    set_options(perturb_h=False, relativistic="no")
    with refusal("another field"):
        psi4.energy("lambda-ci", ref_wfn=own)


@pytest.mark.skipif(OLD_PSI4, reason="1.3.2 has no external_potentials")
def test_a_reference_must_have_the_charges_of_the_input():
    molecule = set_up(FIXED, "sto-3g", cutoff=0, scf_type="pk")
    charges = {"external_potentials": [[0.5, 1.0, 1.0, 4.0]], "molecule": molecule}
    with refusal("the external potential"):
        psi4.energy("lambda-ci", ref_wfn=wavefunction(), **charges)
    own = wavefunction(**charges)
    for given in (charges, {}):
        assert psi4.energy("lambda-ci", ref_wfn=own, **given) == pytest.approx(
            own.energy(), abs=1e-9
        )


@pytest.mark.skipif(not psi4.addons("pcmsolver"), reason="this Psi4 has no PCM")
def test_a_reference_from_a_solvent_is_refused():
    set_up("He\nsymmetry c1", "6-31g", cutoff=0, scf_type="pk", pcm=True)
    psi4.pcm_helper(
        "Medium {\nSolverType = CPCM\nSolvent = Water\n}\n"
        "Cavity {\nType = GePol\nArea = 1.0\nMode = Implicit\nRadiiSet = UFF\n}"
    )
    solvated = wavefunction()
    set_options(pcm=False)
    with refusal("made in a solvent"):
        psi4.energy("lambda-ci", ref_wfn=solvated)


def test_another_basis_or_molecule_is_refused():
    first = set_up(WATER, "6-31g*", cutoff=0, scf_type="pk")
    given = wavefunction()
    with refusal("was made in 6-31G"):
        psi4.energy("lambda-ci/sto-3g", ref_wfn=given)
    second = set_up(WATER.replace("0.96", "1.0"), "6-31g(d)")
    with refusal("not the molecule of ref_wfn"):
        psi4.energy("lambda-ci", ref_wfn=given, molecule=second)
    for named in ({}, {"molecule": first}):
        assert correlation(ref_wfn=given, **named) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("geometry", "first", "second"),
    [("He", "sto-3g", "sto-6g"), ("I\nH 1 1.6", "lanl2dz", "3-21g")],
    ids=["one function", "core potential"],
)
def test_a_basis_that_is_redefined_under_its_name_is_refused(geometry, first, second):
    set_up(geometry, "sto-3g", cutoff=0, scf_type="pk")
    psi4.basis_helper(f"assign {first}", name="own")
    given = wavefunction()
    psi4.basis_helper(f"assign {second}", name="own")
    with refusal("defined anew"):
        psi4.energy("lambda-ci", ref_wfn=given)
    psi4.basis_helper(f"assign {first}", name="own")
    assert correlation(ref_wfn=given) == pytest.approx(0, abs=1e-9)


def test_another_puream_is_refused():
    set_up(WATER, "6-31g*", cutoff=0, scf_type="pk")
    given = wavefunction()
    psi4.set_options({"puream": True})
    with refusal("made with Cartesian functions"):
        psi4.energy("lambda-ci", ref_wfn=given)
    psi4.set_options({"puream": False})
    assert correlation(ref_wfn=given) == pytest.approx(0, abs=1e-9)
    psi4.set_options({"puream": True})
    spherical = wavefunction()
    psi4.core.revoke_global_option_changed("PUREAM")
    assert correlation(ref_wfn=spherical) == pytest.approx(0, abs=1e-9)
    set_options(basis="6-31g")
    without_d = wavefunction()
    set_options(puream=True)
    assert correlation(ref_wfn=without_d) == pytest.approx(0, abs=1e-9)


def test_a_molecule_that_moves_afterwards():
    molecule = set_up(diatomic("H", "R") + "\nR = 0.7", "6-31g", cutoff=FULL_CI)
    before, scf, ours = np.array(molecule.geometry()), wavefunction(), wavefunction("lambda-ci")
    from_scf = wavefunction("lambda-ci", ref_wfn=scf)
    molecule.R = 1.5
    molecule.update_geometry()
    assert np.array(ours.molecule().geometry()) == pytest.approx(before)
    assert psi4.energy("lambda-ci", ref_wfn=ours) == pytest.approx(ours.energy(), abs=1e-9)
    with refusal("moved or changed"):
        psi4.energy("lambda-ci", ref_wfn=scf)
    with refusal("moved or changed"):
        lambdaci.write_trexio("moved.h5", from_scf)
