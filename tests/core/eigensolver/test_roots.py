"""The Hamiltonian, the solver and the choice of spin, against dense diagonalisation."""

import numpy as np
import pytest

import twin
from pylambdaci import ConvergenceError, InputError, Integrals, solve
from pylambdaci._hamiltonian import Hamiltonian
from pylambdaci._runtime.runtime import Runtime
from pylambdaci._runtime.threads import Threads
from tuning import tune


@pytest.mark.parametrize("sizes", twin.AWKWARD_SIZES, ids=str)
def test_full_ci_of_any_spin(sizes):
    model, energies, s2, _ = twin.full_ci(*sizes)
    count = min(4, len(energies))
    result = solve(
        model.integrals(), lambda_=np.inf, multiplicity=0, num_roots=count, r_convergence=1e-7
    )
    assert result.num_determinants == len(energies)
    assert result.energies == pytest.approx(energies[:count], abs=1e-10)
    assert result.s2 == pytest.approx(s2[:count], abs=1e-8)


@pytest.mark.parametrize("sizes", twin.AWKWARD_SIZES, ids=str)
def test_full_ci_keeps_to_the_wanted_spin(sizes):
    model, energies, s2, _ = twin.full_ci(*sizes)
    spin = (sizes[1] - sizes[2]) / 2
    expected = energies[np.abs(s2 - spin * (spin + 1)) < 1e-6][:7]
    result = solve(model.integrals(), lambda_=twin.FULL_CI, num_roots=len(expected))
    assert result.energies == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("stored", [0, 100_000, 10**9])
@pytest.mark.parametrize("sizes", [(8, 3, 3, 1), (8, 4, 2, 1), (8, 4, 4, 2)], ids=str)
def test_product_with_the_hamiltonian_however_much_is_stored(sizes, stored, monkeypatch):
    tune(monkeypatch, min_hamiltonian_block=500, min_task_rows=20)
    model = twin.random_model(*sizes)
    integrals = model.integrals()
    wavefunction = solve(integrals, num_dets=700).wavefunction
    dense = twin.hamiltonian(model, twin.determinants_of(wavefunction, model.size))
    with Threads(2) as threads:
        for spin_flip in {False, sizes[1] == sizes[2]}:
            runtime = Runtime(threads, 10**9)
            operator = Hamiltonian(
                wavefunction._space, integrals._packed, runtime, spin_flip=spin_flip
            )
            plan = operator.store(stored)
            assert (plan.stored_elements == 0) == (stored == 0)
            assert (plan.stored_elements == sum(plan.elements_by_rank)) == (stored == 10**9)
            vectors = np.random.default_rng(1).normal(size=(5, operator.dimension))
            images = np.empty_like(vectors)
            operator.apply(vectors, images)
            images += operator.lowest_energy * vectors
            assert operator.expand(images) == pytest.approx(
                operator.expand(vectors) @ dense, abs=1e-11
            )


@pytest.mark.parametrize("seed", range(8))
def test_a_dense_block_that_would_part_mirror_images(seed):
    model = twin.random_model(10, 3, 3, seed=seed)
    result = solve(model.integrals(), num_dets=450, multiplicity=0)
    expected = twin.spectrum(model, twin.determinants_of(result.wavefunction, 10), 1)[0]
    assert result.energies == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("count", [1, 2, 3, 10, 150])
def test_tiny_spaces_with_one_root_and_with_all(count):
    model = twin.random_model(6, 3, 2)
    everything = solve(model.integrals(), num_dets=count, multiplicity=0, num_roots=count)
    energies, s2, _ = twin.spectrum(model, twin.determinants_of(everything.wavefunction, 6))
    assert everything.energies == pytest.approx(energies, abs=1e-11)
    assert everything.s2 == pytest.approx(s2, abs=1e-8)
    assert solve(model.integrals(), num_dets=count, multiplicity=0).energy == pytest.approx(
        energies[0], abs=1e-11
    )


def test_smoothing_damps_the_couplings_by_the_papers_function():
    model, start, stop = twin.random_model(8, 3, 3), 1.5, 6.0
    result = solve(model.integrals(), lambda_=stop, smooth_lambda=start, r_convergence=1e-7)
    assert result.num_determinants > 700
    matrix = twin.hamiltonian(model, twin.determinants_of(result.wavefunction, 8))
    energies = np.diag(matrix).copy()
    t = (stop - (energies - energies.min())) / (stop - start)
    damping = np.where(t > 1, 1, 6 * t**5 - 15 * t**4 + 10 * t**3)
    matrix *= np.outer(damping, damping)
    np.fill_diagonal(matrix, energies)
    assert result.energy == pytest.approx(np.linalg.eigvalsh(matrix)[0], abs=1e-10)


@pytest.mark.parametrize("electrons", [(3, 3), (3, 2)])
def test_spin_completion_adds_exactly_the_partners(electrons):
    model = twin.random_model(7, *electrons, spread=0.1)
    plain = solve(model.integrals(), num_dets=60)
    pure = solve(model.integrals(), num_dets=60, spin_complete=True, num_roots=2)

    def configuration(determinant):
        return sorted(orbital % 7 for orbital in twin.orbitals_of(determinant))

    wanted = [configuration(d) for d in twin.determinants_of(plain.wavefunction, 7)]
    expected = {d for d in twin.all_determinants(model) if configuration(d) in wanted}
    assert set(twin.determinants_of(pure.wavefunction, 7)) == expected
    spin = (electrons[0] - electrons[1]) / 2
    assert abs(plain.s2[0] - spin * (spin + 1)) > 1e-5
    assert pure.s2 == pytest.approx(spin * (spin + 1), abs=1e-9)


def test_a_space_without_the_wanted_spin_gives_its_lowest_root_and_says_so():
    # Three distant sites with strong exchange: each lowest determinant is 1/3 quartet, 2/3 doublet.
    # Six sites in two such groups leave <S^2> = 3, midway between a singlet and a quintet.
    two_body = np.zeros((6,) * 4)
    for p in range(6):
        two_body[p, p, p, p] = 1.0
        for q in range(6):
            if p != q and p // 3 == q // 3:
                two_body[p, q, p, q] = two_body[p, q, q, p] = 0.05
    result = solve(Integrals(np.zeros((6, 6)), two_body, 6), lambda_=0.0)
    assert (result.num_determinants, result.energy) == (2, pytest.approx(-0.3))
    assert result.s2 == pytest.approx([3.0])
    assert "no root of multiplicity 1" in result.warnings[-1]


def test_too_many_roots_are_counted():
    with pytest.raises(InputError, match=r"only 3 roots of multiplicity 1.*Lower NUM_ROOTS"):
        solve(twin.random_model(2, 1, 1).integrals(), lambda_=twin.FULL_CI, num_roots=4)


def test_an_unconverged_root_is_an_error():
    with pytest.raises(ConvergenceError, match="Raise MAXITER") as caught:
        solve(twin.random_model(7, 3, 2).integrals(), lambda_=twin.FULL_CI, maxiter=2)
    assert caught.value.iterations == 2


def test_a_hopeless_tolerance_does_not_collapse():
    model, energies, _, _ = twin.full_ci(7, 3, 2, 1)
    result = solve(model.integrals(), lambda_=twin.FULL_CI, r_convergence=1e-16, multiplicity=0)
    assert result.energy == pytest.approx(energies[0], abs=1e-12)
    assert "R_CONVERGENCE" in result.warnings[0]
