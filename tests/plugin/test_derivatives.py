"""Gradients, optimisations and frequencies."""

import numpy as np
import psi4
import pytest

import lambdaci
from lambdaci._host import point_group
from molecules import (
    FULL_CI,
    N2_DOCC,
    SD,
    WATER,
    detci,
    diatomic,
    dipole,
    output,
    refusal,
    roots,
    set_options,
    set_up,
)

AMMONIA = "X\nN 1 1.0\nH 2 1.012 1 112.1\nH 2 1.012 1 112.1 3 120\nH 2 1.012 1 112.1 3 -120"
ROUNDED_AMMONIA = (
    "N 0 0 0.1165\nH 0 0.9397 -0.2718\nH 0.8138 -0.4699 -0.2718\nH -0.8138 -0.4699 -0.2718"
)
TETRAHEDRON = 0.63 * np.array([[0, 0, 0], [1, 1, 1], [-1, -1, 1], [-1, 1, -1], [1, -1, -1]])


def atoms(symbols, geometry):
    return "\n".join(f"{a} {x:.14f} {y:.14f} {z:.14f}" for a, (x, y, z) in zip(symbols, geometry))


def forces(method, **keywords):
    """The length of the gradient on each atom."""
    return np.linalg.norm(np.array(psi4.gradient(method, **keywords)), axis=1)


def vibrations(wavefunction):
    """Within its own differences, current Psi4 leaves in a rotation of some tens of wavenumbers."""
    values = np.array(wavefunction.frequencies())
    return values[np.abs(values) > 500]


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


@pytest.mark.parametrize("dertype", [None, 0])
def test_a_partial_hessian(dertype):
    set_up("O\nH 1 1.0288\nH 1 1.0288 2 96.73", "sto-3g", cutoff=FULL_CI, freeze_core=True)
    wavefunction = psi4.frequency("lambda-ci", irrep="B2", dertype=dertype, return_wfn=True)[1]
    assert vibrations(wavefunction) == pytest.approx([3809.80], abs=0.1)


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
    moved = atoms("OHH", geometry + 0.0005 * direction.reshape(3, 3))
    set_up(moved + "\nunits bohr\nsymmetry c1", "sto-3g", root_irrep="A", num_roots=6)
    psi4.energy("lambda-ci")
    rise = min(np.subtract(roots(6), energy), key=abs)
    assert direction @ hessian @ direction == pytest.approx(2 * rise / 0.0005**2, rel=1e-5)


def test_optimisation_with_a_selection_that_changes():
    molecule = set_up(
        "Li\nH 1 1.62", "6-31g", lambdaci__lambda=0.5, lambdaci__tau=1e-8, sd_cycles=2
    )
    assert 0 < psi4.optimize(SD) + 7.998903 < 1e-4
    assert np.ptp(np.array(molecule.geometry())[:, 2]) == pytest.approx(3.1589, abs=0.01)


def cutoff_of(count):
    """The Lambda at which the lowest so many determinants are only just taken in."""
    psi4.core.revoke_global_option_changed("LAMBDA")
    set_options(num_dets=count)
    cutoff = lambdaci.result(psi4.energy("lambda-ci", return_wfn=True)[1]).search.cutoff
    psi4.core.revoke_global_option_changed("NUM_DETS")
    return cutoff


@pytest.fixture
def near_a_jump():
    """N2 with Lambda just above a determinant, which any displacement pushes across it."""
    set_up(diatomic("N", 1.2), "6-31g", docc=N2_DOCC, freeze_core=True, points=5)
    return cutoff_of(5)


def test_the_gradient_does_not_see_a_jump(near_a_jump):
    set_options(cutoff=near_a_jump + 1e-5)
    at_the_jump = np.array(psi4.gradient("lambda-ci"))
    set_options(cutoff=near_a_jump + 0.01)
    assert at_the_jump == pytest.approx(np.array(psi4.gradient("lambda-ci", dertype=0)), abs=1e-6)


def test_psi4s_own_differences_are_stopped_at_a_jump_unless_smoothed(near_a_jump):
    set_options(cutoff=near_a_jump + 1e-5)
    with refusal("leave out `dertype`"):
        psi4.gradient("lambda-ci", dertype=0)
    set_options(cutoff=1.5, smooth_lambda=0.8)
    theirs = np.array(psi4.gradient("lambda-ci", dertype=0))
    assert np.array(psi4.gradient("lambda-ci")) == pytest.approx(theirs, abs=1e-6)


def test_psi4s_own_differences_are_stopped_at_a_jump_in_one_of_two_bases():
    set_up(diatomic("H", 0.74), "cc-pvtz")
    set_options(cutoff=cutoff_of(4) + 1e-5)
    with refusal("determinants change"):
        psi4.gradient("lambda-ci/cc-pv[dt]z", dertype=0)


def test_psi4s_own_differences_are_stopped_where_orbitals_turn_quickly():
    set_up(ROUNDED_AMMONIA, "6-31g", cutoff=1.5, smooth_lambda=0.8, freeze_core=True)
    with refusal("turn into each other"):
        psi4.gradient("lambda-ci", dertype=0)


def test_psi4s_own_differences_may_lower_the_symmetry_of_cisd():
    set_up("O\nH 1 1.0288\nH 1 1.0288 2 96.73", "sto-3g", cutoff=0, tau=0, freeze_core=True)
    wavefunction = psi4.frequency(SD, irrep="B2", dertype=0, return_wfn=True)[1]
    assert vibrations(wavefunction) == pytest.approx([3808.52], abs=0.1)


def test_a_relativistic_gradient_is_ours_in_any_psi4(near_a_jump):
    set_options(cutoff=near_a_jump + 1e-5, points=3)
    plain = forces("lambda-ci")
    set_options(relativistic="x2c")
    set_options(cutoff=cutoff_of(5) + 1e-5)
    assert 1e-6 < np.abs(forces("lambda-ci") - plain).max() < 1e-3


# Where the truncation bites. CCSD and CCSD(T) are Psi4's, with the same frozen core.


def test_the_frequencies_of_water_with_and_without_symmetry():
    found = []
    for symmetry in ("", "\nsymmetry c1"):
        set_up("O\nH 1 0.97\nH 1 0.97 2 104" + symmetry, "6-31g", cutoff=1.5, freeze_core=True)
        found.append(frequencies(SD))
    assert found[0] == pytest.approx([1688.7, 3720.2, 3837.9], rel=0.015)
    assert found[1] == pytest.approx(found[0], rel=0.002)


def test_the_gradient_needs_the_tighter_selection():
    set_up("O\nH 1 0.97\nH 1 0.97 2 104", "cc-pvdz", cutoff=1.5, freeze_core=True)
    assert np.array(psi4.gradient(SD))[:2, 1:] == pytest.approx(
        np.array([[0, -0.00237], [-0.00686, 0.00119]]), abs=3e-3
    )


@pytest.mark.parametrize(("method", "cutoff"), [("lambda-ci", 1.5), (SD, 1.0)])
def test_ammonia_from_four_decimals(method, cutoff):
    set_up(ROUNDED_AMMONIA, "6-31g", cutoff=cutoff, tau=1e-5, freeze_core=True)
    coarse = forces(method)
    assert np.ptp(coarse[1:]) < 1e-4
    set_options(disp_size=1e-4)
    assert forces(method) == pytest.approx(coarse, abs=1e-4)


def test_the_forces_that_restore_a_symmetry_are_kept():
    """One bond is 0.0004 angstrom longer: less than the tolerance, but CISD's gradient shows it."""
    stretched = AMMONIA.replace("1.012", "1.0124", 1)
    set_up(stretched, "sto-3g", cutoff=0, tau=0, freeze_core=True)
    exact = forces(SD)  # no rotation changes CISD, so nothing is averaged
    set_options(tau=1e-5)
    averaged = forces(SD)
    assert abs(exact[1] - exact[2]) > 2e-4
    assert averaged[1] - averaged[2] == pytest.approx(exact[1] - exact[2], rel=0.2)


def test_methane_in_any_orientation_and_without_symmetry():
    set_up(atoms("CHHHH", TETRAHEDRON), "6-31g", cutoff=1.5, freeze_core=True)
    symmetric, energy = forces("lambda-ci"), psi4.variable("CURRENT ENERGY")
    assert np.ptp(symmetric[1:]) < 1e-9
    turned = TETRAHEDRON @ np.linalg.qr(np.cos(np.arange(9.0) ** 2).reshape(3, 3))[0]
    set_up(atoms("CHHHH", turned) + "\nno_reorient\nsymmetry c1", "6-31g")
    assert forces("lambda-ci") == pytest.approx(symmetric, abs=2e-5)
    assert psi4.energy("lambda-ci") == pytest.approx(energy, abs=1e-8)


def test_an_open_shell_that_may_point_anywhere():
    set_up("0 2\nO\nH 1 0.98", "6-31g", cutoff=1.0, tau=1e-5, freeze_core=True)
    symmetric = np.array(psi4.gradient(SD))
    assert symmetric[0, 2] == pytest.approx(0.01422, abs=3e-3)
    set_up("0 2\nO\nH 1 0.98\nsymmetry c1", "6-31g", disp_size=1e-4)
    assert np.array(psi4.gradient(SD)) == pytest.approx(symmetric, abs=5e-5)


def test_a_degenerate_state_keeps_its_jahn_teller_forces():
    """The reference has the threefold axis, and the excited state of the H3 cation has not."""
    corners = [[0, np.cos(angle), np.sin(angle)] for angle in 2 * np.pi / 3 * np.arange(3)]
    set_up("1 1\n" + atoms("HHH", 0.6 * np.array(corners)), "6-31g", cutoff=FULL_CI)
    set_options(num_roots=2, follow_root=1)
    ours = forces("lambda-ci")
    assert np.ptp(ours) > 0.02
    assert ours == pytest.approx(forces("lambda-ci", dertype=0), abs=2e-5)


def test_a_frozen_core_that_parts_degenerate_orbitals_is_refused():
    lopsided = ROUNDED_AMMONIA.replace("0.8138", "0.8139", 1)
    set_up(lopsided, "sto-3g", cutoff=FULL_CI, num_frozen_docc=3)
    with pytest.raises(psi4.ValidationError, match="Freeze or correlate degenerate orbitals"):
        psi4.gradient("lambda-ci")


def test_a_hessian_away_from_a_minimum_has_its_rotations():
    set_up("O\nH 1 1.1\nH 1 1.1 2 110", "sto-3g", cutoff=0, scf_type="pk", fd_project=False)
    unused = {"ref_gradient": psi4.core.Matrix(3, 3)}
    ours = np.array(psi4.hessian("lambda-ci", **unused))
    assert ours == pytest.approx(np.array(psi4.hessian("scf", dertype=0, **unused)), abs=1e-4)


def test_optimisation_keeps_ammonia_symmetric():
    near = "N 0 0 0.15\nH 0 0.94 -0.35\nH 0.8141 -0.47 -0.35\nH -0.8141 -0.47 -0.35"
    molecule = set_up(near, "sto-3g", cutoff=1.5, tau=1e-4, freeze_core=True)
    psi4.optimize(SD)
    distances = np.array(molecule.distance_matrix())
    assert np.ptp(distances[0, 1:]) < 3e-4
    assert np.ptp(distances[[1, 1, 2], [2, 3, 3]]) < 1e-3


def test_the_gradient_of_lambda_fci_comes_with_its_variational_energy():
    set_up("O\nH 1 0.97\nH 1 0.97 2 104", "6-31g", freeze_core=True)
    gradient, wavefunction = psi4.gradient("lambda-fci", return_wfn=True)
    assert lambdaci.result(wavefunction).num_determinants < 10_000  # of 61441
    # DETCI's full CI, by Psi4's finite differences.
    assert np.array(gradient)[:2, 1:] == pytest.approx(
        np.array([[0.0, -0.00161], [0.01418, 0.0008]]), abs=2e-4
    )
    variational = psi4.variable("LAMBDA-FCI VARIATIONAL ENERGY")
    assert psi4.variable("CURRENT ENERGY") == wavefunction.energy() == variational
    assert variational > psi4.variable("LAMBDA-FCI TOTAL ENERGY") + 1e-5
    assert "belong to the variational energy" in output()


def test_the_gradient_in_optimised_orbitals_is_the_slope_of_the_energy():
    def energy(distance):
        set_up(f"F\nH 1 {distance}\nunits bohr", "6-31g", cutoff=2.0, freeze_core=True)
        return psi4.energy("lambda-ci")

    set_options(orbitals="optimized")
    slope = (energy(1.805) - energy(1.795)) / 0.01
    energy(1.8)
    assert forces("lambda-ci") == pytest.approx([abs(slope)] * 2, abs=2e-5)
    with refusal("would lack the response"):
        psi4.hessian("lambda-ci", ref_gradient=psi4.core.Matrix(2, 3))
    set_options(orbitals="natural")
    with refusal("would lack the response"):
        psi4.gradient("lambda-ci")


@pytest.mark.parametrize("pure", [True, False])
def test_operations_keep_the_overlap_of_functions_up_to_f(pure):
    molecule = set_up(atoms("CHHHH", TETRAHEDRON), "cc-pvtz")
    basis = psi4.core.BasisSet.build(molecule, "ORBITAL", "cc-pvtz", puream=pure, quiet=True)
    overlap = np.array(psi4.core.MintsHelper(basis).ao_overlap())
    operations = point_group.operations(basis, 1e-6)
    assert (len(operations), basis.has_puream()) == (24, pure)
    for operation in operations[::5]:
        matrix = operation.on_functions(basis)
        assert np.abs(matrix.T @ overlap @ matrix - overlap).max() < 1e-10


@pytest.mark.parametrize(
    "geometry",
    [WATER, "1 2\nO\nH 1 1.0\nH 1 1.0 2 109", "1 1\nHe\nH 1 0.9\nsymmetry c1"],
    ids=["water", "open-shell ion", "linear ion in C1"],
)
def test_dipole_gradients_are_the_slopes_of_detcis_dipole(geometry):
    molecule = set_up(geometry, "sto-3g", cutoff=FULL_CI, freeze_core=True, scf_type="pk")
    wavefunction = psi4.frequency("lambda-ci", return_wfn=True)[1]
    assert wavefunction.frequency_analysis["IR_intensity"].data.max() > 1
    slopes = np.array(wavefunction.variable("CURRENT DIPOLE GRADIENT"))

    def detci_dipole(method, step):
        moved = molecule.clone()
        moved.reinterpret_coordentry(False)
        moved.fix_orientation(True)
        moved.fix_com(True)
        moved.set_geometry(psi4.core.Matrix.from_array(np.array(molecule.geometry()) + step))
        moved.reset_point_group("c1")
        set_options(opdm=True)
        psi4.oeprop(psi4.energy(method, molecule=moved, return_wfn=True)[1], "DIPOLE", title="X")
        return dipole("X")

    # It stretches, bends, shifts and turns the molecule at once.
    step = 1e-3 * np.cos(np.arange(len(slopes)) ** 2).reshape(-1, 3)
    after, before = (detci(call=detci_dipole, step=sign * step) for sign in (1, -1))
    assert step.ravel() @ slopes == pytest.approx((after - before) / 2, abs=2e-7)
