"""Our solver in the real qiskit-addon-sqd, beside that package's own."""

import numpy as np
import pytest
from pyscf import fci
from qiskit.primitives import BitArray
from qiskit_addon_sqd.fermion import diagonalize_fermionic_hamiltonian, solve_sci_batch

import twin
from pylambdaci import ConvergenceError, InputError
from pylambdaci.sqd import solve_batch

MODEL = twin.random_model(8, 3, 3)
TENSORS = MODEL.one_body, MODEL.two_body


def strings(count, electrons, seed):
    everything = fci.cistring.make_strings(range(8), electrons)
    return np.union1d(np.random.default_rng(seed).permutation(everything)[:count], everything[:1])


@pytest.mark.parametrize(("nelec", "seed"), [((3, 3), 0), ((3, 3), 1), ((4, 2), 1), ((2, 3), 1)])
def test_all_that_is_returned_is_what_the_default_returns(nelec, seed):
    alpha, beta = strings(20, nelec[0], 0), strings(20, nelec[1], seed)
    (theirs,) = solve_sci_batch([(alpha, beta)], *TENSORS, 8, nelec, tol=1e-14, lindep=1e-16)
    (ours,) = solve_batch([(alpha[::-1], beta)], *TENSORS, 8, nelec, r_convergence=1e-8)
    assert ours.energy == pytest.approx(theirs.energy, abs=1e-10)
    for name in ("orbital_occupancies", "rdm1", "rdm2"):
        assert np.allclose(getattr(ours, name), getattr(theirs, name), rtol=0, atol=1e-6), name
    assert abs(np.vdot(ours.sci_state.amplitudes, theirs.sci_state.amplitudes)) == pytest.approx(1)
    assert ours.sci_state.spin_square() == pytest.approx(theirs.sci_state.spin_square(), abs=1e-5)


def test_the_whole_loop_takes_the_same_path():
    samples = np.random.default_rng(0).random((400, 16)) < np.tile(np.linspace(0.1, 0.7, 8), 2)
    histories = []
    for solver in (solve_batch, None):
        histories.append([])
        diagonalize_fermionic_hamiltonian(
            *TENSORS,
            BitArray.from_bool_array(samples),
            samples_per_batch=12,
            norb=8,
            nelec=(3, 3),
            num_batches=2,
            max_iterations=3,
            sci_solver=solver,
            callback=lambda results: histories[-1].extend(result.energy for result in results),
            seed=0,
        )
    assert len(set(histories[0])) == 6
    assert histories[0] == pytest.approx(histories[1], abs=1e-7)


def test_the_spin_is_free_unless_it_is_chosen():
    model = twin.random_model(4, 2, 2, spread=0.0, seed=1)
    energies, s2, _ = twin.spectrum(model, twin.all_determinants(model))
    assert s2[0] > 1
    everything = fci.cistring.make_strings(range(4), 2)
    problem = [(everything, everything)], model.one_body, model.two_body, 4, (2, 2)
    for spin_sq, expected in ((None, energies[0]), (0, energies[s2 < 1][0])):
        (result,) = solve_batch(*problem, spin_sq=spin_sq)
        assert result.energy + model.constant == pytest.approx(expected, abs=1e-9)
    with pytest.raises(InputError, match="only 0 can be chosen"):
        solve_batch(*problem, spin_sq=2)


def test_the_default_solvers_max_cycle_and_tol_act():
    problem = [(strings(20, 3, 0), strings(20, 3, 1))], *TENSORS, 8, np.array([3, 3], np.uint8)
    (theirs,) = solve_sci_batch(*problem[:-1], (3, 3), tol=1e-14, lindep=1e-16)
    (ours,) = solve_batch(*problem, max_cycle=200, tol=1e-16)
    assert np.allclose(ours.rdm1, theirs.rdm1, rtol=0, atol=1e-6)
    large = [(strings(56, 3, 0),) * 2], *problem[1:]
    with pytest.raises(ConvergenceError):
        solve_batch(*large, max_cycle=1)
    with pytest.raises(InputError, match="Keep one"):
        solve_batch(*problem, max_cycle=100, maxiter=50)
