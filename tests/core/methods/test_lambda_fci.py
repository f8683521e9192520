"""lambda-fci, against the dense twin and against exact solutions of larger spaces."""

import functools
import json
import logging
import re

import numpy as np
import pytest

import twin
from commands import run
from pylambdaci import (
    ConvergenceError,
    InputError,
    Integrals,
    load_wavefunction,
    solve,
    write_fcidump,
)
from pylambdaci._extrapolation import rounds as series
from pylambdaci._full_ci import history
from pylambdaci.plots import save_all
from tuning import tune

FCI = "lambda-fci"


@functools.cache
def solved_exactly(*sizes, num_roots=1, **keywords):
    """Lambda-CI with a huge cutoff, which other tests hold to the twin and to DETCI."""
    model = twin.random_model(*sizes, spread=1.0)
    return model, solve(
        model.integrals(), lambda_=twin.FULL_CI, num_roots=num_roots, **keywords
    ).energies


@pytest.fixture
def small_trials(monkeypatch):
    tune(monkeypatch, trial_size=400, start_sizes=(30,))


pytestmark = pytest.mark.usefixtures("small_trials")


@pytest.mark.parametrize("orbitals", [None, "reference", "natural"])
@pytest.mark.parametrize(("sizes", "num_roots"), [((10, 4, 4, 1), 1), ((11, 4, 3, 2), 2)])
def test_the_estimate_keeps_the_promise_and_the_wavefunction_fits_its_orbitals(
    sizes, num_roots, orbitals
):
    model, exact = solved_exactly(*sizes, num_roots=num_roots)
    result = solve(model.integrals(), FCI, accuracy=2e-5, num_roots=num_roots, orbitals=orbitals)
    assert (np.abs(result.energies - exact) <= result.uncertainties).all()
    assert result.uncertainties.max() <= 2e-5 < (result.wavefunction.energies - exact).max()
    assert (result.orbitals is None) == (orbitals == "reference")
    turned = twin.in_orbitals(model, result.orbitals).integrals()
    for root, energy in enumerate(result.wavefunction.energies):
        rebuilt = twin.energy_from_densities(turned, result.wavefunction, root)
        assert rebuilt == pytest.approx(energy, abs=1e-9)


def test_the_lowest_roots_of_any_spin():
    model, exact = solved_exactly(9, 3, 3, 1, num_roots=3, multiplicity=0)
    result = solve(model.integrals(), FCI, accuracy=1e-4, num_roots=3, multiplicity=0)
    assert result.energies == pytest.approx(exact, abs=1e-4)
    assert sorted(set(result.s2.round(4))) == [0, 2]


def test_a_state_that_starts_higher_and_ends_lower_is_found(monkeypatch):
    tune(monkeypatch, trial_size=4, start_sizes=(2,))
    # One electron, in two sets of orbitals that do not couple. The second gains more from afar.
    size = 40
    one_body = np.diag([0.0, 0.05, *np.linspace(2, 3, size - 2)])
    one_body[1, 21:] = one_body[21:, 1] = 0.11
    one_body[0, 2:21] = one_body[2:21, 0] = 0.01
    result = solve(
        Integrals(one_body, np.zeros((size,) * 4), 1), FCI, lambda_=0.0, orbitals="reference"
    )
    assert result.reference.energies == pytest.approx([0.0])
    assert result.energy == pytest.approx(np.linalg.eigvalsh(one_body)[0], abs=1e-3)
    assert result.energy < -0.02


def test_the_result_does_not_depend_on_threads_or_memory(monkeypatch):
    tune(monkeypatch, deterministic_couplings=0)
    integrals = twin.random_model(24, 4, 4, spread=2.0).integrals()
    first, second = (
        solve(integrals, FCI, accuracy=3e-3, threads=threads, memory=memory)
        for threads, memory in ((1, "2GB"), (3, "60MB"))
    )
    assert first.pt2_errors[0] > 0
    assert first.num_determinants == second.num_determinants
    assert first.energy == pytest.approx(second.energy, abs=1e-9)


def dimers(count, coupling):
    """A ring of two-site molecules, in orbitals that are spread over all of it."""
    size = 2 * count
    hopping = -np.diag(np.tile([1.0, coupling], count)) @ np.roll(np.eye(size), 1, axis=1)
    mirror = np.eye(size)[::-1]
    sites = np.linalg.eigh(hopping + hopping.T + 1e-9 * mirror)[1]
    irreps = (np.diag(sites.T @ mirror @ sites) < 0).astype(int)
    repulsion = 2.0 * np.einsum("ip,iq,ir,is->pqrs", sites, sites, sites, sites, optimize=True)
    return Integrals(
        sites.T @ (hopping + hopping.T) @ sites, repulsion, size, orbital_irreps=irreps
    )


def test_localised_orbitals_are_found_and_resumed_in_a_lower_symmetry(tmp_path):
    integrals, path = dimers(6, 1e-3), tmp_path / "a.chk"
    solve(integrals, FCI, accuracy=1e-2, checkpoint=path)
    result = solve(integrals, FCI, accuracy=1e-4, checkpoint=path)
    assert result.energy == pytest.approx(6 * (1 - 5**0.5), abs=1e-4)
    assert result.num_determinants < 5000
    assert "localised" in result.wavefunction._orbital_kind


def test_a_killed_run_and_a_finished_one_go_on(tmp_path, monkeypatch, caplog):
    (model, exact), path = solved_exactly(10, 4, 4, 1), tmp_path / "a.chk"
    whole = solve(model.integrals(), FCI, accuracy=5e-5)
    end_round = history.History.end_round

    def killed(self, *arguments):
        if len(self._rounds) == 4:
            raise KeyboardInterrupt
        return end_round(self, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(history.History, "end_round", killed)
        with pytest.raises(KeyboardInterrupt):
            solve(model.integrals(), FCI, accuracy=5e-5, checkpoint=path)
    with caplog.at_level(logging.INFO, "pylambdaci"):
        resumed = solve(model.integrals(), FCI, accuracy=5e-5, checkpoint=path)
    assert (
        len(re.findall(r"\d+ +-?\d+\.\d{8} +-0\.\d{8}", caplog.text))
        == len(whole.extrapolation.sizes) - 4
    )
    assert resumed.energy == pytest.approx(whole.energy, abs=1e-9)
    loaded = load_wavefunction(path)
    assert loaded.orbitals == pytest.approx(whole.orbitals, abs=1e-8)
    assert loaded.energies == pytest.approx(whole.wavefunction.energies, abs=1e-9)

    tighter = solve(model.integrals(), FCI, accuracy=1e-5, checkpoint=path)
    assert list(tighter.extrapolation.sizes[: len(whole.extrapolation.sizes)]) == list(
        whole.extrapolation.sizes
    )
    assert tighter.energy == pytest.approx(exact[0], abs=1e-5)


@pytest.mark.parametrize(
    ("means", "reason"),
    [({"time_limit": 1e-3}, "TIME_LIMIT"), ({"memory": "6MB", "threads": 1}, "memory")],
)
def test_running_out_of_means_raises_with_the_estimate(means, reason, tmp_path):
    (model, exact), path = solved_exactly(10, 4, 4, 1), tmp_path / "a.chk"
    with pytest.raises(ConvergenceError, match=f"not converged.*{reason}.*would take") as caught:
        solve(model.integrals(), FCI, accuracy=1e-6, checkpoint=path, **means)
    best = caught.value.result
    assert 1e-6 < abs(best.energy - exact[0]) < best.uncertainties[0]
    assert f"{best.energy:.6f}" in str(caught.value)
    assert solve(model.integrals(), FCI, accuracy=1e-4, checkpoint=path).energy == pytest.approx(
        exact[0], abs=1e-4
    )


def test_no_more_is_said_to_be_needed_than_full_ci_has():
    model, _ = solved_exactly(10, 4, 4, 1)
    with pytest.raises(ConvergenceError, match=r"roughly 4e\+04 determinants"):  # 210 squared
        solve(model.integrals(), FCI, accuracy=1e-7, time_limit=1e-3)


def test_no_estimate_lies_above_the_variational_energy():
    points = [(-0.50, -0.0060), (-0.52, -0.0063), (-0.54, -0.0066), (-0.56, -0.0070)]
    rounds = [series.Round(1, *np.array([[e], [c], [0], [0]])) for e, c in points]
    estimate = series.extrapolate_rounds(rounds)
    assert estimate.energies[0] == pytest.approx(-0.567)
    assert estimate.uncertainties[0] > 0.1


@pytest.mark.parametrize("fall", [0.1, 0.2, 0.4])
def test_the_noise_that_is_let_in_stays_small_however_far_the_line_must_run(fall):
    corrections = -0.1 * (1 - fall) ** np.arange(5)

    def rounds(noise):
        points = zip(-1.45 * corrections, corrections + noise)
        return [series.Round(1, *np.array([[e], [c], [0], [0]])) for e, c in points]

    allowed = series.sufficient_precision(rounds(0.0))
    noises = np.random.default_rng(0).normal(scale=allowed, size=(100, 5))
    scatter = np.std([series.extrapolate_rounds(rounds(noise)).energies[0] for noise in noises])
    assert 0.005 < scatter / abs(corrections[-1]) < 0.03


def test_a_steep_series_is_not_trusted():
    # [2Fe-2S], whose full-CI energy is -116.6056. A line through these points ends 85 mEh higher.
    energies = [-116.442618, -116.477977, -116.489408, -116.496796]
    corrections = [-0.045664, -0.021929, -0.015470, -0.012751]
    rounds = [
        series.Round(1, *np.array([[e], [c], [0], [0]])) for e, c in zip(energies, corrections)
    ]
    estimate = series.extrapolate_rounds(rounds)
    assert 0.05 < estimate.energies[0] + 116.6056 < estimate.uncertainties[0]


@pytest.mark.parametrize(
    ("method", "keywords", "message"),
    [
        (FCI, {"accuracy": 0}, "ACCURACY is 0"),
        (FCI, {"accuracy": -1e-3}, "ACCURACY is -0.001"),
        (FCI, {"accuracy": np.inf}, "ACCURACY is infinite"),
        (FCI, {"accuracy": 1e-6, "r_convergence": 1e-2}, "too loose"),
        (FCI, {"time_limit": 0}, "TIME_LIMIT is 0"),
        (FCI, {"tau": 1e-6}, "TAU is for the paper's methods"),
        (FCI, {"sd_cycles": 2}, "SD_CYCLES"),
        (FCI, {"selection": "amplitude"}, "SELECTION"),
        (FCI, {"lambda_": 2.0, "smooth_lambda": 1.0}, "SMOOTH_LAMBDA"),
        (FCI, {"spin_complete": False}, "always true"),
        (FCI, {"orbitals": "local"}, "one of REFERENCE"),
        (FCI, {"num_roots": 4}, "only 3 roots"),
        ("lambda-ci", {"lambda_": 1.0, "accuracy": 1e-3}, "ACCURACY is for lambda-fci"),
        ("lambda-ci", {"lambda_": 2.0, "smooth_lambda": 1.0, "orbitals": "optimized"}, "Keep one"),
    ],
)
def test_what_cannot_be_honoured_is_refused(method, keywords, message):
    with pytest.raises(InputError, match=message):
        solve(twin.random_model(2, 1, 1).integrals(), method, **keywords)


def test_the_command_prints_its_estimate_even_if_it_gives_up(tmp_path):
    model, exact = solved_exactly(10, 4, 4, 1)
    write_fcidump(tmp_path / "dump", model.integrals())
    flags = "--method", FCI, "--accuracy", 1e-7, "--time-limit", 1e-3, "--json"
    finished = run("lambdaci", tmp_path / "dump", *flags)
    printed = json.loads(finished.stdout)
    assert (finished.returncode, printed["converged"]) == (1, False)
    assert "has not converged" in finished.stderr
    assert abs(printed["energy"] - exact[0]) < printed["uncertainty"]


def test_the_picture_of_the_convergence_is_saved(tmp_path):
    result = solve(solved_exactly(10, 4, 4, 1)[0].integrals(), FCI)
    assert tmp_path / "a.convergence.png" in save_all(result, tmp_path / "a")


def loose_spins(size, symmetric):
    """A Hubbard chain with a repulsion of 16 hoppings, in its standing waves."""
    energies, sites = np.linalg.eigh(-0.03 * (np.eye(size, k=1) + np.eye(size, k=-1)))
    repulsion = 0.5 * np.einsum("ip,iq,ir,is->pqrs", *[sites] * 4, optimize=True)
    irreps = np.arange(size) % 2 * symmetric
    return Integrals(np.diag(energies), repulsion, size, orbital_irreps=irreps)


@pytest.mark.parametrize("orbitals", [None, "reference"])
@pytest.mark.parametrize("symmetric", [False, True])
def test_a_selection_does_not_settle_on_a_higher_spin_coupling(symmetric, orbitals, monkeypatch):
    tune(monkeypatch, solved_outright_if_open=0)
    integrals = loose_spins(8, symmetric)
    result = solve(integrals, FCI, orbitals=orbitals)
    assert (
        abs(result.energy - solve(integrals, lambda_=twin.FULL_CI).energy) < result.uncertainties[0]
    )
    assert bool(result.warnings) == (symmetric or orbitals == "reference")


def test_only_loose_spins_must_grow_once_however_loose_the_accuracy(monkeypatch):
    tune(monkeypatch, solved_outright_if_open=0)
    closed_shell = solved_exactly(10, 4, 4, 1)[0].integrals()
    assert solve(closed_shell, FCI, accuracy=0.1).num_determinants < 600
    assert solve(loose_spins(8, False), FCI, accuracy=0.1).num_determinants > 600


def test_a_start_of_one_hidden_symmetry_does_not_hide_the_ground_state():
    model = twin.random_model(9, 3, 3, 2)._replace(irreps=np.zeros(9, dtype=int))
    ground = solve(model.integrals(), lambda_=twin.FULL_CI).energy
    hidden = twin.random_model(9, 3, 3, 2).irreps
    empty = 3 + np.flatnonzero(hidden[3:] != hidden[2])[0]
    start = [[0, 1, 2]], [[0, 1, empty]]
    result = solve(model.integrals(), FCI, determinants=start, orbitals="reference")
    assert result.reference.energies[0] > ground + 0.1
    assert result.energy == pytest.approx(ground, abs=1e-3)
