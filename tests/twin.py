"""Plain, dense twins of the kernels, and seeded random Hamiltonians to try them on.

Nothing here shares code with the product. A determinant is one Python integer: bit p is alpha
orbital p, and bit n + p is beta orbital p.
"""

import collections
import functools
import itertools
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse

from pylambdaci import Integrals

FULL_CI = 1e6

# (orbitals, alpha, beta, irreps): empty and full spin channels, one orbital, and spaces on both
# sides of the size at which the iterative solver takes over.
AWKWARD_SIZES = [
    (1, 1, 0, 1),
    (1, 1, 1, 1),
    (2, 1, 1, 1),
    (3, 0, 0, 1),
    (3, 3, 1, 1),
    (4, 2, 0, 1),
    (5, 1, 0, 2),
    (5, 3, 2, 2),
    (5, 4, 4, 1),
    (6, 3, 3, 1),
    (7, 3, 2, 1),
    (7, 3, 3, 4),
    (7, 4, 2, 2),
    (9, 2, 2, 8),
]


class Model(NamedTuple):
    one_body: np.ndarray
    two_body: np.ndarray
    electrons: tuple
    irreps: np.ndarray
    irrep: int
    constant: float = 0.7

    @property
    def size(self):
        return len(self.one_body)

    def integrals(self, **keywords):
        return Integrals(
            self.one_body,
            self.two_body,
            self.electrons,
            constant=self.constant,
            orbital_irreps=self.irreps,
            irrep=self.irrep,
            **keywords,
        )


def random_model(size, alpha, beta, num_irreps=1, *, seed=0, spread=0.5, repulsive=True):
    """Like a molecule, unless `spread` is small or the interaction is not `repulsive`."""
    generator = np.random.default_rng([seed, size, alpha, beta])
    irreps = generator.integers(num_irreps, size=size)
    pair = irreps[:, None] ^ irreps
    one_body = generator.normal(scale=0.05, size=(size, size))
    one_body = (one_body + one_body.T) * (pair == 0) + np.diag(spread * np.arange(size))
    factors = generator.normal(scale=0.04, size=(2 * size, size, size))
    factors += factors.transpose(0, 2, 1)
    factors += generator.normal(scale=0.1, size=(2 * size, size, 1)) * np.eye(size)
    signs = np.ones(2 * size) if repulsive else generator.choice([-1, 1], 2 * size)
    two_body = np.einsum("k,kpq,krs->pqrs", signs, factors, factors, optimize=True)
    two_body *= pair[:, :, None, None] == pair
    irrep = int(np.bitwise_xor.reduce(irreps[beta:alpha]))
    return Model(one_body, two_body, (alpha, beta), irreps, irrep)


def fourfold_model(*sizes, **keywords):
    """Hermitian, as after a canonical transformation, but with (pq|rs) unlike (qp|rs)."""
    model = random_model(*sizes, **keywords)
    odd = np.random.default_rng(sizes).normal(scale=0.04, size=(4, model.size, model.size))
    odd = odd - odd.transpose(0, 2, 1)
    extra = np.einsum("k,kpq,krs->pqrs", [1, -1, 1, -1], odd, odd)
    coulomb = 0.4 * np.multiply.outer(np.eye(model.size), np.eye(model.size))
    return model._replace(two_body=model.two_body + coulomb + extra * (model.two_body != 0))


def orbitals_of(determinant):
    return [bit for bit in range(determinant.bit_length()) if determinant >> bit & 1]


def all_determinants(model):
    size = model.size
    alphas = itertools.combinations(range(size), model.electrons[0])
    betas = itertools.combinations(range(size, 2 * size), model.electrons[1])
    return [
        sum(1 << p for p in alpha + beta)
        for alpha, beta in itertools.product(alphas, betas)
        if np.bitwise_xor.reduce([0] + [model.irreps[p % size] for p in alpha + beta])
        == model.irrep
    ]


def determinants_of(wavefunction, size):
    return [
        sum(1 << int(p) for p in alpha) + sum(1 << (size + int(p)) for p in beta)
        for alpha, beta in zip(*wavefunction.determinants())
    ]


def diagonal(model, determinants):
    numbers = np.array([[d >> bit & 1 for bit in range(2 * model.size)] for d in determinants])
    coulomb, exchange = np.einsum("ppqq->pq", model.two_body), np.einsum("pqqp->pq", model.two_body)
    pairs = np.kron(np.ones((2, 2)), coulomb) - np.kron(np.eye(2), exchange)
    one_body = numbers @ np.tile(np.diag(model.one_body), 2)
    return model.constant + one_body + 0.5 * np.einsum("dp,pq,dq->d", numbers, pairs, numbers)


def model_space(model, cutoff):
    determinants = all_determinants(model)
    energies = diagonal(model, determinants)
    return {
        d for d, energy in zip(determinants, energies) if energy <= energies.min() + cutoff + 1e-7
    }


def _remainders(determinants, removals):
    """For each determinant that annihilators can reach: the sources, signs and orbitals."""
    reached = collections.defaultdict(list)
    for index, determinant in enumerate(determinants):
        for chosen in itertools.combinations(enumerate(orbitals_of(determinant)), removals):
            positions, orbitals = zip(*chosen)
            rest = determinant - sum(1 << orbital for orbital in orbitals)
            reached[rest].append((index, (-1) ** sum(positions), *orbitals))
    return [np.array(entries).T for entries in reached.values()]


def hamiltonian(model, determinants):
    """sum h_pq p+ q + sum_{p<q, r<s} <pq||rs> p+ q+ s r + constant."""
    spin = np.eye(2)
    one_body = np.kron(spin, model.one_body)
    two_body = np.kron(np.multiply.outer(spin, spin), model.two_body)
    matrix = model.constant * np.eye(len(determinants))
    for index, sign, p in _remainders(determinants, 1):
        matrix[np.ix_(index, index)] += np.outer(sign, sign) * one_body[np.ix_(p, p)]
    for index, sign, r, s in _remainders(determinants, 2):
        p, q = r[:, None], s[:, None]
        matrix[np.ix_(index, index)] += np.outer(sign, sign) * (
            two_body[p, r, q, s] - two_body[p, s, q, r]
        )
    return matrix


def spin_square(size, determinants):
    """S^2 = S- S+ + Sz (Sz + 1), where S- is the transpose of S+."""
    reached, raising = (
        {},
        scipy.sparse.dok_matrix((len(determinants) * size + 1, len(determinants))),
    )
    for column, determinant in enumerate(determinants):
        for p in range(size):
            if determinant >> (size + p) & 1 and not determinant >> p & 1:
                between = determinant & ((1 << (size + p)) - (1 << p))
                row = reached.setdefault(determinant ^ (1 << p) ^ (1 << (size + p)), len(reached))
                raising[row, column] = (-1) ** between.bit_count()
    projection = (determinants[0] % (1 << size)).bit_count() - determinants[0].bit_count() / 2
    return (raising.T @ raising).toarray() + projection * (projection + 1) * np.eye(
        len(determinants)
    )


def spectrum(model, determinants, lowest=None):
    """Energies, <S^2> and vectors as rows, for every root or for the lowest few."""
    subset = None if lowest is None else (0, lowest - 1)
    energies, vectors = scipy.linalg.eigh(hamiltonian(model, determinants), subset_by_index=subset)
    s2 = np.einsum("dk,dk->k", vectors, spin_square(model.size, determinants) @ vectors)
    return energies, s2, vectors.T


@functools.cache
def full_ci(*sizes):
    model = random_model(*sizes)
    return model, *spectrum(model, all_determinants(model))


def densities(size, determinants, bra, ket):
    """<p+ q> as [p, q], and <p+ r+ s q> as [p, q, r, s], over spin orbitals."""
    one, two = np.zeros((2 * size,) * 2), np.zeros((2 * size,) * 4)
    for index, sign, p in _remainders(determinants, 1):
        one[np.ix_(p, p)] += np.outer(sign * bra[index], sign * ket[index])
    for index, sign, q, s in _remainders(determinants, 2):
        two[q[:, None], q, s[:, None], s] += np.outer(sign * bra[index], sign * ket[index])
    two = two - two.transpose(2, 1, 0, 3)
    return one, two - two.transpose(0, 3, 2, 1)


def three_rdm(size, determinants, vector):
    """<p+ r+ t+ u s q> as [p, q, r, s, t, u], summed over the spins of the three electrons."""
    emptied = collections.defaultdict(lambda: np.zeros((size,) * 3))
    for determinant, coefficient in zip(determinants, vector):
        for orbitals in itertools.permutations(orbitals_of(determinant), 3):
            rest, value = determinant, coefficient
            for orbital in orbitals:
                rest -= 1 << orbital
                value *= (-1) ** (rest % (1 << orbital)).bit_count()
            spins, spatial = zip(*(divmod(orbital, size) for orbital in orbitals))
            emptied[rest, spins][spatial] += value
    states = np.array(list(emptied.values())).reshape(-1, size**3)
    return (states.T @ states).reshape((size,) * 6).transpose(0, 3, 1, 4, 2, 5)


def external_space(model, determinants, energies, vectors):
    """The singles and doubles outside a space, with their second-order energies and amplitudes."""
    inside = set(determinants)
    outside = [
        d
        for d in all_determinants(model)
        if d not in inside and any((d ^ own).bit_count() <= 4 for own in determinants)
    ]
    matrix = hamiltonian(model, determinants + outside)
    couplings = vectors @ matrix[: len(determinants), len(determinants) :]
    amplitudes = couplings / (energies[:, None] - np.diag(matrix)[len(determinants) :])
    return outside, amplitudes * couplings, amplitudes


def energy_from_densities(integrals, wavefunction, root=0):
    one = np.vdot(integrals.one_body(), wavefunction.rdm1(root))
    return integrals.constant + one + 0.5 * np.vdot(integrals.two_body(), wavefunction.rdm2(root))


def in_orbitals(model, orbitals):
    """`orbitals` is [old, new], or None."""
    if orbitals is None:
        return model
    two_body = np.einsum("pqrs,pa,qb,rc,sd->abcd", model.two_body, *[orbitals] * 4, optimize=True)
    return model._replace(one_body=orbitals.T @ model.one_body @ orbitals, two_body=two_body)
