"""H and the RDMs among CSFs, stored and direct, against the dense twin."""

import functools

import numpy as np
import pytest

import twin
from pylambdaci import TooLargeError, solve
from pylambdaci._csf_hamiltonian import DirectCsfHamiltonian, StoredCsfHamiltonian, csf_rdms
from pylambdaci._determinants import Listing, make_space, spin_completed, words_from_orbitals
from pylambdaci._eigensolver import CsfSolver
from pylambdaci._hamiltonian import Hamiltonian
from pylambdaci._integrals import StoredSource
from pylambdaci._problem import Options, target_sector
from pylambdaci._runtime import Runtime, Threads, loops
from tuning import tune

# (orbitals, alpha, beta, irreps), from a singlet to a quintet. The last has two words to a string.
SIZES = [(8, 3, 3, 1), (8, 4, 4, 2), (8, 4, 3, 1), (8, 4, 2, 4), (8, 5, 2, 1), (8, 5, 1, 2)]
SIZES += [(6, 1, 0, 1), (6, 1, 1, 1), (6, 5, 5, 1), (66, 2, 1, 8)]


@pytest.fixture(autouse=True)
def threads_for_any_work(monkeypatch):
    monkeypatch.setattr(loops, "_WORTH_A_THREAD", 1)
    monkeypatch.setattr(loops, "_SPAN", 40)


@functools.cache
def problem(sizes, make=twin.random_model):
    model = make(*sizes, spread=0.02 if sizes[0] > 64 else 0.3)
    integrals = model.integrals(fourfold=make is twin.fourfold_model)
    wavefunction = solve(integrals, num_dets=200, spin_complete=True).wavefunction
    determinants = twin.determinants_of(wavefunction, model.size)
    return (
        wavefunction._space,
        integrals._packed,
        determinants,
        twin.hamiltonian(model, determinants),
    )


def check_product(kind, sizes, threads, count, make=twin.random_model):
    space, integrals, _, dense = problem(sizes, make)
    with Threads(threads) as pool:
        operator = kind(space, integrals, Runtime(pool, 10**9), spin_flip=sizes[1] == sizes[2])
        operator.store(10**9)
        vectors = np.random.default_rng(1).normal(size=(count, operator.dimension))
        images = operator.expand(operator.times(vectors) + operator.lowest_energy * vectors)
        np.testing.assert_allclose(images, operator.expand(vectors) @ dense, rtol=0, atol=1e-11)
        chosen, block = operator.principal_block(min(7, operator.dimension))
        units = operator.expand(np.eye(operator.dimension)[chosen])
    expected = units @ dense @ units.T - operator.lowest_energy * np.eye(len(chosen))
    np.testing.assert_allclose(block, expected, rtol=0, atol=1e-11)


@pytest.mark.parametrize("kind", [DirectCsfHamiltonian, StoredCsfHamiltonian])
@pytest.mark.parametrize("sizes", SIZES)
def test_products_in_every_spin(kind, sizes):
    check_product(kind, sizes, 1, 1)


@pytest.mark.parametrize("kind", [DirectCsfHamiltonian, StoredCsfHamiltonian])
@pytest.mark.parametrize(("threads", "count"), [(1, 3), (2, 2), (7, 1), (7, 6)])
def test_products_on_any_number_of_threads_and_vectors(kind, threads, count, monkeypatch):
    tune(monkeypatch, min_residue_pass=100, min_hamiltonian_block=100, min_task_rows=3)
    check_product(kind, (8, 3, 3, 1), threads, count)
    check_product(kind, (8, 4, 2, 4), threads, count)


@pytest.mark.parametrize("sizes", [(7, 3, 3, 1), (7, 4, 2, 2)])
def test_products_with_fourfold_integrals(sizes):
    check_product(DirectCsfHamiltonian, sizes, 2, 1, twin.fourfold_model)


@pytest.mark.parametrize("electrons", [(6, 6), (7, 5)])
def test_twelve_open_shells(electrons):
    """The tables then have several tiles. The determinants' own H is checked against the twin."""
    integrals = twin.random_model(12, *electrons).integrals()._packed
    alpha = np.tile(np.arange(electrons[0]), (5, 1))
    beta = np.tile(np.arange(electrons[0], 12), (5, 1))
    beta[1, 0], beta[2, :2], beta[3, 1], alpha[4, 0] = 0, (1, 3), 2, 11
    listing = Listing.of_pairs(*(words_from_orbitals(own, 12) for own in (alpha, beta)))
    space = make_space([listing], 12, electrons)
    space = spin_completed(space, space.configurations)
    with Threads(7) as threads:
        arguments = space, integrals, Runtime(threads, 10**9)
        direct = DirectCsfHamiltonian(*arguments, spin_flip=electrons[0] == electrons[1])
        plain = Hamiltonian(*arguments, spin_flip=False, lowest_energy=direct.lowest_energy)
        vectors = np.random.default_rng(2).normal(size=(40, direct.dimension))
        expected = plain.times(direct.expand(vectors))
        np.testing.assert_allclose(direct.expand(direct.times(vectors)), expected, atol=1e-11)


def test_no_term_is_lost_where_threads_meet():
    integrals = twin.random_model(9, 4, 4).integrals()
    space = solve(integrals, lambda_=twin.FULL_CI, r_convergence=0.1).wavefunction._space
    images = []
    for count in (1, 7):
        with Threads(count) as threads:
            arguments = space, integrals._packed, Runtime(threads, 10**9)
            operator = DirectCsfHamiltonian(*arguments, spin_flip=True)
            images.append(
                operator.times(np.random.default_rng(1).normal(size=(80, operator.dimension)))
            )
    np.testing.assert_allclose(*images, rtol=0, atol=1e-9)


@pytest.mark.parametrize(("threads", "count"), [(1, 1), (2, 2), (7, 5)])
@pytest.mark.parametrize("sizes", [(8, 3, 3, 1), (8, 4, 3, 1), (8, 4, 2, 4), (7, 5, 2, 1)])
def test_rdms(sizes, threads, count):
    space, integrals, determinants, _ = problem(sizes, twin.fourfold_model)
    size, spin_flip = sizes[0], sizes[1] == sizes[2]
    with Threads(threads) as pool:
        runtime = Runtime(pool, 10**9)
        operator = DirectCsfHamiltonian(space, integrals, runtime, spin_flip=spin_flip)
        vectors = operator.expand(np.random.default_rng(3).normal(size=(count, operator.dimension)))
        rdms = csf_rdms(space, vectors, integrals, runtime, spin_flip=spin_flip)
    ones, twos = zip(*(twin.densities(size, determinants, vector, vector) for vector in vectors))
    one = np.einsum("apaq->pq", np.mean(ones, axis=0).reshape([2, size] * 2))
    two = np.einsum("apaqbrbs->pqrs", np.mean(twos, axis=0).reshape([2, size] * 4))
    np.testing.assert_allclose(rdms.one_body, one, rtol=0, atol=1e-10)
    np.testing.assert_allclose(2 * rdms.dense(), two, rtol=0, atol=1e-10)


def test_rdms_of_mixed_spin_are_left_to_the_determinants():
    space, integrals, *_ = problem((8, 4, 3, 1))
    vector = np.random.default_rng(4).normal(size=(1, len(space)))
    with Threads(1) as threads:
        assert csf_rdms(space, vector, integrals, Runtime(threads, 10**9), spin_flip=False) is None


@pytest.mark.parametrize(
    ("memory", "expected"), [(10**9, StoredCsfHamiltonian), (45 * 10**6, DirectCsfHamiltonian)]
)
def test_a_matrix_that_does_not_fit_is_applied_directly(memory, expected):
    integrals = twin.random_model(10, 4, 4).integrals()
    exact = solve(integrals, lambda_=twin.FULL_CI, r_convergence=1e-6)
    space, options = exact.wavefunction._space, Options()
    sector = target_sector(StoredSource(integrals).system, options)
    with Threads(2) as threads:
        solver = CsfSolver(integrals._packed, sector, options, Runtime(threads, memory))
        assert type(solver._prepared(space, 1, np.float64)[0]) is expected
        assert solver.lowest(space, 1, tolerance=1e-6).energies == pytest.approx(
            exact.energies, abs=1e-9
        )
        with pytest.raises(TooLargeError, match="Give at least"):
            DirectCsfHamiltonian(
                space.union(),  # a copy, whose layout has not been kept
                integrals._packed,
                Runtime(threads, 10**6),
                spin_flip=True,
            )


def test_lambda_fci_is_the_same_with_the_direct_product(monkeypatch):
    integrals = twin.random_model(16, 4, 3, 2, spread=1.0).integrals()
    stored = solve(integrals, "lambda-fci", accuracy=3e-3, num_roots=2, threads=1)
    tune(monkeypatch, min_stored_bytes=10**15)
    direct = solve(integrals, "lambda-fci", accuracy=3e-3, num_roots=2, threads=1)
    assert direct.num_determinants == stored.num_determinants
    assert direct.energies == pytest.approx(stored.energies, abs=1e-9)
