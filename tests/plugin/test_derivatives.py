"""Gradients, optimisations and frequencies."""

import numpy as np
import psi4
import pytest

import lambdaci
from molecules import FULL_CI, N2_DOCC, SD, WATER, detci, diatomic, roots, set_options, set_up


def frequencies(method):
    analysis = psi4.frequency(method, return_wfn=True)[1].frequency_analysis
    return analysis["omega"].data.real[np.array(analysis["TRV"].data) == "V"]


def test_the_full_ci_gradient():
    set_up(WATER, "sto-3g", lambdaci__lambda=FULL_CI, num_frozen_docc=2, points=5, guess="gwh")
    ours, wavefunction = psi4.gradient("lambda-ci", return_wfn=True)
    energy = psi4.variable("CURRENT ENERGY")
    assert energy == wavefunction.energy() == pytest.approx(detci(), abs=1e-8)
    assert np.array(ours) == pytest.approx(
        detci(call=lambda method: np.array(psi4.gradient(method))), abs=1e-7
    )


def test_the_gradient_of_another_spin_and_irrep():
    set_up(diatomic("H", 1.0), "sto-3g", cutoff=0, multiplicity=3, root_irrep="B1u", scf_type="pk")
    ours = np.array(psi4.gradient("lambda-ci"))
    set_up("0 3\n" + diatomic("H", 1.0), "sto-3g")
    assert ours == pytest.approx(np.array(psi4.gradient("scf")), abs=3e-5)


def test_a_gradient_in_a_field_has_no_free_rotations():
    set_up("Li 0 0 0\nH 0 0 1.6\nsymmetry c1\nno_reorient", "sto-3g", cutoff=0, scf_type="pk")
    set_options(perturb_h=True, perturb_with="dipole", perturb_dipole=[0.01, 0, 0])
    ours = np.array(psi4.gradient("lambda-ci"))
    assert abs(ours[0, 0]) > 1e-3
    assert ours == pytest.approx(np.array(psi4.gradient("scf")), abs=1e-5)


# The frequencies and the bond length below are DETCI's, by Psi4's own finite differences.


@pytest.mark.parametrize(
    ("method", "cutoff", "expected"),
    [("lambda-ci", FULL_CI, [2037.61, 3567.45, 3809.80]), (SD, 0, [2051.00, 3590.96, 3808.52])],
    ids=["full CI", "CISD"],
)
def test_frequencies_in_the_lower_symmetry(method, cutoff, expected):
    set_up("O\nH 1 1.0288\nH 1 1.0288 2 96.73", "sto-3g", frozen_docc=[1, 0, 0, 0], guess="gwh")
    set_options(lambdaci__lambda=cutoff, lambdaci__tau=0, root_irrep="A1")
    assert frequencies(method) == pytest.approx(expected, abs=0.1)


def test_a_partial_hessian_names_its_cure_and_the_cure_works():
    set_up("O\nH 1 1.0288\nH 1 1.0288 2 96.73", "sto-3g", cutoff=FULL_CI, freeze_core=True)
    if psi4.__version__.startswith("1.3"):
        with pytest.raises(psi4.ValidationError, match="dertype=0"):
            psi4.frequency("lambda-ci", irrep="B2")
    wavefunction = psi4.frequency("lambda-ci", irrep="B2", dertype=0, return_wfn=True)[1]
    assert np.array(wavefunction.frequencies()) == pytest.approx([3809.80], abs=0.1)


def test_degenerate_orbitals_that_split_on_bending():
    set_up(
        "H 0 0 -1.3\nBe 0 0 0\nH 0 0 1.3", "sto-3g", cutoff=FULL_CI, freeze_core=True, guess="gwh"
    )
    assert frequencies("lambda-ci") == pytest.approx([736.92, 736.92, 2374.01, 2652.19], abs=1.0)


def test_an_excited_state_that_is_not_the_lowest_of_the_subgroup():
    """In Cs, water's B2 states share their irrep with the ground state."""
    molecule = set_up(
        WATER, "sto-3g", cutoff=FULL_CI, freeze_core=True, root_irrep="B2", fd_project=True
    )
    set_options(r_convergence=1e-8, guess="gwh")
    energy, geometry = psi4.energy("lambda-ci"), np.array(molecule.geometry())
    hessian = np.array(psi4.hessian("lambda-ci", ref_gradient=psi4.core.Matrix(3, 3)))
    # The antisymmetric stretch, free of translation and rotation, taken without any symmetry.
    rigid = [np.tile([0, 1, 0], 3), np.cross([1, 0, 0], geometry).ravel()]
    symmetric = np.array(
        [[0, 1, 0, 0, 0, 0, 0, 0, 0], [0, 0, 0, 0, 1, 0, 0, 1, 0], [0, 0, 0, 0, 0, 1, 0, 0, -1]]
    )
    masses = np.repeat([molecule.mass(atom) for atom in range(3)], 3)
    direction = np.cross(*(symmetric @ (masses * motion) for motion in rigid)) @ symmetric
    direction /= np.linalg.norm(direction)
    atoms = "\n".join(
        f"{a} {x} {y} {z}"
        for a, (x, y, z) in zip("OHH", geometry + 0.005 * direction.reshape(3, 3))
    )
    set_up(atoms + "\nunits bohr\nsymmetry c1", "sto-3g", root_irrep="A", num_roots=6)
    psi4.energy("lambda-ci")
    rise = min(np.subtract(roots(6), energy), key=abs)
    assert direction @ hessian @ direction == pytest.approx(2 * rise / 0.005**2, rel=1e-5)


def test_optimisation_with_a_selection_that_changes():
    molecule = set_up(
        "Li\nH 1 1.62", "6-31g", lambdaci__lambda=0.5, lambdaci__tau=1e-8, sd_cycles=2
    )
    assert 0 < psi4.optimize(SD) + 7.998903 < 1e-4
    assert np.ptp(np.array(molecule.geometry())[:, 2]) == pytest.approx(3.1589, abs=0.01)


@pytest.fixture
def near_a_jump():
    """N2 with Lambda just above a determinant, which any displacement pushes across it."""
    set_up(diatomic("N", 1.2), "6-31g", docc=N2_DOCC, freeze_core=True, num_dets=5, points=5)
    cutoff = lambdaci.result(psi4.energy("lambda-ci", return_wfn=True)[1]).search.cutoff
    psi4.core.revoke_global_option_changed("NUM_DETS")
    return cutoff


def test_the_gradient_does_not_see_a_jump(near_a_jump):
    set_options(cutoff=near_a_jump + 1e-5)
    at_the_jump = np.array(psi4.gradient("lambda-ci"))
    set_options(cutoff=near_a_jump + 0.01)
    assert at_the_jump == pytest.approx(np.array(psi4.gradient("lambda-ci", dertype=0)), abs=1e-6)


def test_psi4s_own_differences_are_stopped_at_a_jump_unless_smoothed(near_a_jump):
    set_options(cutoff=near_a_jump + 1e-5)
    with pytest.raises(psi4.ValidationError, match="SMOOTH_LAMBDA"):
        psi4.gradient("lambda-ci", dertype=0)
    set_options(cutoff=1.5, smooth_lambda=0.8)
    theirs = np.array(psi4.gradient("lambda-ci", dertype=0))
    assert np.array(psi4.gradient("lambda-ci")) == pytest.approx(theirs, abs=1e-6)
