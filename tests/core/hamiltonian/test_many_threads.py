"""Threads that add to the same vectors and RDMs, and H in single precision."""

import functools
import tracemalloc

import numpy as np
import pytest

import twin
from pylambdaci import solve
from pylambdaci._eigensolver import Budget
from pylambdaci._hamiltonian import Hamiltonian
from pylambdaci._integrals import StoredSource
from pylambdaci._problem import Options, target_sector
from pylambdaci._rdm import averaged_rdms
from pylambdaci._runtime import Runtime, Threads
from tuning import tune


@functools.cache
def problem(electrons):
    model = twin.random_model(8, *electrons)
    wavefunction = solve(model.integrals(), num_dets=700).wavefunction
    dense = twin.hamiltonian(model, twin.determinants_of(wavefunction, model.size))
    return wavefunction._space, model.integrals()._packed, dense


@pytest.mark.parametrize("count", [1, 2, 7])
@pytest.mark.parametrize(("electrons", "spin_flip"), [((3, 3), True), ((4, 2), False)])
def test_products_and_rdms_on_any_number_of_threads(electrons, spin_flip, count, monkeypatch):
    tune(monkeypatch, min_hamiltonian_block=100, min_task_rows=3)
    space, integrals, dense = problem(electrons)
    with Threads(count) as threads:
        runtime = Runtime(threads, 10**9)
        operator = Hamiltonian(space, integrals, runtime, spin_flip=spin_flip)
        operator.store(10**9)
        vectors = np.random.default_rng(1).normal(size=(7, operator.dimension))
        images = operator.expand(operator.times(vectors) + operator.lowest_energy * vectors)
        vectors = operator.expand(vectors)
        rdms = averaged_rdms(space, vectors, integrals, runtime, spin_flip=spin_flip)
    np.testing.assert_allclose(images, vectors @ dense, rtol=0, atol=1e-11)
    energy = np.vdot(rdms.one_body, integrals.one_body) + rdms.two_body @ integrals.two_body
    electronic = dense - integrals.constant * np.eye(len(dense))
    assert energy == pytest.approx(np.vdot(vectors, vectors @ electronic) / 7, rel=1e-12)


def test_no_term_is_lost_where_threads_meet(monkeypatch):
    tune(monkeypatch, min_hamiltonian_block=2000, min_task_rows=50)
    integrals = twin.random_model(9, 4, 4).integrals()
    wavefunction = solve(integrals, lambda_=twin.FULL_CI, r_convergence=0.1).wavefunction
    found = []
    for count in (1, 7):
        with Threads(count) as threads:
            arguments = integrals._packed, Runtime(threads, 10**9)
            operator = Hamiltonian(wavefunction._space, *arguments, spin_flip=False)
            operator.store(10**9)
            vectors = np.random.default_rng(1).normal(size=(8, operator.dimension))
            rdms = averaged_rdms(wavefunction._space, vectors, *arguments, spin_flip=False)
            found.append(np.concatenate([operator.times(vectors).ravel(), rdms.two_body]))
    np.testing.assert_allclose(*found, rtol=0, atol=1e-9)


def test_threads_share_one_rdm(monkeypatch):
    tune(monkeypatch, min_task_rows=3)
    integrals = twin.random_model(60, 2, 2).integrals()
    wavefunction, packed = solve(integrals, num_dets=3000).wavefunction, integrals._packed
    peaks = []
    for count in (1, 1, 4):  # the first loads the kernels
        with Threads(count) as threads:
            tracemalloc.start()
            arguments = wavefunction.vectors, packed, Runtime(threads, 10**9)
            averaged_rdms(wavefunction._space, *arguments, spin_flip=True)
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
    assert peaks[2] < peaks[1] + packed.two_body.nbytes


def test_the_determinants_that_fit_do_not_depend_on_the_threads():
    system, options = StoredSource(twin.random_model(6, 3, 3).integrals()).system, Options()
    sector = target_sector(system, options)
    few, many = (
        Budget(system, sector, options, Runtime(Threads(count), 24 * 10**9)).most_determinants
        for count in (1, 128)
    )
    assert few == many > 50_000_000


def test_single_precision_stores_less_and_recomputes_the_same():
    space, integrals, dense = problem((4, 2))
    with Threads(1) as threads:
        arguments = space, integrals, Runtime(threads, 10**9)
        double = Hamiltonian(*arguments, spin_flip=False)
        single = Hamiltonian(*arguments, spin_flip=False, precision=np.float32)
        vector = np.linalg.eigh(dense)[1][:, 0]
        recomputed = single.times(vector)
        assert single.store(10**9).stored_bytes < 0.7 * double.store(10**9).stored_bytes
        np.testing.assert_allclose(single.times(vector), recomputed, rtol=0, atol=1e-14)
    assert vector @ recomputed + single.lowest_energy == pytest.approx(
        vector @ dense @ vector, abs=1e-7
    )


def test_a_tight_residual_keeps_double_precision(monkeypatch):
    tune(monkeypatch, min_single_precision_size=0)
    model, energies, _, _ = twin.full_ci(7, 3, 2, 1)
    errors = [
        abs(solve(model.integrals(), "lambda-fci", r_convergence=limit).energy - energies[0])
        for limit in (1e-4, 1e-8)
    ]
    assert errors[0] < 1e-6
    assert errors[1] < 1e-11


@pytest.mark.parametrize("room", [30_000, 10**8])
def test_a_kept_pattern_serves_other_integrals(room, monkeypatch):
    tune(monkeypatch, max_pattern_bytes=room, min_task_rows=20)
    wavefunction = solve(twin.random_model(8, 3, 3).integrals(), num_dets=700).wavefunction
    determinants, vector = twin.determinants_of(wavefunction, 8), wavefunction.vectors
    with Threads(2) as threads:
        for seed in (1, 2, 3):  # the pattern is searched, recorded, and read
            model = twin.random_model(8, 3, 3, seed=seed)
            arguments = wavefunction._space, model.integrals()._packed, Runtime(threads, 10**9)
            operator = Hamiltonian(*arguments, spin_flip=True)
            image = operator.expand(operator.times(operator.contract(vector)))
            expected = vector @ twin.hamiltonian(model, determinants)
            assert image + operator.lowest_energy * vector == pytest.approx(expected, abs=1e-11)
