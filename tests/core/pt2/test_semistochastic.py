"""The screened pass and its sample, against the dense twin's second-order energy."""

import numpy as np
import pytest

import twin
from pylambdaci import solve
from pylambdaci._eigensolver import Roots
from pylambdaci._external import make_generators, make_heat_bath
from pylambdaci._pt2 import (
    SelectionRule,
    batches,
    deterministic_pt2,
    select_and_pt2,
    stochastic,
)
from pylambdaci._runtime import Runtime, Threads
from tuning import tune


@pytest.fixture
def runtime():
    with Threads(2) as threads:
        yield Runtime(threads, 10**9)


def prepared(model, runtime, size, **keywords):
    integrals = model.integrals()
    found = solve(integrals, "lambda+sd-ci", num_dets=size, tau=1e-4, **keywords).wavefunction
    occupation = sum(np.arange(model.size) < count for count in model.electrons)
    bath = make_heat_bath(integrals._packed, occupation, runtime.threads)
    return (
        found,
        (found._space, Roots(found.energies, found.s2, found.vectors), integrals._packed),
        bath,
    )


@pytest.mark.parametrize("sizes", [(7, 3, 3, 1), (8, 3, 2, 2), (8, 4, 4, 4), (6, 3, 0, 1)])
def test_the_screened_pass_and_all_batches_add_up_to_the_exact_correction(sizes, runtime):
    model = twin.random_model(*sizes)
    found, problem, bath = prepared(model, runtime, 4, num_roots=2, multiplicity=0)
    inside = twin.determinants_of(found, model.size)
    _, energies, amplitudes = twin.external_space(model, inside, found.energies, found.vectors)
    psi = make_generators(*problem, bath=bath)
    screened = deterministic_pt2(psi, SelectionRule(True, np.inf, 2e-3), runtime, passing=0.1)[1]
    rest = stochastic.stochastic_pt2(psi, 2e-3, 1e4, 4, range(16), runtime)
    assert np.abs(rest[0]).min() > 1e-6
    assert screened.energy + rest[0] == pytest.approx(energies.sum(axis=1), abs=1e-12)
    assert screened.norm + rest[2] == pytest.approx((amplitudes**2).sum(axis=1), abs=1e-12)


def test_more_than_64_orbitals_and_a_table_that_overflows(runtime):
    found, problem, bath = prepared(twin.random_model(66, 2, 2, 8, spread=2.0), runtime, 3)
    psi = make_generators(*problem, bath=bath)
    exact = deterministic_pt2(make_generators(*problem), SelectionRule(True, np.inf), runtime)[
        1
    ].energy
    screened = deterministic_pt2(psi, SelectionRule(True, np.inf, 1e-2), runtime, passing=0.1)[
        1
    ].energy
    rest = stochastic.stochastic_pt2(psi, 1e-2, 1.0, 2, range(4), runtime)[0]
    assert abs(rest) > 1e-4
    assert screened + rest == pytest.approx(exact, abs=1e-11)
    assert found.num_determinants > 3


def test_a_determinant_with_more_couplings_than_a_partition_expects(runtime):
    model = twin.random_model(20, 3, 3, spread=2.0)
    found = solve(model.integrals(), "lambda+sd-ci", num_dets=1, tau=0.0).wavefunction
    problem = (
        found._space,
        Roots(found.energies, found.s2, found.vectors),
        model.integrals()._packed,
    )
    bath = make_heat_bath(problem[2], 2 * (np.arange(20) < 3), runtime.threads)
    psi = make_generators(*problem, bath=bath)
    division = batches.make_batches(model.irreps, 12, seed=len(found.vectors[0]))
    batch = int(
        np.bitwise_xor.reduce(division.code.reshape(2, -1)[:, :3], axis=None)
    )  # of the leading one
    alone = stochastic.stochastic_pt2(psi, 1e-3, 1e6, 12, range(batch, batch + 1), runtime)
    assert alone[1] > 0
    assert alone == pytest.approx(
        stochastic.stochastic_pt2(psi, 1e-3, 1e9, 12, range(batch, batch + 1), runtime)
    )


@pytest.fixture
def always_sampled(monkeypatch):
    tune(monkeypatch, deterministic_couplings=0)
    tune(monkeypatch, couplings_per_determinant=20)
    tune(monkeypatch, min_sample=5000)
    tune(monkeypatch, pt2_relative_error=0)


@pytest.mark.usefixtures("always_sampled")
@pytest.mark.parametrize("leading", [0, 3000])
def test_the_stated_error_is_the_scatter_over_seeds(runtime, monkeypatch, leading):
    tune(monkeypatch, sparse_sample=0)
    tune(monkeypatch, leading_terms=leading)
    _, problem, bath = prepared(twin.random_model(14, 3, 3, spread=1.0), runtime, 30)
    exact = deterministic_pt2(make_generators(*problem), SelectionRule(True, np.inf), runtime)[
        1
    ].energy[0]
    scores = []
    for other in range(40):
        monkeypatch.setattr(
            stochastic,
            "make_batches",
            lambda irreps, bits, seed, other=other: batches.make_batches(irreps, bits, other),
        )
        energy, error, _ = select_and_pt2(*problem, bath, runtime, best=0, precision=1.0).correction
        scores.append((energy[0] - exact) / error[0])
    assert abs(np.mean(scores)) < 0.5
    assert 0.7 < np.std(scores) < 1.4


@pytest.mark.usefixtures("always_sampled")
def test_the_sample_grows_to_the_precision_whatever_the_threads_and_memory(runtime):
    _, problem, bath = prepared(twin.random_model(14, 3, 3, spread=1.0), runtime, 30)
    rough = select_and_pt2(*problem, bath, runtime, best=0, precision=1.0).correction.error[0]
    outcomes = []
    for count, memory in ((1, 10**9), (7, 3 * 10**6)):
        with Threads(count) as threads:
            outcomes.append(
                select_and_pt2(
                    *problem, bath, Runtime(threads, memory), best=500, precision=0.8 * rough
                )
            )
    first, second = outcomes
    assert 0 < first.correction.error[0] <= 0.8 * rough
    assert np.array(first.correction) == pytest.approx(np.array(second.correction), abs=1e-12)
    assert np.sort(first.candidates.importance) == pytest.approx(
        np.sort(second.candidates.importance)
    )


@pytest.mark.parametrize(
    ("threads", "batch_connections", "table"), [(1, 300_000, 4096), (2, 40, 4096), (7, 1, 8)]
)
@pytest.mark.parametrize("sizes", [(8, 4, 4, 4), (8, 3, 2, 1)])
def test_connections_in_several_scans_and_strings_in_halved_classes(
    sizes, threads, batch_connections, table, runtime, monkeypatch
):
    model = twin.random_model(*sizes)
    found, problem, bath = prepared(model, runtime, 4)
    inside = twin.determinants_of(found, model.size)
    _, energies, _ = twin.external_space(model, inside, found.energies, found.vectors)
    tune(monkeypatch, stored_connections=0, batch_connections=batch_connections)
    tune(monkeypatch, min_coupling_table=table, max_coupling_table=table)
    tune(monkeypatch, max_batch_couplings=2000)
    with Threads(threads) as pool:
        own, psi = Runtime(pool, 10**9), make_generators(*problem, bath=bath)
        screened = deterministic_pt2(psi, SelectionRule(True, np.inf, 1e-4), own, passing=0.5)[1]
        rest = stochastic.stochastic_pt2(psi, 1e-4, 1e5, 1, range(2), own)
    assert screened.energy + rest[0] == pytest.approx(energies.sum(axis=1), abs=1e-12)
