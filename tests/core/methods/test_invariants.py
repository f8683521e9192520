"""Properties that hold for any Hamiltonian."""

import numpy as np
import pytest

import twin
from pylambdaci import Integrals, solve
from pylambdaci._integrals import empty_packed
from pylambdaci._problem.system import System

SD = "lambda+sd-ci"
CASES = [(7, 3, 2, 1), (7, 3, 3, 4), (7, 4, 2, 2), (6, 3, 3, 1)]


@pytest.mark.parametrize("sizes", CASES, ids=str)
def test_the_energy_falls_with_lambda_and_stays_above_full_ci(sizes):
    model, exact, _, _ = twin.full_ci(*sizes)
    energies = [
        solve(model.integrals(), lambda_=cutoff, multiplicity=0).energy
        for cutoff in np.arange(0, 8, 0.4)
    ]
    assert (np.diff([*energies, exact[0]]) < 1e-9).all()
    assert energies[0] > energies[-1] + 1e-3


@pytest.mark.parametrize("scheme", ["energy", "amplitude", "aimed_energy", "aimed_amplitude"])
@pytest.mark.parametrize("sizes", CASES, ids=str)
def test_the_energy_falls_with_tau_and_stays_above_full_ci(sizes, scheme):
    model, exact, _, _ = twin.full_ci(*sizes)
    keywords = {"lambda_": 0.7, "selection": scheme, "multiplicity": 0}
    energies = [
        solve(model.integrals(), SD, tau=tau, **keywords).energy
        for tau in (1, 1e-2, 1e-3, 1e-4, 1e-6, 0)
    ]
    assert (np.diff([*energies, exact[0]]) < 1e-9).all()
    assert energies[0] > energies[-1] + 1e-3


@pytest.mark.parametrize("seed", range(6))
def test_the_order_and_signs_of_the_orbitals_do_not_matter(seed):
    model = twin.random_model(10, 4, 4 - seed % 2, 4, seed=seed)
    generator = np.random.default_rng(seed)
    order, signs = generator.permutation(10), generator.choice([-1, 1], 10)
    pair_signs = np.outer(signs, signs)
    shuffled = model._replace(
        one_body=model.one_body[np.ix_(order, order)] * pair_signs,
        two_body=model.two_body[np.ix_(*[order] * 4)] * np.multiply.outer(pair_signs, pair_signs),
        irreps=model.irreps[order],
    )
    keywords = {
        "lambda_": 2.0,
        "num_roots": 2,
        "tau": 1e-3,
        "selection": "aimed_energy",
        "r_convergence": 1e-7,
    }
    first, second = (solve(m.integrals(), SD, **keywords) for m in (model, shuffled))
    assert first.num_determinants == second.num_determinants
    assert first.energies == pytest.approx(second.energies, abs=1e-10)
    assert first.pt2_corrections == pytest.approx(second.pt2_corrections, abs=1e-10)


@pytest.mark.parametrize("electrons", [(4, 4), (4, 3)])
def test_threads_and_memory_do_not_matter(electrons, caplog):
    integrals = twin.random_model(13, *electrons, 2).integrals()
    caplog.set_level("INFO", logger="pylambdaci")
    first, *others = (
        solve(integrals, SD, num_dets=1000, tau=1e-9, threads=threads, memory=memory)
        for threads, memory in [(1, "2GB"), (2, "2GB"), (5, "2GB"), (2, "50MB")]
    )
    assert caplog.text.count("the rest rebuilt") == 1
    for other in others:
        assert other.energy == pytest.approx(first.energy, abs=1e-10)
        assert other.pt2_corrections == pytest.approx(first.pt2_corrections, abs=1e-11)
        assert set(twin.determinants_of(other.wavefunction, 13)) == set(
            twin.determinants_of(first.wavefunction, 13)
        )


@pytest.mark.parametrize("size", [63, 64, 65, 128, 129, 200])
def test_orbitals_beyond_a_word_boundary_change_nothing(size):
    """A small problem, spread over many orbitals of which the others are high and uncoupled."""
    model = twin.random_model(7, 3, 2)
    places = np.array([0, 31, size - 5, size - 4, size - 3, size - 2, size - 1])
    irreps = 1 + np.arange(size) % 7
    irreps[places] = 0
    one_body = 1e3 * np.eye(size)
    one_body[np.ix_(places, places)] = model.one_body
    packed = empty_packed(irreps, one_body, model.constant)
    pairs = np.ix_(places, places)
    packed.two_body[np.add.outer(packed.row[pairs], packed.column[pairs])] = model.two_body
    system = System(irreps, 3, 2, 0, tuple("01234567"), tuple(map(str, range(size))))
    keywords = {"lambda_": 1.0, "tau": 1e-5, "search": "both", "spin_complete": True}
    small, wide = (
        solve(i, SD, **keywords)
        for i in (model.integrals(), Integrals._from_packed(packed, system))
    )
    assert wide.num_determinants == small.num_determinants
    assert [*wide.energies, *wide.s2, *wide.pt2_corrections] == pytest.approx(
        [*small.energies, *small.s2, *small.pt2_corrections], abs=1e-9
    )
    assert wide.wavefunction.rdm1()[pairs] == pytest.approx(small.wavefunction.rdm1(), abs=1e-4)
