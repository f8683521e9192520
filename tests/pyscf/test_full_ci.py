"""With a huge Lambda, each ordinary job gives what PySCF's own solver gives."""

import numpy as np
import pytest
from pyscf import fci, lib, mcscf, mrpt, scf

from pylambdaci import InputError, TooLargeError
from pylambdaci.pyscf import Solver
from pyscf_systems import FULL_CI, OXYGEN, WATER, both, mean_field, with_solver


def overlap(first, second):
    return abs(np.vdot(first, second))


@pytest.mark.parametrize(("electrons", "square"), [((2, 2), 2), ((2, 2), 6), ((3, 2), 3.75)])
def test_fix_spin_gives_the_component_of_the_given_ms(electrons, square):
    odd = sum(electrons) % 2
    theirs, ours = both(mcscf.CASCI, mean_field(WATER, charge=odd, spin=odd), 4, electrons)
    ours.fix_spin_(ss=square).run()
    # PySCF's own penalty can stay in the spin of its guess, so the state is picked from all.
    theirs.fcisolver.nroots = 24
    squares = [fci.spin_square(vector, 4, electrons)[0] for vector in theirs.run().ci]
    root = np.isclose(squares, square, atol=1e-6).tolist().index(True)
    theirs.ci = theirs.ci[root]
    assert ours.e_tot == pytest.approx(theirs.e_tot[root], abs=1e-8)
    assert overlap(ours.ci, theirs.ci) == pytest.approx(1, abs=1e-8)
    assert mcscf.spin_square(ours)[0] == pytest.approx(square)
    for name in ("make_rdm1s", "make_rdm2"):
        mine, other = (getattr(c.fcisolver, name)(c.ci, 4, electrons) for c in (ours, theirs))
        np.testing.assert_allclose(mine, other, atol=1e-5)
    mine, other = (c.fcisolver.make_rdm12s(c.ci, 4, electrons)[1] for c in (ours, theirs))
    np.testing.assert_allclose(mine, other, atol=1e-5)


def test_spin_overrides_the_electrons_of_each_spin():
    theirs, ours = both(mcscf.CASCI, mean_field(WATER), 4, 4)
    theirs.fcisolver.spin = ours.fcisolver.spin = 2
    assert ours.run().e_tot == pytest.approx(theirs.run().e_tot, abs=1e-8)
    assert overlap(ours.ci, theirs.ci) == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize(
    ("irrep", "electrons"),
    [("A1g", (4, 4)), ("E2gx", (4, 4)), ("E2gy", (4, 4)), ("A1u", (5, 3)), ("E2ux", (5, 3))],
)
def test_irreps_of_a_linear_molecule(irrep, electrons):
    reference = mean_field(OXYGEN, spin=2, symmetry=True)
    theirs, ours = both(mcscf.CASCI, reference, 6, electrons)
    theirs.fcisolver.wfnsym = ours.fcisolver.wfnsym = irrep
    theirs.fix_spin_(shift=1.0).run()
    assert ours.run().e_tot == pytest.approx(theirs.e_tot, abs=1e-7)
    # Nor may the result rest on the phases of the orbitals.
    flipped = reference.mo_coeff * np.random.default_rng(0).choice([-1, 1], reference.mol.nao)
    assert ours.run(flipped).e_tot == pytest.approx(theirs.e_tot, abs=1e-7)


def test_a_mixture_of_spins_and_of_solvers():
    reference, energies = mean_field("Li 0 0 0; H 0 0 1.6", "sto-3g"), []
    for kinds in ("pp", "ll", "lp"):
        solvers = [
            Solver(reference.mol, lambda_=FULL_CI) if kind == "l" else fci.direct_spin1.FCI()
            for kind in kinds
        ]
        solvers[0].spin, solvers[1].spin = 0, 2
        calculation = mcscf.state_average_mix(mcscf.CASSCF(reference, 2, 2), solvers, [0.5, 0.5])
        energies.append(calculation.run(natorb=True).e_tot)
    assert energies[1:] == pytest.approx(2 * energies[:1], abs=1e-7)


def test_newton_and_the_vector_in_the_checkpoint(tmp_path):
    theirs, ours = both(mcscf.CASSCF, mean_field(WATER), 4, 4)
    ours = ours.newton().run(chk_ci=True, chkfile=str(tmp_path / "chk"))
    assert ours.e_tot == pytest.approx(theirs.newton().run().e_tot, abs=1e-7)
    np.testing.assert_array_equal(lib.chkfile.load(ours.chkfile, "mcscf/ci"), ours.ci)


def test_nevpt2_of_two_roots():
    theirs, ours = both(mcscf.CASCI, mean_field(WATER), 4, 4)
    for calculation in (theirs, ours):
        calculation.fix_spin_(shift=1.0).fcisolver.nroots = 2
        calculation.run()
    for root in (0, 1):
        mine, other = (mrpt.NEVPT(c, root=root).kernel() for c in (ours, theirs))
        assert mine == pytest.approx(other, abs=1e-7)


def test_gradient_of_one_state_of_an_average():
    theirs, ours = both(mcscf.CASSCF, mean_field("Li 0 0 0; H 0 0 1.6", "sto-3g"), 2, 2)
    theirs.fix_spin_(shift=1.0)
    mine, other = (
        c.state_average_([0.5, 0.5]).run(conv_tol=1e-10).nuc_grad_method().kernel(state=1)
        for c in (ours, theirs)
    )
    np.testing.assert_allclose(mine, other, atol=1e-5)


def test_a_state_serves_as_a_dense_vector():
    reference, shape = mean_field(WATER, charge=1, spin=1), (6, (3, 2))
    ours = with_solver(mcscf.CASCI, reference, *shape, lambda_=1.5, num_roots=2).run()
    dense, states = fci.direct_spin1.FCI(), ours.ci
    vectors = [np.asarray(state) for state in states]
    assert np.count_nonzero(vectors[0]) <= states[0].wavefunction.num_determinants < 300
    for name in ("trans_rdm1s", "trans_rdm12"):
        for mine, other in zip(
            getattr(ours.fcisolver, name)(*states, *shape), getattr(dense, name)(*vectors, *shape)
        ):
            np.testing.assert_allclose(mine, other, atol=1e-12)
    large = ours.fcisolver.large_ci(states[1], *shape, 0.01)
    assert len(large) > 2
    assert large == dense.large_ci(vectors[1], *shape, 0.01)


def test_a_dense_vector_that_does_not_fit_is_refused():
    ours = with_solver(mcscf.CASCI, mean_field(WATER, "cc-pvdz"), 23, 8, lambda_=1.0).run()
    ours.fcisolver.max_memory = 1000
    with pytest.raises(TooLargeError, match="all 78,411,025 determinants"):
        mcscf.spin_square(ours.run(natorb=True))
    assert ours.fcisolver.spin_square(ours.ci, 23, 8)[0] == pytest.approx(0, abs=0.01)


def test_options_set_as_attributes_act():
    reference = mean_field(WATER)
    expected = with_solver(mcscf.CASCI, reference, 6, 6, method="lambda+sd-ci", lambda_=2, tau=1e-4)
    ours = with_solver(mcscf.CASCI, reference, 6, 6, lambda_=3.0).run()
    ours.fcisolver.set(method="lambda+sd-ci", lambda_=2, tau=1e-4)
    assert ours.run().e_tot == pytest.approx(expected.run().e_tot, abs=1e-10)
    with pytest.raises(InputError, match="Did you mean 'lambda_'"):
        ours.fcisolver.Lambda = 3


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({"tau": -1}, "TAU is -1"),
        ({"spin": 1}, "4 electrons cannot have 1 more alpha"),
        ({"spin": 2, "multiplicity": 1}, "Multiplicity 1 is impossible"),
        ({"ss_value": 1}, r"Give S\(S\+1\)"),
        ({"follow_root": 1, "nroots": 2}, "state_specific_"),
        ({"wfnsym": 1}, "wfnsym needs orbsym"),
    ],
)
def test_attributes_that_cannot_be_honoured_are_refused(attributes, message):
    ours = with_solver(mcscf.CASCI, mean_field(WATER), 4, 4, lambda_=1.0)
    ours.fcisolver.set(**attributes)
    with pytest.raises(InputError, match=message):
        ours.run()


def test_unrestricted_orbitals_are_refused():
    reference = scf.UHF(mean_field(WATER).mol).run()
    with pytest.raises(InputError, match="UCASCI"):
        with_solver(mcscf.UCASCI, reference, 4, 4, lambda_=1.0).run()
