"""Kinds of fault that have hit the users of other CI programs."""

import re

import numpy as np
import psi4
import pytest

import lambdaci
import pylambdaci
import twin
from molecules import FULL_CI, METHYL, N2_DOCC, SD, WATER, diatomic, roots, set_options, set_up


def run(method="lambda-ci"):
    wavefunction = psi4.energy(method, return_wfn=True)[1]
    return wavefunction, lambdaci.result(wavefunction)


def dense_spectrum(wavefunction, result, lowest):
    """Diagonalise in our determinants, with integrals that come straight from Psi4."""
    pitzer = np.hstack(
        [a @ c for a, c in zip(wavefunction.aotoso().nph, wavefunction.Ca().nph) if c.size]
    )
    orbitals, mints = (
        psi4.core.Matrix.from_array(pitzer),
        psi4.core.MintsHelper(wavefunction.basisset()),
    )
    one_body = pitzer.T @ (mints.ao_kinetic().np + mints.ao_potential().np) @ pitzer
    model = twin.Model(
        one_body,
        np.array(mints.mo_eri(*[orbitals] * 4)),
        None,
        None,
        0,
        wavefunction.molecule().nuclear_repulsion_energy(),
    )
    return twin.spectrum(model, twin.determinants_of(result.wavefunction, model.size), lowest)[:2]


def test_no_root_of_a_degenerate_pair_is_missed():
    """Against the dense spectra of the eight irreps of D2h together, as `dense_spectrum` gives."""
    set_up(diatomic("N", 1.1) + "\nsymmetry c1", "sto-3g", cutoff=FULL_CI, num_roots=8)
    singlets = np.repeat(
        [-107.654122448, -107.306744735, -107.22315548, -107.20834704, -107.116397544],
        [1, 2, 1, 2, 2],
    )
    triplets = np.repeat([-107.356943002, -107.343458538, -107.279409755], [2, 1, 2])
    assert run()[1].energies == pytest.approx(singlets, abs=1e-8)
    set_options(multiplicity=0)
    assert run()[1].energies == pytest.approx(np.sort([*singlets, *triplets])[:8], abs=1e-8)


@pytest.mark.parametrize(("distance", "multiplicity"), [(2.5, 3), (3.2, 3), (3.2, 0)])
def test_no_root_is_missed_among_many_close_ones(distance, multiplicity):
    """The guess puts the lowest state of dissociated C2 far down its list."""
    set_up(diatomic("C", distance) + "\nsymmetry c1", "sto-3g", cutoff=1, multiplicity=multiplicity)
    wavefunction, result = run()
    energies, s2 = dense_spectrum(wavefunction, result, 12)
    assert result.energy == pytest.approx(energies[(s2 < 4) | (multiplicity == 0)][0], abs=1e-7)


def test_nearly_degenerate_spins_come_out_pure():
    chain = "\n".join(f"H 0 0 {4 * atom}" for atom in range(8))
    set_up(chain, "sto-3g", cutoff=FULL_CI, num_roots=3, docc=[2, 0, 0, 0, 0, 2, 0, 0])
    set_options(fail_on_maxiter=False)  # the SCF of 1.10 oscillates, and full CI needs none
    assert run()[1].s2 == pytest.approx([0] * 3, abs=1e-3)


def test_roots_do_not_depend_on_how_many_are_asked_for():
    set_up(WATER, "6-31g", num_dets=1200)
    energies, s2 = dense_spectrum(*run(), 40)
    for count in (2, 5, 10):
        set_options(num_roots=count)
        assert run()[1].energies == pytest.approx(energies[s2 < 1][:count], abs=1e-8)


def test_an_unconverged_run_sets_no_energy():
    set_up(WATER, "6-31g", num_dets=1200, num_roots=2, lambdaci__maxiter=2)
    with pytest.raises(psi4.ConvergenceError, match="MAXITER"):
        psi4.energy("lambda-ci")
    assert not [
        name for name in psi4.core.variables() if name == "CURRENT ENERGY" or "LAMBDA" in name
    ]


@pytest.mark.parametrize(
    ("geometry", "options", "available"),
    [
        ("0 3\n" + diatomic("H", 0.74), {"cutoff": FULL_CI, "num_roots": 20}, 11),
        (WATER, {"cutoff": 0, "num_roots": 3}, 1),
    ],
)
def test_too_many_roots(geometry, options, available):
    set_up(geometry, "cc-pvdz", **options)
    with pytest.raises(psi4.ValidationError, match=f"only {available} roots.*Lower NUM_ROOTS"):
        psi4.energy("lambda-ci")


def test_no_quintet_among_the_singlets():
    set_up(
        diatomic("C", 2.5),
        "sto-3g",
        docc=[2, 0, 0, 0, 0, 2, 1, 1],
        cutoff=FULL_CI,
        num_roots=6,
        freeze_core=True,
    )
    ours = run()[1]
    lambdaci.write_fcidump("cas")
    integrals = pylambdaci.read_fcidump("cas")
    model = twin.Model(
        integrals.one_body(), integrals.two_body(), None, None, 0, integrals.constant
    )
    energies, s2, _ = twin.spectrum(model, twin.determinants_of(ours.wavefunction, 8))
    assert (s2[energies < ours.energies[-1]] > 5.9).any()
    assert ours.energies == pytest.approx(energies[s2 < 1][:6], abs=1e-8)
    assert ours.s2 == pytest.approx([0] * 6, abs=1e-6)


def test_degenerate_spins_do_not_mix():
    set_up(
        diatomic("H", 20) + "\nsymmetry c1",
        "sto-3g",
        cutoff=FULL_CI,
        multiplicity=0,
        num_roots=2,
        guess="core",
        fail_on_maxiter=False,
    )
    psi4.energy("lambda-ci")
    assert roots(2, "S2") == pytest.approx([0, 2], abs=1e-9)
    assert roots(2) == pytest.approx([2 * -0.46658185] * 2, abs=1e-7)


def test_spin_after_truncation():
    set_up(METHYL, "6-31g", cutoff=1.0, tau=1e-5, r_convergence=1e-8)
    wavefunction, result = run(SD)
    energies, s2 = dense_spectrum(wavefunction, result, 1)
    assert (result.energy, result.s2[0]) == pytest.approx((energies[0], s2[0]), abs=1e-8)
    assert psi4.variable("LAMBDA+SD-CI ROOT 0 S2") > 0.7501
    set_options(spin_complete=True)
    assert run(SD)[1].s2 == pytest.approx([0.75], abs=1e-10)


def test_no_collapse_under_a_tight_tolerance():
    set_up(diatomic("N", 1.1), "sto-3g", cutoff=FULL_CI, r_convergence=1e-16)
    assert run()[1].energy == pytest.approx(-107.654122448, abs=1e-9)


@pytest.mark.parametrize("size", [63, 64, 65, 128, 129])
def test_word_boundaries(size):
    """Two electrons: CISD is full CI, whose matrix is (pr|qs) + h_pr d_qs + d_pr h_qs."""
    basis, total = ("aug-cc-pvqz", 92) if size < 92 else ("aug-cc-pv5z", 160)
    set_up(
        diatomic("H", 0.74), basis, integrals="df", df_basis_scf="cc-pvdz-jkfit", cutoff=0, tau=0
    )
    set_options(num_frozen_uocc=total - size, r_convergence=1e-7)
    wavefunction, result = run(SD)

    orbitals = wavefunction._lambdaci.orbitals
    coefficients = (
        np.hstack(wavefunction.aotoso().nph) @ orbitals.coefficients[:, orbitals.correlated]
    )
    primary, zero = wavefunction.basisset(), psi4.core.BasisSet.zero_ao_basis_set()
    mints, auxiliary = (
        psi4.core.MintsHelper(primary),
        wavefunction.reference_wavefunction().get_basisset("DF_BASIS_SCF"),
    )
    one_body = coefficients.T @ (mints.ao_kinetic().np + mints.ao_potential().np) @ coefficients
    metric = np.linalg.cholesky(np.squeeze(mints.ao_eri(auxiliary, zero, auxiliary, zero)))
    factors = (
        coefficients.T @ np.squeeze(mints.ao_eri(auxiliary, zero, primary, primary)) @ coefficients
    )
    factors = np.tensordot(np.linalg.inv(metric), factors, axes=1)

    amplitudes = np.zeros((size, size))
    amplitudes[tuple(spin[:, 0] for spin in result.wavefunction.determinants())] = (
        result.wavefunction.vectors[0]
    )
    image = (
        one_body @ amplitudes + amplitudes @ one_body + (factors @ amplitudes @ factors).sum(axis=0)
    )
    electronic = result.energy - wavefunction.molecule().nuclear_repulsion_energy()
    assert np.linalg.norm(image - electronic * amplitudes) < 1e-6
    assert result.energy < psi4.variable("SCF TOTAL ENERGY") - 0.03
    assert result.s2 == pytest.approx([0], abs=1e-9)
    np.testing.assert_allclose(result.wavefunction.rdm1(), 2 * amplitudes @ amplitudes, atol=1e-12)
    mixed = result.wavefunction.rdm2s()[1]
    for p in (0, size - 1):
        np.testing.assert_allclose(
            mixed[p], np.einsum("r,qs->qrs", amplitudes[p], amplitudes), atol=1e-12
        )


def test_an_impossible_size_is_refused_with_a_lambda_that_fits():
    set_up(diatomic("N", 1.09768), "cc-pvdz", docc=N2_DOCC, cutoff=100)
    psi4.set_memory("500 MB")
    with pytest.raises(
        psi4.ValidationError, match=r"about 1.\d+e\+11 determinants and .* TB"
    ) as caught:
        psi4.energy("lambda-ci")
    assert (
        3
        < float(re.search(r"LAMBDA (\S+) \(\d+ determinants\) would fit", str(caught.value))[1])
        < 9
    )


def test_a_lower_root_of_mixed_spin_is_not_passed_over_in_silence():
    set_up(diatomic("N", 3.8), "6-31g", docc=N2_DOCC, freeze_core=True, num_dets=25000)
    chosen, wavefunction = psi4.energy("lambda-ci", return_wfn=True)
    set_options(multiplicity=0)
    lowest = psi4.energy("lambda-ci")
    assert chosen - lowest > 0.01
    assert f"A lower root, {lowest:.6f}" in lambdaci.result(wavefunction).warnings[0]
