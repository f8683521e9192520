"""What keeps the second-order energy and its extrapolation on the safe side."""

import numpy as np
import pytest

import twin
from pylambdaci import Integrals, solve


@pytest.mark.parametrize("coupling", [0.03, -0.03])
@pytest.mark.parametrize("gap", [0.0, 1e-10, -1e-10])
def test_a_determinant_level_with_a_root_lowers_it_by_their_coupling(gap, coupling):
    # The model space is the first two orbitals, and its upper root meets the third at 0.1 Eh.
    share = coupling / 2**0.5
    one_body = np.array([[0, 0.1, share], [0.1, 0, share], [share, share, 0.1 + gap]])
    integrals = Integrals(one_body, np.zeros((3,) * 4), 1)
    found = solve(integrals, lambda_=0.0, num_roots=2, extrapolate=True).extrapolation
    estimate = found.variational[-1] + found.corrections[-1]
    assert estimate == pytest.approx(np.linalg.eigvalsh(one_body)[:2], abs=1e-9)


@pytest.mark.parametrize(("seed", "count"), [(0, 250), (2, 500), (5, 500)])
def test_the_uncertainty_holds_where_the_series_is_straight_and_yet_misleads(seed, count):
    model = twin.random_model(7, 3, 3, seed=seed)
    energies, s2, _ = twin.spectrum(model, twin.all_determinants(model), 4)
    found = solve(model.integrals(), num_dets=count, extrapolate=True).extrapolation
    assert abs(found.energies[0] - energies[s2 < 1][0]) < found.uncertainties[0]


@pytest.mark.parametrize(("repulsion", "is_warned"), [(1.0, False), (6.0, True)])
def test_a_series_that_is_far_from_converged_is_warned_of(repulsion, is_warned):
    energies, sites = np.linalg.eigh(-0.1 * (np.eye(8, k=1) + np.eye(8, k=-1)))
    two_body = 0.1 * repulsion * np.einsum("ip,iq,ir,is->pqrs", *[sites] * 4)
    integrals = Integrals(np.diag(energies), two_body, 8)
    result = solve(integrals, "lambda+sd-ci", lambda_=0.0, tau=1e-6, sd_cycles=2, extrapolate=True)
    error = abs(result.extrapolation.energies[0] - solve(integrals, lambda_=twin.FULL_CI).energy)
    assert any("has not converged" in warning for warning in result.warnings) == is_warned
    assert (error > 1e-3) == is_warned
