"""Spectra that are hard on the iterative solver."""

import numpy as np
import pytest

import twin
from pylambdaci import ConvergenceError, Integrals, solve


@pytest.mark.parametrize(
    ("spacing", "place", "first_coupling"),
    [(0.002, 1, 0.0), (0.002, 3, 0.0), (0.002, 8, 0.0), (0.015, 6, 1.6)],
)
def test_a_ground_state_that_the_dense_block_takes_for_a_higher_one(spacing, place, first_coupling):
    # One of three free electrons chooses among nine levels, and nothing leads from one to another.
    # One falls below the rest through an orbital that is too high for the block.
    one_body = np.diag([-3, -3, *spacing * np.arange(9), 1, 1.1, 1.2, 1.3, 10, 10])
    one_body[2 + place, 15] = one_body[15, 2 + place] = 2.0
    one_body[2, 16] = one_body[16, 2] = first_coupling
    result = solve(Integrals(one_body, np.zeros((17,) * 4), (3, 0)), lambda_=twin.FULL_CI)
    assert result.energy == pytest.approx(np.linalg.eigvalsh(one_body)[:3].sum(), abs=1e-8)


def test_only_r_convergence_must_be_reached():
    model, keywords = twin.random_model(8, 3, 3), {"num_dets": 1500, "maxiter": 9}
    with pytest.raises(ConvergenceError):
        solve(model.integrals(), r_convergence=1e-9, **keywords)
    result = solve(model.integrals(), "lambda+sd-ci", tau=1e-6, **keywords)
    expected = solve(model.integrals(), "lambda+sd-ci", tau=1e-6, **keywords | {"maxiter": 200})
    assert result.energy == pytest.approx(expected.energy, abs=1e-8)


def test_a_dense_spectrum_converges_in_few_iterations():
    # A Hubbard chain in its own waves: 35 spin states lie within 0.01 Eh, below all determinants.
    sites = 7
    levels, waves = np.linalg.eigh(-0.02 * (np.eye(sites, k=1) + np.eye(sites, k=-1)))
    two_body = 0.7 * np.einsum("ip,iq,ir,is->pqrs", *[waves] * 4)
    model = twin.Model(np.diag(levels), two_body, (4, 3), np.zeros(sites, dtype=int), 0)
    keywords = {"lambda_": twin.FULL_CI, "r_convergence": 1e-9, "maxiter": 95}
    expected = twin.spectrum(model, twin.all_determinants(model), 1)[0]
    assert solve(model.integrals(), **keywords).energies == pytest.approx(expected, abs=1e-11)
