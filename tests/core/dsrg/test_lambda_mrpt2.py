"""`lambda-mrpt2` from integrals: its limits, its large active spaces and its refusals."""

import functools

import numpy as np
import pytest

import twin
from pylambdaci import ConvergenceError, InputError, Integrals, TooLargeError, solve
from tuning import tune

MRPT2 = "lambda-mrpt2"
SMALL = twin.random_model(7, 3, 3)
LARGE = twin.random_model(11, 5, 5, spread=0.3)
LARGE_SPACE = {"restricted_docc": [1], "active": [8]}


def run(model, **keywords):
    return solve(model.integrals(), MRPT2, threads=1, **keywords)


@functools.cache
def complete(states):
    return run(LARGE, states=states, **LARGE_SPACE)


@pytest.fixture
def selecting(monkeypatch):
    """Eight orbitals are then solved by selection."""
    small = {"trial_size": 150, "casscf_small_size": 0, "casscf_complete_size": 500}
    tune(monkeypatch, **small)


def test_with_every_orbital_active_it_is_full_ci():
    result = run(SMALL, active_threshold=0.0)
    exact = twin.spectrum(SMALL, twin.all_determinants(SMALL), 1)[0][0]
    assert result.energy == pytest.approx(exact, abs=1e-8)


def test_with_one_determinant_and_a_long_flow_it_is_mp2():
    result = run(SMALL, restricted_docc=[2], active=[1], num_frozen_docc=1, dsrg_s=1e4)
    model = twin.in_orbitals(SMALL, result.casscf.spaces.orbitals)
    fock = model.one_body + 2 * np.einsum("pqii->pq", model.two_body[:, :, :3, :3])
    fock -= np.einsum("piiq->pq", model.two_body[:, :3, :3])
    # The one active orbital is not canonical, so the sum runs over the orbitals that MRPT2 has.
    gaps = np.diag(fock)[1:3, None] - np.diag(fock)[3:]
    direct = model.two_body[1:3, 3:, 1:3, 3:]
    terms = direct * (2 * direct - direct.transpose(0, 3, 2, 1)) / np.add.outer(gaps, gaps)
    assert result.energy - result.mrpt2.reference.energy == pytest.approx(terms.sum(), abs=1e-8)


def test_it_resumes_the_checkpoint_of_a_casscf_with_another_flow(tmp_path):
    keywords = {"restricted_docc": [1], "active": [4], "checkpoint": tmp_path / "run.chk"}
    fresh = run(SMALL, restricted_docc=[1], active=[4], dsrg_s=1.0)
    solve(SMALL.integrals(), "lambda-casscf", threads=1, **keywords)
    resumed = run(SMALL, dsrg_s=1.0, **keywords)
    assert resumed.casscf.iterations < fresh.casscf.iterations / 2
    assert resumed.energy == pytest.approx(fresh.energy, abs=1e-7)


@pytest.mark.usefixtures("selecting")
def test_the_time_limit_never_passes_a_casscf_off_as_mrpt2():
    for is_allowed in (False, True):
        with pytest.raises(ConvergenceError, match="TIME_LIMIT") as raised:
            run(LARGE, time_limit=1e-3, allow_unconverged=is_allowed, **LARGE_SPACE)
        assert raised.value.result.method == "lambda-casscf"


def test_a_wavefunction_that_cannot_grow_ends_unconverged(monkeypatch, request):
    exact = complete("singlet")
    request.getfixturevalue("selecting")
    tune(monkeypatch, mrpt2_least_slope=100.0)
    monkeypatch.setattr("pylambdaci._mrpt2.transformed_hamiltonian._can_grow", lambda *_: False)
    with pytest.raises(ConvergenceError, match="too small for ACCURACY") as raised:
        run(LARGE, accuracy=1e-2, **LARGE_SPACE)
    result = raised.value.result
    assert (result.method, result.converged) == (MRPT2, False)
    assert abs(result.energy - exact.energy) < result.uncertainties[0]


def test_a_strongly_correlated_pair_outside_the_active_space_is_named():
    """Two Hubbard dimers in their own molecular orbitals. Only the first is active."""

    def warnings(hopping):
        one_body, two_body = np.diag([-hopping, -0.6, 0.6, hopping]), np.zeros((4,) * 4)
        for pair in ([0, 3], [1, 2]):
            for site in np.array([[1, 1], [1, -1]]) / 2**0.5:
                two_body[np.ix_(*[pair] * 4)] += 0.5 * np.einsum("p,q,r,s", *[site] * 4)
        one_body -= np.eye(4) / 4
        integrals = Integrals(one_body, two_body, 4, orbital_irreps=[0, 1, 2, 3])
        counts = {"restricted_docc": [1, 0, 0, 0], "active": [0, 1, 1, 0]}
        return " ".join(solve(integrals, MRPT2, threads=1, **counts).warnings)

    assert "Large amplitudes" not in warnings(1.0)
    assert "(irrep 0) would lose" in warnings(0.1)
    assert "(irrep 3) would gain" in warnings(0.1)


def test_a_state_that_comes_down_with_the_correlation_is_warned_of():
    """Of two closed shells, only the upper one has a double excitation to the virtual orbital."""

    def warnings(gap):
        two_body = 0.5 * np.einsum("pq,rs->pqrs", np.eye(3), np.eye(3))
        for p, q, exchange in ((0, 1, 5e-4), (1, 2, 0.2)):
            two_body[p, q, p, q] = two_body[p, q, q, p] = exchange
            two_body[q, p, p, q] = two_body[q, p, q, p] = exchange
        integrals = Integrals(np.diag([0, gap, 1]), two_body, 2, orbital_irreps=[0, 1, 2])
        return " ".join(solve(integrals, MRPT2, threads=1, active=[1, 1, 0, 0]).warnings)

    assert "has come down" not in warnings(0.05)
    assert "has come down" in warnings(0.003)


@pytest.mark.parametrize(
    ("method", "keywords", "words"),
    [
        (MRPT2, {"dsrg_s": 0.0}, "DSRG_S is 0"),
        (MRPT2, {"dsrg_s": np.inf}, "DSRG_S is inf"),
        (MRPT2, {"num_frozen_docc": -1}, "NUM_FROZEN_DOCC is -1"),
        (MRPT2, {"num_frozen_docc": 2, "restricted_docc": [1], "active": [4]}, "only 1 lie below"),
        (MRPT2, {"tau": 1e-4}, "TAU is for"),
        ("lambda-casscf", {"dsrg_s": 1.0}, "DSRG_S is for lambda-mrpt2"),
        ("lambda-fci", {"num_frozen_docc": 1}, "NUM_FROZEN_DOCC is for lambda-mrpt2"),
    ],
)
def test_refusals(method, keywords, words):
    with pytest.raises(InputError, match=words):
        solve(SMALL.integrals(), method, **keywords)


def test_too_little_memory_is_refused_before_the_casscf(caplog):
    caplog.set_level("INFO", "pylambdaci")
    with pytest.raises(TooLargeError, match="DSRG transformation of 8 active orbitals"):
        run(LARGE, memory="40MB", **LARGE_SPACE)
    assert "Orbital optimisation" not in caplog.text
