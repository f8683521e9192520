"""Where Lambda-CI is full CI or CISD, it must equal Psi4's own DETCI."""

import numpy as np
import psi4
import pytest

import lambdaci
import pylambdaci
from molecules import (
    FULL_CI,
    METHYL,
    OLD_PSI4,
    SD,
    WATER,
    detci,
    diatomic,
    dipole,
    isolated,
    quadrupole,
    roots,
    set_options,
    set_up,
)

RECTANGLE = "H 0.5 0.7 0\nH -0.5 0.7 0\nH 0.5 -0.7 0\nH -0.5 -0.7 0"
CASES = {
    "closed shell": (WATER, "sto-3g", {}),
    "doublet": (METHYL, "sto-3g", {}),
    "triplet": (
        "0 3\n" + diatomic("O", 1.2),
        "sto-3g",
        {"docc": [3, 0, 0, 0, 0, 2, 1, 1], "socc": [0, 0, 1, 1, 0, 0, 0, 0]},
    ),
    "frozen core": (diatomic("N", 1.5), "sto-3g", {"freeze_core": True}),
    "frozen open shell": (METHYL, "sto-3g", {"num_frozen_docc": 2}),
    "frozen both": (WATER, "6-31g", {"frozen_docc": [1, 0, 0, 0], "frozen_uocc": [2, 0, 0, 2]}),
    "restricted": (
        WATER,
        "6-31g",
        {"restricted_docc": [2, 0, 0, 0], "restricted_uocc": [1, 0, 0, 1], "freeze_core": True},
    ),
    "active": (
        WATER,
        "cc-pvdz",
        {"frozen_docc": [1, 0, 0, 0], "restricted_docc": [1, 0, 0, 0], "active": [3, 0, 2, 2]},
    ),
    "empty beta": ("1 2\n" + diatomic("H", 1.0), "cc-pvdz", {}),
    "lithium": ("0 2\nLi", "cc-pvdz", {"freeze_core": True}),
    "core potential": ("I\nH 1 1.6", "lanl2dz", {"frozen_docc": [1, 0, 0, 0]}),
    "relativistic": (WATER, "sto-3g", {"relativistic": "x2c"}),
    "linear dependence": (diatomic("H", 0.3), "aug-cc-pvdz", {"s_tolerance": 1e-3}),
    **{
        group: (f"{RECTANGLE}\nsymmetry {group}", "6-31g", {})
        for group in ("c1", "ci", "cs", "c2", "c2v", "c2h", "d2", "d2h")
    },
}
# With one correlated electron the SCF is already full CI.
SCF_IS_EXACT = ("empty beta", "lithium")


@pytest.mark.parametrize("case", CASES)
def test_a_huge_lambda_is_full_ci(case):
    geometry, basis, options = CASES[case]
    set_up(geometry, basis, cutoff=FULL_CI, **options)
    ours = psi4.energy("lambda-ci")
    expected = psi4.variable("SCF TOTAL ENERGY") if case in SCF_IS_EXACT else detci()
    assert ours == pytest.approx(expected, abs=1e-8)


def test_triplet_helium():
    set_up("0 3\nHe", "cc-pvdz", cutoff=FULL_CI)
    ours = psi4.energy("lambda-ci")
    set_up("He", "cc-pvdz", detci__s=1)
    assert ours == pytest.approx(detci(), abs=1e-8)


@pytest.mark.parametrize("case", ["closed shell", "frozen core", "frozen both", "c1"])
def test_zero_lambda_and_tau_is_cisd(case):
    geometry, _, options = CASES[case]
    set_up(geometry.replace("1.5", "1.1"), "6-31g", cutoff=0, tau=0, **options)
    assert psi4.energy(SD) == pytest.approx(detci("cisd"), abs=1e-8)


@pytest.mark.parametrize("source", ["field", "charges"])
def test_external_fields(source, request):
    # Current Psi4 places charges only beside Cartesian coordinates.
    water = "O 0 0 0\nH 0 0 0.96\nH 0.93 0 -0.24\nsymmetry c1\nno_com\nno_reorient"
    molecule = set_up(water, "sto-3g", cutoff=FULL_CI, freeze_core=True)
    bare = psi4.energy("lambda-ci")
    keywords = {}
    if source == "field":
        set_options(perturb_h=True, perturb_with="dipole", perturb_dipole=[0.01, 0.02, 0.03])
    elif OLD_PSI4:
        charges = psi4.QMMM()
        charges.extern.addCharge(0.8, 1.0, 2.0, 3.0)
        psi4.core.set_global_option_python("EXTERN", charges.extern)
        request.addfinalizer(lambda: psi4.core.set_global_option_python("EXTERN", None))
    else:
        keywords = {"external_potentials": [[0.8, [2.0, 4.0, 6.0]]]}
    ours = psi4.energy("lambda-ci", **keywords)
    set_options(cutoff=0)
    assert psi4.energy("lambda-ci", **keywords) == pytest.approx(
        psi4.variable("SCF TOTAL ENERGY"), abs=1e-9
    )
    # DETCI leaves out the energy of the nuclei among external charges.
    nuclear = psi4.variable("NUCLEAR REPULSION ENERGY") - molecule.nuclear_repulsion_energy()
    assert ours == pytest.approx(detci(**keywords) + nuclear * (source == "charges"), abs=1e-8)
    assert abs(ours - bare) > 1e-3


@pytest.mark.parametrize(
    ("irrep", "index", "multiplicity"), [("b1", 2, 1), ("A2", 1, 3), ("B2", 3, 3)]
)
def test_other_irreps_and_spins(irrep, index, multiplicity):
    set_up(
        WATER, "sto-3g", cutoff=FULL_CI, root_irrep=irrep, multiplicity=multiplicity, num_roots=2
    )
    psi4.energy("lambda-ci")
    ours = roots(2)
    set_options(multiplicity=0, num_roots=6)
    psi4.energy("lambda-ci")
    any_spin, s2 = np.array(roots(6)), np.array(roots(6, "S2"))
    # Diagonalising outright, DETCI too gives the roots of every spin.
    set_options(detci__reference_sym=index, detci__diag_method="rsp")
    detci()
    theirs = np.array(roots(6, method="CI"))
    assert any_spin == pytest.approx(theirs, abs=1e-8)
    assert ours == pytest.approx(
        theirs[np.isclose(s2 + 1, (multiplicity**2 + 3) / 4)][:2], abs=1e-8
    )


def difference_from_casscf():
    energy, reference = psi4.energy("casscf", return_wfn=True)
    return psi4.energy("lambda-ci", ref_wfn=reference) - energy


def test_casscf_orbitals_as_the_reference():
    set_up(
        WATER,
        "6-31g",
        restricted_docc=[2, 0, 1, 0],
        active=[2, 0, 0, 2],
        cutoff=FULL_CI,
        mcscf_e_convergence=1e-10,
    )
    assert abs(isolated(difference_from_casscf)) < 1e-8


def test_a_reference_from_before_freeze_core_was_set():
    set_up(WATER, "sto-3g", cutoff=FULL_CI, scf_type="pk")
    reference = psi4.energy("scf", return_wfn=True)[1]
    set_options(freeze_core=True)
    assert psi4.energy("lambda-ci", ref_wfn=reference) == pytest.approx(detci(), abs=1e-8)


def test_density_fitting():
    set_up(WATER, "cc-pvdz", cutoff=0, tau=0, freeze_core=True, integrals="df")
    fitted = psi4.energy(SD)
    assert psi4.variable("LAMBDA-CI TOTAL ENERGY") == pytest.approx(
        psi4.variable("SCF TOTAL ENERGY"), abs=1e-9
    )
    assert 1e-6 < abs(fitted - detci("cisd")) < 3e-4


def test_density_fitting_equals_psi4s_in_an_active_space():
    set_up(
        WATER,
        "cc-pvdz",
        restricted_docc=[2, 0, 1, 0],
        active=[2, 0, 0, 2],
        scf_type="df",
        mcscf_type="df",
    )
    set_options(cutoff=FULL_CI, integrals="df", mcscf_e_convergence=1e-10)
    assert abs(isolated(difference_from_casscf)) < 1e-7


def test_more_than_64_orbitals_with_little_memory():
    """The path of Cu2O2: an out-of-core SCF, whose integrals are used again."""
    geometry = "C 0 0 0.667\nC 0 0 -0.667\n" + "\n".join(
        f"H 0 {y} {z}" for y in (0.92, -0.92) for z in (1.23, -1.23)
    )
    set_up(geometry, "aug-cc-pvdz", scf_type="out_of_core", freeze_core=True, cutoff=0.7)
    psi4.core.set_memory_bytes(60_000_000)
    energy, wavefunction = psi4.energy("lambda-ci", return_wfn=True)
    result = lambdaci.result(wavefunction)
    assert result.search.num_orbitals < 64 < len(result.diagnostic.occupations)

    psi4.set_memory("1 GB")
    reference = wavefunction.reference_wavefunction()
    lambdaci.write_fcidump("all.fcidump", ref_wfn=reference)
    whole = pylambdaci.solve("all.fcidump", lambda_=0.7, search="both")
    assert (whole.num_determinants, whole.energy) == (
        result.num_determinants,
        pytest.approx(energy, abs=1e-9),
    )
    set_options(cutoff=0, tau=0)
    # Psi4's own CISD, with PK integrals.
    assert psi4.energy(SD, ref_wfn=reference) == pytest.approx(-78.3313152636, abs=1e-8)


@pytest.mark.parametrize("geometry", [WATER, "1 2\n" + WATER])
def test_properties_of_each_root_and_transition(geometry):
    set_up(geometry, "sto-3g", cutoff=FULL_CI, freeze_core=True, num_roots=2, r_convergence=1e-8)
    if geometry != WATER:
        set_options(multiplicity=0)  # DETCI's second root is a quartet

    def moments(method, title):
        psi4.properties(method, properties=["dipole", "quadrupole", "transition_dipole"])
        own = [[*dipole(f"{title} ROOT {n}"), *quadrupole(f"{title} ROOT {n}")] for n in (0, 1)]
        return own, dipole(f"{title} ROOT 0 -> ROOT 1")

    ours, transition = moments("lambda-ci", "LAMBDA-CI")
    strength = psi4.variable("LAMBDA-CI ROOT 0 -> ROOT 1 OSCILLATOR STRENGTH (LEN)")
    assert list(dipole("CURRENT")) == list(dipole("LAMBDA-CI")) == ours[0][:3]

    theirs, expected = detci(call=moments, title="CI")
    np.testing.assert_allclose(ours, theirs, atol=3e-6)
    assert np.abs(transition) == pytest.approx(np.abs(expected), abs=3e-6)
    gap = np.ptp(roots(2, method="CI"))
    assert strength == pytest.approx(2 / 3 * gap * (expected @ expected), rel=1e-3)


def test_density_matrices_equal_detcis():
    set_up(
        WATER + "\nsymmetry c1", "sto-3g", cutoff=FULL_CI, r_convergence=1e-8, opdm=True, tpdm=True
    )
    wavefunction = psi4.energy("lambda-ci", return_wfn=True)[1]

    def densities(method):
        theirs = psi4.energy(method, return_wfn=True)[1]
        return np.array(theirs.Da()), [
            np.array(theirs.get_tpdm(spins, False)) for spins in ("AA", "AB", "BB")
        ]

    one, two = detci(call=densities)
    np.testing.assert_allclose(wavefunction.Da(), one, atol=1e-6)
    # The orbitals of the two may differ in sign.
    np.testing.assert_allclose(
        np.abs(lambdaci.result(wavefunction).wavefunction.rdm2s()), np.abs(two), atol=1e-6
    )
