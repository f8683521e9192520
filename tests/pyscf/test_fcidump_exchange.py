"""PySCF and lambdaci read each other's FCIDUMP files."""

import numpy as np
import pytest

from pylambdaci._formats.fcidump import read_fcidump, write_fcidump
from pylambdaci._integrals import Integrals

fcidump = pytest.importorskip("pyscf.tools.fcidump")

from pyscf import ao2mo, fci, gto, lib, scf  # noqa: E402

WATER = "O 0 0 0; H 0 0.76 0.59; H 0 -0.76 0.59"


@pytest.fixture(autouse=True)
def one_thread():
    """On problems this small, PySCF's threads only wait for each other."""
    with lib.with_omp_threads(1):
        yield


@pytest.fixture
def path(tmp_path):
    return str(tmp_path / "FCIDUMP")


def solved(atom, basis="sto-3g", **keywords):
    """An SCF solution, and the integrals over its orbitals."""
    solution = scf.RHF(gto.M(atom=atom, basis=basis, verbose=0, **keywords)).run()
    orbitals = solution.mo_coeff
    g = ao2mo.restore(1, ao2mo.full(solution.mol, orbitals), orbitals.shape[1])
    return solution, orbitals.T @ solution.get_hcore() @ orbitals, g


@pytest.mark.parametrize(
    ("keywords", "molpro", "first_label", "irrep"),
    [
        ({}, False, "1", 0),
        ({"symmetry": True}, False, "0", None),
        ({"symmetry": True}, True, "1", 0),
        ({"symmetry": True, "charge": 1, "spin": 1}, False, "0", None),
        ({"charge": 1, "spin": 1}, False, "1", 0),
    ],
)
def test_we_read_what_pyscf_writes(path, keywords, molpro, first_label, irrep):
    solution, h, g = solved(WATER, **keywords)
    fcidump.from_scf(solution, path, molpro_orbsym=molpro)
    integrals = read_fcidump(path)
    np.testing.assert_allclose(integrals.one_body(), h, rtol=0, atol=1e-12)
    np.testing.assert_allclose(integrals.two_body(), g, rtol=0, atol=1e-12)
    assert integrals.constant == pytest.approx(solution.energy_nuc(), abs=1e-13)
    assert integrals.num_electrons == solution.mol.nelec
    assert (integrals._system.irrep_labels[0], integrals._system.irrep) == (first_label, irrep)


def test_labels_of_a_linear_molecule(path):
    basis = {"H": [[0, [1.0, 1.0]], [2, [1.0, 1.0]]]}  # the d shell brings δ orbitals
    solution, h, g = solved("H 0 0 0; H 0 0 0.74", basis, symmetry=True)
    labels = solution.mo_coeff.orbsym
    assert max(labels) >= 10
    fcidump.from_integrals(path, h, g, len(h), 2, orbsym=labels)
    integrals = read_fcidump(path)
    np.testing.assert_allclose(integrals.two_body(), g, rtol=0, atol=1e-12)
    assert len(set(integrals._system.orbital_irreps)) == 8


@pytest.mark.parametrize("charge", [0, 1])
def test_pyscf_reads_what_we_write(path, charge):
    solution, h, g = solved(WATER, symmetry=True, charge=charge, spin=charge)
    electrons, constant = solution.mol.nelec, solution.energy_nuc()
    expected, _ = fci.direct_spin1.kernel(h, g, len(h), electrons, ecore=constant)
    irreps = solution.mo_coeff.orbsym
    state = int(np.bitwise_xor.reduce(irreps[solution.mo_occ == 1]))
    write_fcidump(
        path, Integrals(h, g, electrons, constant=constant, orbital_irreps=irreps, irrep=state)
    )
    file = fcidump.read(path, verbose=False)
    energy, _ = fci.direct_spin1_symm.FCI().kernel(
        file["H1"],
        file["H2"],
        file["NORB"],
        ((file["NELEC"] + file["MS2"]) // 2, (file["NELEC"] - file["MS2"]) // 2),
        ecore=file["ECORE"],
        orbsym=np.array(file["ORBSYM"]) - 1,
        wfnsym=file["ISYM"] - 1,
    )
    assert energy == pytest.approx(expected, abs=1e-9)
