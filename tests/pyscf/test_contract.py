"""What PySCF's own solver promises: the irrep of ci0, restarts, negative Ms, NumPy scalars."""

import inspect

import numpy as np
import pytest
from pyscf import fci, mcscf, solvent
from pyscf.mcscf import mc1step

from pylambdaci import InputError
from pylambdaci.pyscf import Solver
from pyscf_systems import FULL_CI, OXYGEN, WATER, both, energy_from, mean_field, with_solver

HYDROXYL = "O 0 0 0; H 0 0 0.97"


@pytest.mark.parametrize("form", [lambda ci: ci, np.asarray, lambda ci: [np.ravel(ci)]])
@pytest.mark.parametrize(
    ("atom", "spin", "shape", "irrep"),
    [(WATER, 0, (4, 4), "B1"), (OXYGEN, 2, (6, (4, 4)), "E2gx"), (OXYGEN, 2, (6, (3, 5)), "E2uy")],
)
def test_the_irrep_is_that_of_ci0(atom, spin, shape, irrep, form):
    reference = mean_field(atom, "sto-3g", spin=spin, symmetry=True)
    theirs, first = both(mcscf.CASCI, reference, *shape)
    theirs.wfnsym = first.wfnsym = irrep
    expected = theirs.fix_spin_(shift=1.0).run().e_tot
    for ci0 in (first.run().ci, theirs.ci):
        ours = with_solver(mcscf.CASCI, reference, *shape, lambda_=FULL_CI)
        assert ours.run(reference.mo_coeff, form(ci0)).e_tot == pytest.approx(expected, abs=1e-7)


RESTARTS = {
    "singlet": ({}, 6, lambda casscf: casscf),
    "excited irrep": ({"symmetry": True}, 6, lambda casscf: casscf),
    "average": ({}, 6, lambda casscf: casscf.state_average_([0.5, 0.5])),
    "more beta": ({"charge": 1, "spin": -1}, 5, lambda casscf: casscf),
    "triplet with Ms = 0": ({}, 6, lambda casscf: casscf.fix_spin_(ss=2)),
}


@pytest.mark.parametrize("case", RESTARTS)
def test_a_restart_from_the_chkfile_goes_on_in_the_same_determinants(case, tmp_path):
    keywords, electrons, prepare = RESTARTS[case]
    reference = mean_field(WATER, **keywords)
    first, second = (
        prepare(with_solver(mcscf.CASSCF, reference, 6, electrons, lambda_=2.0)) for _ in range(2)
    )
    if case == "excited irrep":
        first.wfnsym = "B1"
    first.run(chkfile=str(tmp_path / "chk"), chk_ci=True, max_cycle_macro=2)
    second.update_from_chk(first.chkfile).run(max_cycle_macro=0)
    assert second.e_tot == pytest.approx(first.e_tot, abs=1e-8)


def test_a_dense_vector_of_full_ci_does_not_override_lambda(caplog):
    reference = mean_field(WATER)
    ours = with_solver(mcscf.CASCI, reference, 6, 6, lambda_=2.0)
    expected = ours.run().e_tot
    ours.run(reference.mo_coeff, mcscf.CASCI(reference, 6, 6).run().ci)
    assert ours.e_tot == pytest.approx(expected, abs=1e-10)
    assert "selected afresh" in caplog.text


def test_one_determinant_as_ci0_is_only_a_guess(caplog):
    ours = with_solver(mcscf.CASCI, mean_field(WATER), 6, 6, lambda_=2.0, num_roots=2)
    expected, guess = ours.run().e_tot, np.zeros((20, 20))
    guess[0, 0] = 1
    assert ours.run(ours.mo_coeff, guess).e_tot == pytest.approx(expected, abs=1e-10)
    assert not caplog.text


@pytest.mark.parametrize("keywords", [{}, {"multiplicity": 2}, {"orbitals": "natural"}])
def test_more_beta_than_alpha_electrons(keywords):
    reference, shape = mean_field(WATER, charge=1, spin=-1), (6, (2, 3))
    ours = with_solver(mcscf.CASCI, reference, 6, 5, lambda_=1.5, num_roots=2, **keywords).run()
    mirror = with_solver(mcscf.CASCI, reference, 6, (3, 2), lambda_=1.5, num_roots=2, **keywords)
    assert ours.e_tot == pytest.approx(mirror.run().e_tot, abs=1e-10)
    dense, states = fci.direct_spin1.FCI(), ours.ci
    vectors = [np.asarray(state) for state in states]
    assert vectors[0].shape == (15, 20)
    assert energy_from(dense, vectors[1], ours) == pytest.approx(ours.e_tot[1], abs=1e-9)
    for name in ("make_rdm1s", "make_rdm12s", "trans_rdm1s", "trans_rdm12", "trans_rdm12s"):
        count = 2 if name.startswith("trans") else 1
        mine = getattr(ours.fcisolver, name)(*states[:count], *shape)
        for part, expected in zip(mine, getattr(dense, name)(*vectors[:count], *shape)):
            np.testing.assert_allclose(part, expected, atol=1e-10, err_msg=name)
    large = ours.fcisolver.large_ci(states[1], *shape, 0.01)
    assert large == dense.large_ci(vectors[1], *shape, 0.01)
    spin = ours.fcisolver.spin_square(states[0], *shape)
    assert spin == pytest.approx(dense.spin_square(vectors[0], *shape))


def test_a_higher_spin_with_negative_ms():
    theirs, ours = both(mcscf.CASCI, mean_field(HYDROXYL, spin=-1), 5, (2, 3))
    ours.fix_spin_(ss=3.75).run()
    theirs.nelecas = 1, 4
    assert ours.e_tot == pytest.approx(theirs.run().e_tot, abs=1e-8)
    assert fci.spin_square(np.asarray(ours.ci), 5, (2, 3))[0] == pytest.approx(3.75)
    expected = fci.direct_spin1.make_rdm1s(np.asarray(ours.ci), 5, (2, 3))
    np.testing.assert_allclose(ours.fcisolver.make_rdm1s(ours.ci, 5, (2, 3)), expected, atol=1e-8)


def test_newton_with_more_beta_electrons():
    up, down = (
        with_solver(mcscf.CASSCF, mean_field(WATER, charge=1, spin=spin), 4, 5, lambda_=1.2)
        for spin in (1, -1)
    )
    assert down.newton().run().e_tot == pytest.approx(up.newton().run().e_tot, abs=1e-6)


def test_numpy_scalars_go_in_and_come_out():
    theirs, ours = both(mcscf.CASCI, mean_field(WATER), 4, 4)
    assert solvent.PCM(ours).run().e_tot == pytest.approx(solvent.PCM(theirs).run().e_tot, abs=1e-6)
    (h, constant), eri = theirs.get_h1eff(), theirs.get_h2eff()
    solver = Solver(lambda_=np.float32(1e6), num_roots=np.int64(1), threads=np.int32(1))
    electrons = np.array([1, 2], dtype=np.uint8)
    energy, state = solver.kernel(h, eri, np.int8(4), electrons, ecore=constant)
    expected = fci.direct_spin1.kernel(h, eri, 4, (1, 2), ecore=constant)[0]
    assert energy.max() == pytest.approx(expected, abs=1e-9)
    assert solver.spin_square(state, 4, electrons)[0].round(6) == 0.75


@pytest.mark.parametrize(
    ("keywords", "roots"),
    [
        ({"lambda_": FULL_CI, "multiplicity": 0}, [0, 1, 2, 3]),
        ({"lambda_": FULL_CI}, [0, 2, 3]),
        ({"method": "lambda-fci"}, [0, 2, 3]),
    ],
)
def test_more_roots_than_exist_gives_all_of_them(keywords, roots, caplog):
    reference = mean_field("H 0 0 0; H 0 0 0.74")
    theirs, ours = (
        mcscf.CASCI(reference, 2, 2),
        with_solver(mcscf.CASCI, reference, 2, 2, **keywords),
    )
    theirs.fcisolver.nroots = ours.fcisolver.nroots = 6
    assert ours.run().e_tot == pytest.approx(theirs.run().e_tot[roots], abs=1e-9)
    assert len(ours.ci) == len(roots)
    assert f"only {len(roots)} roots" in caplog.text


def test_an_average_over_more_roots_than_exist_is_refused():
    ours = with_solver(mcscf.CASSCF, mean_field("H 0 0 0; H 0 0 0.74"), 2, 2, lambda_=FULL_CI)
    with pytest.raises(InputError, match="only 3 roots"):
        ours.state_average_([0.25] * 4).run()


@pytest.mark.parametrize("exception", [RuntimeError, KeyboardInterrupt])
def test_an_exception_leaves_the_casscf_object_as_it_was(exception):
    def stop(_):
        raise exception

    reference = mean_field(WATER, "sto-3g")
    ours = with_solver(mcscf.CASSCF, reference, 4, 4, lambda_=1.2)
    kind = type(ours)
    with pytest.raises(exception):
        ours.kernel(callback=stop)
    assert type(ours) is kind
    theirs = mcscf.CASSCF(reference, 4, 4)
    ours.fcisolver = fci.direct_spin1.FCI(reference.mol)
    assert ours.run().e_tot == pytest.approx(theirs.run().e_tot, abs=1e-7)


@pytest.mark.parametrize(
    ("name", "job"),
    [
        ("pyscf.mcscf.mc2step.kernel", lambda casci: casci.run()),
        ("pyscf.mcscf.casci.cas_natorb", lambda casci: casci.run()),
        ("pyscf.grad.casscf.grad_elec", lambda casci: casci.Gradients().kernel()),
        ("pyscf.grad.lagrange.Gradients", lambda casci: np.asarray(casci.ci)),
    ],
)
def test_a_guard_refuses_if_pyscf_has_renamed_what_it_looks_for(name, job, monkeypatch):
    ours = with_solver(mcscf.CASCI, mean_field(WATER, "sto-3g"), 4, 4, lambda_=1.2).run()
    monkeypatch.delattr(name)
    with pytest.raises(InputError, match=f"cannot tell .* no function {name}"):
        job(ours)


def test_a_guard_refuses_without_a_call_stack(monkeypatch):
    ours = with_solver(mcscf.CASSCF, mean_field(WATER, "sto-3g"), 4, 4, lambda_=1.2)
    monkeypatch.setattr(inspect, "currentframe", lambda: None)
    with pytest.raises(InputError, match="does not show its call stack"):
        mc1step.kernel(ours, ours.mo_coeff)
