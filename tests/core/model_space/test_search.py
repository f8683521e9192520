"""The searches against exhaustive enumeration."""

import re

import numpy as np
import pytest

import twin
from pylambdaci import InputError, TooLargeError, solve
from pylambdaci._model_space import configurations, pairing
from tuning import tune

MODELS = {
    "molecular": {},
    "flat": {"spread": 0.05},
    "attractive": {"spread": 0.1, "repulsive": False},
    "upside down": {"spread": -0.3},
}


def found(model, **keywords):
    result = solve(model.integrals(), multiplicity=0, **keywords)
    return set(twin.determinants_of(result.wavefunction, model.size)), result


def hubbard_chain(sites, repulsion):
    """Localised orbitals: the low determinants differ by spin swaps, each through a high one."""
    one_body = -0.05 * (np.eye(sites, k=1) + np.eye(sites, k=-1)) + np.diag(np.arange(sites) / 100)
    two_body = np.zeros((sites,) * 4)
    two_body[(np.arange(sites),) * 4] = repulsion
    return twin.Model(one_body, two_body, (sites // 2,) * 2, np.zeros(sites, dtype=int), 0)


def with_even_repulsion(model):
    """This raises the denominators above the determinant energies, as in a molecule."""
    identity = np.eye(model.size)
    return model._replace(two_body=model.two_body + 0.4 * np.multiply.outer(identity, identity))


def lattice(electrons, coulomb, exchange):
    """Localised orbitals with only the integrals that determinant energies depend on."""
    size = len(coulomb)
    p, q = np.indices((size, size))
    two_body = np.zeros((size,) * 4)
    two_body[p, q, p, q] = two_body[p, q, q, p] = exchange
    two_body[p, p, q, q] = coulomb
    return twin.Model(np.zeros((size, size)), two_body, electrons, np.zeros(size, dtype=int), 0)


@pytest.fixture
def without_proofs(monkeypatch):
    tune(monkeypatch, max_proof_pairs=-1)
    tune(monkeypatch, max_charge_steps=-1)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("proof", ["by strings", "by configurations"])
def test_the_proof_finds_the_whole_model_space(proof, kind, seed, monkeypatch):
    if proof == "by strings":
        tune(monkeypatch, max_charge_steps=-1)
    else:
        tune(monkeypatch, max_proof_pairs=-1)
        monkeypatch.setattr(configurations, "_BATCH", 200)
    sizes = [(9, 3, 3, 2), (8, 4, 3, 4), (10, 3, 1, 1)][seed % 3]
    model = twin.random_model(*sizes, seed=seed, **MODELS[kind])
    model = model._replace(irrep=seed % sizes[3])
    for cutoff in (0.0, 0.3, 1.2):
        determinants, result = found(model, lambda_=cutoff)
        assert determinants == twin.model_space(model, cutoff)
        assert result.search.completeness == "proved"
        assert result.search.lowest_energy == pytest.approx(
            twin.diagonal(model, determinants).min()
        )


@pytest.mark.parametrize(
    "model",
    [
        *(
            twin.random_model(9, 4, 3, 2, seed=seed, **MODELS[kind])
            for kind in MODELS
            for seed in range(3)
        ),
        hubbard_chain(8, 1.0),
    ],
)
@pytest.mark.usefixtures("without_proofs")
def test_widening_finds_it_where_a_proof_costs_too_much(model):
    determinants, result = found(model, lambda_=0.6)
    assert determinants == twin.model_space(model, 0.6)
    assert result.search.completeness == "checked"


def test_the_proof_looks_past_high_strings_to_low_ones(monkeypatch):
    # Exchange binds four electrons within either half, so only moving them all costs nothing.
    tune(monkeypatch, max_charge_steps=-1)
    model = lattice((4, 0), 0.5 + 0.1 * np.eye(8), np.kron(np.eye(2), np.full((4, 4), 0.3)))
    determinants, result = found(model, lambda_=0.1)
    assert (determinants, result.search.completeness) == ({0x0F, 0xF0}, "proved")


def spin_chain(sites):
    """Each wall between domains costs 0.01 Eh. Returns also the determinants with one or two."""
    neighbours, up = np.eye(sites, k=1) + np.eye(sites, k=-1), (sites + 1) // 2
    everywhere, low = (1 << sites) - 1, set()
    for shift in range(sites):
        block = ((1 << up) - 1) << shift
        alpha = (block | block >> sites) & everywhere
        low.add(alpha | (everywhere ^ alpha) << sites)
    return lattice((up, sites - up), np.eye(sites), 0.01 * neighbours), low


@pytest.mark.parametrize("keywords", [{"lambda_": 0.015}, {"num_dets": 3}])
def test_domains_of_spins_many_swaps_apart_are_all_found(keywords, monkeypatch):
    tune(monkeypatch, max_proof_pairs=-1)
    model, low = spin_chain(17)
    determinants, result = found(model, **keywords)
    assert (determinants, result.search.completeness) == (low, "proved")


@pytest.mark.usefixtures("without_proofs")
def test_a_widening_that_has_missed_spin_arrangements_is_not_called_checked():
    # The chain runs up the even orbitals and then the odd ones. The search starts with one wall,
    # five swaps away from its mirror image.
    place = np.argsort([*range(0, 11, 2), *range(1, 11, 2)])
    model = lattice((6, 5), np.eye(11), 0.01 * (np.abs(place[:, None] - place) == 1))
    determinants, result = found(model, lambda_=0.005)
    one_wall = {0b01010101010_10101010101, 0b00101010101_11010101010}
    assert (determinants, result.search.completeness) == (one_wall, "unchecked")
    assert "may be missing" in result.warnings[-1]


def test_both_waves_of_charge_on_a_ring_are_found():
    shift = np.roll(np.eye(28), 1, axis=0)
    model = lattice((14, 14), 0.2 * np.eye(28) + 0.3 * (shift + shift.T), 0.0)
    determinants, result = found(model, lambda_=0.1)
    even = int("01" * 28, 2)
    assert (determinants, result.search.completeness) == ({even, even << 1}, "proved")


@pytest.mark.parametrize("search", ["prescreen", "bfs", "both"])
@pytest.mark.parametrize(
    "model", [twin.random_model(8, 4, 3, 2, spread=0.2), hubbard_chain(6, 1.0)]
)
def test_the_papers_searches_choose_their_own_lambda_prime(model, search):
    determinants, result = found(model, lambda_=0.8, search=search)
    assert determinants == twin.model_space(model, 0.8)
    assert [count for _, _, count in result.search.trials] == [len(determinants)] * (
        1 + (search == "both")
    )
    assert not result.warnings


def test_prescreening_keeps_exactly_the_denominators_within_lambda_prime():
    model = with_even_repulsion(twin.random_model(8, 3, 3, spread=1.0))
    determinants, result = found(model, lambda_=6.0, lambda_prime=6.0, search="prescreen")
    whole = twin.model_space(model, 6.0)
    occupied = slice(3)
    energies = np.diag(model.one_body) + 2 * np.einsum(
        "ppii->p", model.two_body[:, :, occupied, occupied]
    )
    energies -= np.einsum("piip->p", model.two_body[:, occupied, occupied])
    reach = 2 * energies[occupied].sum() + 6.0
    assert determinants == {
        d for d in whole if np.tile(energies, 2)[twin.orbitals_of(d)].sum() <= reach
    }
    assert f"loses {len(whole - determinants)} of the {len(whole)}" in result.warnings[0]
    assert result.search.completeness == "incomplete"


def test_both_searches_report_their_difference_and_use_the_union():
    model = with_even_repulsion(twin.random_model(8, 3, 3, spread=1.0))
    alone = [found(model, lambda_=6.0, lambda_prime=6.0, search=s)[0] for s in ("prescreen", "bfs")]
    union, result = found(model, lambda_=6.0, lambda_prime=6.0, search="both")
    assert alone[0] != alone[1]
    assert union == alone[0] | alone[1]
    assert "searches differ" in result.warnings[0]


@pytest.mark.parametrize("count", [1, 2, 77, 400, 10**6])
def test_num_dets_takes_the_lowest_and_keeps_ties_together(count):
    model = twin.random_model(7, 3, 3)
    everything = twin.all_determinants(model)
    energies = twin.diagonal(model, everything)
    last = np.sort(energies)[:count][-1]
    assert found(model, num_dets=count)[0] == {
        d for d, e in zip(everything, energies) if e < last + 1e-9
    }


@pytest.mark.usefixtures("without_proofs")
def test_a_search_that_would_take_too_long_is_refused(monkeypatch):
    monkeypatch.setitem(pairing.pair_up.__kwdefaults__, "most_pairs", 3000)
    with pytest.raises(TooLargeError, match=r"pairs of strings.*would fit"):
        solve(twin.random_model(10, 4, 4).integrals(), lambda_=8.0)


def test_an_open_shell_irrep_that_is_not_the_lowest_gets_a_warning():
    model = twin.random_model(6, 3, 2, 2, spread=1.0)
    excited = model._replace(irrep=model.irrep ^ 1)
    assert "Set ROOT_IRREP" in solve(excited.integrals(), lambda_=1.0).warnings[0]
    assert not solve(model.integrals(), lambda_=1.0).warnings
    assert not solve(model.integrals(), lambda_=1.0, root_irrep=excited.irrep).warnings


def test_an_irrep_without_determinants_is_named():
    with pytest.raises(InputError, match="Set ROOT_IRREP to one of 0, 1"):
        solve(twin.random_model(5, 2, 2, 2).integrals(), lambda_=1.0, root_irrep=5)


@pytest.mark.parametrize("keywords", [{"lambda_": 100.0}, {"lambda_": 14.0}])
def test_an_exploding_search_is_refused_with_a_lambda_that_fits(keywords):
    integrals = twin.random_model(32, 8, 8, 8).integrals()
    with pytest.raises(TooLargeError, match="determinants") as caught:
        solve(integrals, memory="40MB", **keywords)
    cutoff, count = re.search(
        r"LAMBDA (\S+) \((\d+) determinants\) would fit", str(caught.value)
    ).groups()
    assert (
        solve(integrals, memory="40MB", lambda_=float(cutoff)).num_determinants == int(count) > 100
    )
