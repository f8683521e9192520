"""In every format, integrals that are no Coulomb repulsion are warned of, and models are not."""

import itertools

import numpy as np
import pytest
import trexio

import twin
from pylambdaci import InputError, Integrals, solve, write_fcidump

SITES = np.arange(4)
DISTANCE = np.abs(SITES[:, None] - SITES)
BONDS = 1.0 * (DISTANCE == 1)
# H2 in STO-3G at 1.4 bohr, from Szabo and Ostlund.
H2_ONE_BODY = np.diag([-1.2528, -0.4756])
H2_COULOMB = np.array([[0.6746, 0.6636], [0.6636, 0.6975]])
H2_EXCHANGE = np.array([[0.6746, 0.1813], [0.1813, 0.6975]])


def two_body(coulomb, exchange=None):
    g = np.zeros((len(coulomb),) * 4)
    for p, q in itertools.product(range(len(g)), repeat=2):
        g[p, q, p, q] = g[p, q, q, p] = 0 if exchange is None else exchange[p, q]
        g[p, p, q, q] = coulomb[p, q]
    return g


def in_molecular_orbitals(h, g):
    c = np.linalg.eigh(h)[1]
    return c.T @ h @ c, np.einsum("ijkl,ip,jq,kr,ls->pqrs", g, c, c, c, c)


@pytest.fixture(params=["arrays", "FCIDUMP", "TREXIO"])
def solved(request, tmp_path):
    def given(h, g):
        path = tmp_path / "integrals"
        if request.param == "arrays":
            return Integrals(h, g, 2)
        if request.param == "FCIDUMP":
            write_fcidump(path, Integrals(h, g, 2))
            return path
        indices = np.indices(g.shape).reshape(4, -1).T.copy()
        with trexio.File(str(path), "w", trexio.TREXIO_HDF5) as file:
            trexio.write_nucleus_repulsion(file, 0.0)
            trexio.write_electron_up_num(file, 1)
            trexio.write_electron_dn_num(file, 1)
            trexio.write_mo_num(file, len(h))
            trexio.write_mo_1e_int_core_hamiltonian(file, h)
            trexio.write_mo_2e_int_eri(file, 0, g.size, indices, g.transpose(0, 2, 1, 3).ravel())
        return path

    return lambda h, g: solve(given(h, g), lambda_=np.inf, multiplicity=0)


HUBBARD = -BONDS, two_body(4 * np.eye(4))
PPP = -2.4 * BONDS, two_body(11.13 / np.sqrt(1 + 1.2 * DISTANCE**2))
MODELS = {
    "H2": (H2_ONE_BODY, two_body(H2_COULOMB, H2_EXCHANGE)),
    "Hubbard": HUBBARD,
    "Hubbard in orbitals": in_molecular_orbitals(*HUBBARD),
    "U = 0": (-BONDS, two_body(np.zeros((4, 4)))),
    "attractive U": (-BONDS, -HUBBARD[1]),
    "attractive U in orbitals": in_molecular_orbitals(-BONDS, -HUBBARD[1]),
    "extended Hubbard": (-BONDS, two_body(4 * np.eye(4) + 3 * BONDS)),
    "attractive V": (-BONDS, two_body(4 * np.eye(4) - BONDS)),
    "V alone": (-BONDS, two_body(BONDS)),
    "PPP": PPP,
    "PPP in orbitals": in_molecular_orbitals(*PPP),
    "impurity": (np.diag([-2.0, -1, 0, 1]) - BONDS / 2, two_body(np.diag([4.0, 0, 0, 0]))),
    "antiferromagnet": (0 * BONDS, two_body(50 * np.eye(4) - BONDS / 4, -BONDS / 2)),
}


@pytest.mark.parametrize("name", MODELS)
def test_models_are_solved_without_a_warning(solved, name):
    h, g = MODELS[name]
    model, result = twin.Model(h, g, (1, 1), np.zeros(len(h), dtype=int), 0), solved(h, g)
    exact = twin.spectrum(model, twin.all_determinants(model))[0][0] - model.constant
    assert result.energy == pytest.approx(exact, abs=1e-8)
    assert not result.warnings


def test_swapped_coulomb_and_exchange_integrals(solved):
    (warning,) = solved(H2_ONE_BODY, two_body(H2_EXCHANGE, H2_COULOMB)).warnings
    assert "orbitals 1 and 2 (counted from 1) is 0.6636, above their Coulomb" in warning


@pytest.mark.parametrize(
    ("h", "g", "first"),
    [
        (np.diag([-1.25, -0.48, 0.3]), np.pad(two_body(H2_COULOMB, H2_EXCHANGE), (0, 1)), 3),
        (np.diag([0, -1.25]), two_body(np.diag([0, 0.67])), 1),
        (H2_ONE_BODY, np.zeros((2,) * 4), 1),
    ],
    ids=["active orbitals only", "one active orbital", "none at all"],
)
def test_orbitals_without_repulsion(solved, h, g, first):
    (warning,) = solved(h, g).warnings
    assert f"Orbital {first} (counted from 1) has no repulsion" in warning


def test_spin_orbitals_are_refused(solved):
    spatial, spin = np.divmod(np.arange(4), 2)
    same = spin[:, None] == spin
    g = two_body(H2_COULOMB, H2_EXCHANGE)[np.ix_(*4 * [spatial])] * np.multiply.outer(same, same)
    with pytest.raises(InputError, match="spin orbitals of opposite spins"):
        solved(H2_ONE_BODY[np.ix_(spatial, spatial)] * same, g)
