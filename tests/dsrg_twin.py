"""DSRG-MRPT2 over spin orbitals, with every operator as a matrix in Fock space.

It uses no contraction formula. The orbitals are semicanonical, in the order core, active, virtual.
"""

import functools
import itertools

import numpy as np
import scipy.sparse as sparse


@functools.cache
def annihilators(count):
    """Spin orbital 2p is p with spin up, and 2p + 1 with spin down. Bit k is spin orbital k."""
    lower, sign = sparse.csr_array([[0.0, 1], [0, 0]]), sparse.csr_array([[1.0, 0], [0, -1]])
    factors = ([sparse.eye(2 ** (count - k - 1)), lower, *[sign] * k] for k in range(count))
    kron = functools.partial(sparse.kron, format="csr")
    return [sparse.csr_array(functools.reduce(kron, own)) for own in factors]


def spin_orbital_integrals(one_body, two_body):
    """h[p, q] and <pq||rs>, from chemists' (pq|rs)."""
    coulomb = np.kron(two_body, np.multiply.outer(np.eye(2), np.eye(2))).transpose(0, 2, 1, 3)
    return np.kron(one_body, np.eye(2)), coulomb - coulomb.transpose(0, 1, 3, 2)


def matrix_of(one_body, two_body, columns):
    """(sum one_body[p, q] p+ q + sum two_body[p, q, r, s] p+ q+ s r / 4) @ columns."""
    a = annihilators(len(one_body))
    total = sum(one_body[p, q] * (a[p].T @ (a[q] @ columns)) for p, q in np.argwhere(one_body))
    pairs = list(itertools.combinations(range(len(a)), 2))
    emptied = {(r, s): a[s] @ (a[r] @ columns) for r, s in pairs}
    for p, q in pairs:
        if terms := [
            two_body[p, q, r, s] * emptied[r, s] for r, s in pairs if two_body[p, q, r, s]
        ]:
            total = total + a[p].T @ (a[q].T @ sum(terms))
    return total


def model_columns(num_core, num_active, num_orbitals):
    """The determinants with a full core and no virtual electron, with any number of electrons."""
    states = (np.arange(4**num_active) << 2 * num_core) + 4**num_core - 1
    return sparse.csr_array(sparse.eye(4**num_orbitals).tocsc()[:, states])


def densities(ensemble):
    """<p+ q> and <p+ q+ s r>, from a density operator in the Fock space of the active orbitals."""
    a = np.array([one.toarray() for one in annihilators(len(ensemble).bit_length() - 1)])
    pairs = a[None] @ a[:, None]  # [r, s] is s r
    one = np.einsum("pji,qjk,ki->pq", a, a, ensemble, optimize=True)
    return one, np.einsum("pqji,rsjk,ki->pqrs", pairs, pairs, ensemble, optimize=True)


def second_order(one_body, two_body, num_core, num_frozen, ensemble, flow):
    """[H~, A] / 2 in the active space: whole, and without its normal-ordered three-body part."""
    h, v = spin_orbital_integrals(one_body, two_body)
    own = densities(ensemble)[0]
    index = np.arange(len(h))
    is_active = (index >= 2 * num_core) & (index < 2 * num_core + len(own))
    gamma = np.diag(1.0 * (index < 2 * num_core))
    gamma[np.ix_(is_active, is_active)] = own
    fock = h + np.einsum("prqs,rs->pq", v, gamma)

    kind = np.searchsorted([2 * num_core, 2 * num_core + len(own)], index, side="right")
    assert np.allclose(fock * (kind[:, None] == kind), np.diag(np.diag(fock)))

    is_hole = (index >= 2 * num_frozen) & (index < 2 * num_core + len(own))
    allowed, internal = np.outer(index >= 2 * num_core, is_hole), np.outer(is_active, is_active)
    gap = np.diag(fock) - np.diag(fock)[:, None]  # [a, i]
    gaps = gap[:, None, :, None] + gap[None, :, None, :]

    def both(mask):
        return mask[:, None, :, None] & mask[None, :, None, :]

    def regularised_inverse(x):
        return -np.expm1(-flow * x**2) / np.where(x == 0, 1, x)

    v, singles = v * (both(allowed) & ~both(internal)), allowed & ~internal
    t2, v2 = v * regularised_inverse(gaps), v * (1 + np.exp(-flow * gaps**2))
    source = (fock - np.einsum("axiu,xu->ai", t2, gap * gamma)) * singles
    t1, v1 = source * regularised_inverse(gap), fock * singles + source * np.exp(-flow * gap**2)

    columns = model_columns(num_core, len(own) // 2, len(one_body))
    # Normal ordering in the active orbitals. With the core full, the plain order is right for it.
    t, v = (
        matrix_of(x1 - np.einsum("axiu,xu->ai", x2, gamma * internal), x2, columns)
        for x1, x2 in ((t1, t2), (v1, v2))
    )
    whole = (v.T @ t + t.T @ v).toarray() / 2
    return whole, _up_to_two_body(whole, ensemble)


def _up_to_two_body(operator, ensemble):
    """The coefficients in normal order are expectation values of nested commutators."""
    a = np.array([one.toarray() for one in annihilators(len(ensemble).bit_length() - 1)])
    created = a.transpose(0, 2, 1)
    once = operator @ created - created @ operator
    one_body = np.einsum("pqij,ji->pq", a[:, None] @ once + once @ a[:, None], ensemble)
    twice = once[:, None] @ created + created @ once[:, None]
    inner = ensemble @ a + a @ ensemble
    outer = inner[None] @ a[:, None] - a[:, None] @ inner[None]
    two_body = np.einsum("pqji,rsij->pqrs", outer, twice, optimize=True)
    one_body -= np.einsum("prqs,rs->pq", two_body, densities(ensemble)[0])
    kept = matrix_of(one_body, two_body, np.eye(len(ensemble)))
    return kept + np.vdot(ensemble, operator - kept) * np.eye(len(ensemble))
