"""With a finite Lambda, CASSCF falls and converges, and what is derived is right or refused."""

import numpy as np
import pytest
from pyscf import fci, lib, mcscf

from pylambdaci import InputError
from pylambdaci.pyscf import Solver
from pyscf_systems import OXYGEN, WATER, energy_from, mean_field, with_solver


def descent(calculation):
    """Run, require convergence, and return the energy of every macro iteration."""
    energies, kind = [], type(calculation)
    calculation.run(callback=lambda names: energies.append(names["e_tot"]))
    assert calculation.converged
    assert type(calculation) is kind
    assert np.diff(energies).max() < 1e-9
    return energies


def test_casscf_keeps_its_determinants_where_a_new_selection_is_worse():
    ours = with_solver(mcscf.CASSCF, mean_field(WATER), 8, 8, lambda_=2.0)
    descent(ours)
    assert ours.e_tot == pytest.approx(-76.041932, abs=2e-6)
    fresh = with_solver(mcscf.CASCI, ours._scf, 8, 8, lambda_=2.0).run(ours.mo_coeff)
    assert fresh.e_tot > ours.e_tot + 1e-3
    assert fresh.run(ours.mo_coeff, ours.ci).e_tot == pytest.approx(ours.e_tot, abs=1e-9)
    with pytest.raises(InputError, match="internal_rotation=True"):
        ours.Gradients().kernel()


def test_casscf_takes_a_new_selection_that_is_better():
    poor = with_solver(mcscf.CASSCF, mean_field(WATER), 6, 6, lambda_=2.0)
    h, constant = poor.get_h1eff()
    two = poor.get_h2eff()
    widened = h + np.diag([0, 0, 0, 1, 1, 1])
    start = poor.fcisolver.approx_kernel(widened, two, 6, 6)[1]
    expected = Solver(lambda_=2.0).kernel(h, two, 6, 6, ecore=constant)[0]
    assert poor.fcisolver.approx_kernel(h, two, 6, 6, start, constant)[0] > expected + 1e-3
    assert poor.fcisolver.kernel(h, two, 6, 6, start, constant)[0] == pytest.approx(expected)


@pytest.mark.parametrize("algorithm", ["newton", "mc2step"])
def test_the_other_algorithms_of_casscf_reach_the_same_energy(algorithm):
    reference = mean_field(OXYGEN, spin=2, symmetry="d2h")
    usual, other = (with_solver(mcscf.CASSCF, reference, 8, 12, lambda_=2.0) for _ in range(2))
    energy = other.newton().kernel()[0] if algorithm == "newton" else other.mc2step()[0]
    assert energy == pytest.approx(descent(usual)[-1], abs=1e-5)


def test_casscf_converges_where_pyscfs_own_steps_climb():
    reference = mean_field("N 0 0 0; N 0 0 1.1", symmetry="d2h")
    ours = with_solver(mcscf.CASSCF, reference, 10, 10, lambda_=2.0).set(max_cycle_macro=20)
    descent(ours)
    assert ours.e_tot < -109.0
    assert energy_from(fci.direct_spin1.FCI(), ours.ci, ours) == pytest.approx(ours.e_tot, abs=1e-9)


@pytest.mark.parametrize("driver", [mcscf.CASCI, mcscf.CASSCF])
@pytest.mark.parametrize("cutoff", [2.0, 1e6])
def test_natural_orbitals_keep_the_wavefunction(driver, cutoff):
    ours = with_solver(driver, mean_field(WATER, "sto-3g"), 6, 8, lambda_=cutoff).run(natorb=True)
    for solver in (ours.fcisolver, fci.direct_spin1.FCI()):
        assert energy_from(solver, ours.ci, ours) == pytest.approx(ours.e_tot, abs=1e-9)
        density = solver.make_rdm1(ours.ci, 6, (4, 4))
        np.testing.assert_allclose(density, np.diag(ours.mo_occ[1:]), atol=1e-7)
    assert (ours.ci.wavefunction.orbitals is None) == (cutoff > 2)


def stretched_water(y):
    return mean_field(f"O 0 0 0; H 0 {y} 0.6; H 0 -0.8 0.6", symmetry=True)


def test_a_gradient_is_refused_unless_the_active_rotations_are_stationary():
    ours = with_solver(mcscf.CASCI, stretched_water(0.9), 5, 6, lambda_=1.5).run()
    with pytest.raises(InputError, match="orbitals='optimized'"):
        ours.Gradients().kernel()


@pytest.mark.parametrize("driver", [mcscf.CASCI, mcscf.CASSCF])
def test_the_cures_give_the_right_gradient(driver):
    keywords = {"orbitals": "optimized"} if driver is mcscf.CASCI else {}
    centre = with_solver(driver, stretched_water(0.9), 5, 6, lambda_=1.5, **keywords)
    if driver is mcscf.CASSCF:
        centre.set(internal_rotation=True, conv_tol=1e-8)
    gradient = centre.run().Gradients().kernel()[1, 1]
    ahead, behind = (centre.as_scanner()(stretched_water(y).mol) for y in (0.901, 0.899))
    assert gradient == pytest.approx((ahead - behind) / 0.002 * lib.param.BOHR, abs=2e-5)


def test_the_gradient_of_one_state_of_an_average_is_refused():
    ours = with_solver(mcscf.CASSCF, mean_field(WATER, "sto-3g"), 4, 4, lambda_=1.2)
    descent(ours.state_average_([0.5, 0.5]).set(internal_rotation=True))
    with pytest.raises(InputError, match="only for full CI"):
        ours.nuc_grad_method().kernel(state=1)
