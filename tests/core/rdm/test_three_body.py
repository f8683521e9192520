"""The expectation value of a factorised three-body operator, against a dense 3-RDM."""

import numpy as np
import pytest

import twin
from pylambdaci._determinants import Listing, exact_space
from pylambdaci._rdm import three_body_expectations
from pylambdaci._runtime import Runtime, Threads, TooLargeError


def space_of(determinants, size, electrons):
    """The space, and its determinants in its own order."""
    words = np.array([divmod(d, 1 << size) for d in determinants], dtype=np.uint64)
    space = exact_space([Listing.of_pairs(words[:, 1:], words[:, :1])], size, electrons)
    alpha, beta = space.alpha.words[space.alpha_index, 0], space.beta.words[space.beta_index, 0]
    return space, [int(a) + (int(b) << size) for a, b in zip(alpha, beta)]


def expectations(*arguments, irreps=None, threads=1, memory=2**31):
    with Threads(threads) as pool:
        return three_body_expectations(*arguments, Runtime(pool, memory), irreps)


def dense(size, determinants, vectors, left, right):
    operator = np.einsum("kprs,kqtu->pqrstu", left, right)
    return [np.vdot(operator, twin.three_rdm(size, determinants, vector)) for vector in vectors]


@pytest.mark.parametrize("fraction", [1.0, 0.4])
@pytest.mark.parametrize(
    "sizes",
    [(1, 1, 1, 1), (2, 2, 1, 1), (4, 3, 0, 1), (4, 4, 2, 2), (5, 3, 3, 1), (6, 4, 3, 8)],
    ids=str,
)
def test_any_vectors_and_factors_match_the_dense_rdm(sizes, fraction):
    model, generator = twin.random_model(*sizes), np.random.default_rng(1)
    first, *others = twin.all_determinants(model)
    kept = [first] + [d for d in others if generator.random() < fraction]
    space, determinants = space_of(kept, model.size, model.electrons)
    vectors = generator.normal(size=(2, len(space)))
    factors = generator.normal(size=(2, 3, *[model.size] * 3))
    expected = dense(model.size, determinants, vectors, *factors)
    for irreps in (None, model.irreps):
        found = expectations(space, vectors, *factors, irreps=irreps)
        assert found == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("sign", [1, -1])
def test_spin_flip_and_point_group_symmetry_change_nothing(sign):
    model, generator = twin.random_model(6, 3, 3, 4), np.random.default_rng(2)
    space, determinants = space_of(twin.all_determinants(model), 6, model.electrons)
    vectors = generator.normal(size=(1, len(space)))
    vectors += sign * vectors[:, space.spin_flip_partners()]
    irreps, outer = model.irreps, np.array([0, 0, 1, 2, 2, 2, 3, 5])[:, None, None, None]
    factors = generator.normal(size=(2, 8, 6, 6, 6))
    factors *= irreps[:, None, None] ^ irreps[:, None] ^ irreps == outer
    found = expectations(space, vectors, *factors, irreps=irreps)
    assert found == pytest.approx(dense(6, determinants, vectors, *factors), abs=1e-9)
    assert found == expectations(space, vectors, *factors, irreps=irreps, threads=3)


def test_the_last_bit_of_a_word_is_an_orbital_like_any_other():
    model, generator = twin.random_model(4, 3, 2), np.random.default_rng(3)
    small = twin.all_determinants(model)
    used = np.array([0, 31, 32, 63])
    moved = [sum(1 << int(used[p % 4] + p // 4 * 64) for p in twin.orbitals_of(d)) for d in small]
    space, ordered = space_of(moved, 64, model.electrons)
    determinants = [small[moved.index(d)] for d in ordered]
    vectors, factors = (
        generator.normal(size=(1, len(space))),
        generator.normal(size=(2, 1, 4, 4, 4)),
    )
    padded = np.zeros((2, 1, 64, 64, 64))
    padded[(..., *np.ix_(used, used, used))] = factors
    irreps = np.arange(64)  # which keeps the slices small
    irreps[used] = 0
    found = expectations(space, vectors, *padded, irreps=irreps)
    assert found == pytest.approx(dense(4, determinants, vectors, *factors), abs=1e-9)


def test_too_little_memory_is_refused():
    model = twin.random_model(6, 3, 3)
    space, _ = space_of(twin.all_determinants(model), 6, model.electrons)
    with pytest.raises(TooLargeError, match="Give more memory"):
        expectations(space, np.ones((1, 400)), *np.ones((2, 100, 6, 6, 6)), memory=300_000)


def test_more_orbitals_than_one_word_holds_are_refused():
    words = np.array([[3, 0]], dtype=np.uint64)
    space = exact_space([Listing.of_pairs(words, words)], 65, (2, 2))
    with pytest.raises(TooLargeError, match="limited to 64 active orbitals"):
        expectations(space, np.ones((1, 1)), *np.ones((2, 1, 65, 65, 65)))
