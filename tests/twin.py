"""Plain, dense twins of the kernels, and seeded random Hamiltonians to try them on.

Nothing here shares code with the product. A determinant is one Python integer: bit p is alpha
orbital p, and bit n + p is beta orbital p.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np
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

    def integrals(self):
        return Integrals(
            self.one_body,
            self.two_body,
            self.electrons,
            constant=self.constant,
            orbital_irreps=self.irreps,
            irrep=self.irrep,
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


def orbitals_of(determinant):
    return [bit for bit in range(determinant.bit_length()) if determinant >> bit & 1]


def all_determinants(model):
    size = model.size
    alphas = itertools.combinations(range(size), model.electrons[0])
    betas = itertools.combinations(range(size, 2 * size), model.electrons[1])
    return [
        sum(1 << p for p in alpha + beta)
        for alpha, beta in itertools.product(alphas, betas)
        if np.bitwise_xor.reduce([0] + [model.irreps[p % size] for p in alpha + beta]) == model.irrep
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
    return {d for d, energy in zip(determinants, energies) if energy <= energies.min() + cutoff + 1e-7}


def _annihilated(determinants, removals):
    """The sparse matrices of products of annihilators, onto whatever determinants they reach."""
    reached, entries = {}, {}
    for column, determinant in enumerate(determinants):
        for orbitals in itertools.permutations(orbitals_of(determinant), removals):
            rest, sign = determinant, 1
            for orbital in orbitals:
                rest ^= 1 << orbital
                sign *= (-1) ** (rest & ((1 << orbital) - 1)).bit_count()
            entries.setdefault(orbitals, []).append((sign, reached.setdefault(rest, len(reached)), column))
    shape = len(reached), len(determinants)
    return {
        orbitals: scipy.sparse.csr_matrix((signs, (rows, columns)), shape=shape)
        for orbitals, (signs, rows, columns) in ((key, zip(*value)) for key, value in entries.items())
    }


def _operator(determinants, removals, coefficient):
    """The sum of coefficient(P, Q) times (the annihilators P)^T times (the annihilators Q)."""
    matrices = {key: m for key, m in _annihilated(determinants, removals).items() if list(key) == sorted(key)}
    if not matrices:
        return 0
    stacked, rests = scipy.sparse.vstack(list(matrices.values())), next(iter(matrices.values())).shape[0]
    weights = scipy.sparse.csr_matrix([[coefficient(p, q) for q in matrices] for p in matrices])
    return (stacked.T @ (scipy.sparse.kron(weights, scipy.sparse.identity(rests), "csr") @ stacked)).toarray()


def hamiltonian(model, determinants):
    size = model.size

    def one(p, q):
        return model.one_body[p[0] % size, q[0] % size] * (p[0] // size == q[0] // size)

    def direct(p, q, r, s):
        same_spins = p // size == r // size and q // size == s // size
        return model.two_body[p % size, r % size, q % size, s % size] * same_spins

    def two(bra, ket):
        return direct(*bra, *ket) - direct(*bra, *ket[::-1])

    matrix = _operator(determinants, 1, one) + _operator(determinants, 2, two)
    return matrix + model.constant * np.eye(len(determinants))


def spin_square(size, determinants):
    """S^2 = S- S+ + Sz (Sz + 1), where S- is the transpose of S+."""
    reached, raising = {}, scipy.sparse.dok_matrix((len(determinants) * size + 1, len(determinants)))
    for column, determinant in enumerate(determinants):
        for p in range(size):
            if determinant >> (size + p) & 1 and not determinant >> p & 1:
                between = determinant & ((1 << (size + p)) - (1 << p))
                row = reached.setdefault(determinant ^ (1 << p) ^ (1 << (size + p)), len(reached))
                raising[row, column] = (-1) ** between.bit_count()
    projection = (determinants[0] % (1 << size)).bit_count() - determinants[0].bit_count() / 2
    return (raising.T @ raising).toarray() + projection * (projection + 1) * np.eye(len(determinants))


def spectrum(model, determinants, matrix=None):
    """Energies, <S^2> and vectors as rows, for every root."""
    matrix = hamiltonian(model, determinants) if matrix is None else matrix
    energies, vectors = np.linalg.eigh(matrix)
    s2 = np.einsum("dk,dk->k", vectors, spin_square(model.size, determinants) @ vectors)
    return energies, s2, vectors.T


@functools.cache
def full_ci(*sizes):
    model = random_model(*sizes)
    return model, *spectrum(model, all_determinants(model))


def densities(size, determinants, bra, ket):
    """<p+ q> as [p, q], and <p+ r+ s q> as [p, q, r, s], over spin orbitals."""
    one, two = np.zeros((2 * size,) * 2), np.zeros((2 * size,) * 4)
    singles, doubles = (
        {key: (matrix @ bra, matrix @ ket) for key, matrix in _annihilated(determinants, n).items()}
        for n in (1, 2)
    )
    for ((p,), (left, _)), ((q,), (_, right)) in itertools.product(singles.items(), repeat=2):
        one[p, q] = left @ right
    for ((p, r), (left, _)), ((q, s), (_, right)) in itertools.product(doubles.items(), repeat=2):
        two[p, q, r, s] = left @ right
    return one, two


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
