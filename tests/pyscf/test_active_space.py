"""The choice of the active space from integrals alone, against PySCF."""

import logging
import re

import numpy as np
import pytest
from pyscf import mcscf, mp
from pyscf.tools import fcidump

import pylambdaci
from commands import run
from pylambdaci._active_space.candidates import with_mp2_density
from pylambdaci._active_space.partition import Partition, Role
from pylambdaci._integrals import StoredSource
from pyscf_systems import WATER, mean_field

CASSCF = "lambda-casscf"


def written(tmp_path, scf):
    fcidump.from_scf(scf, str(tmp_path / "fcidump"), molpro_orbsym=scf.mol.symmetry)
    return tmp_path / "fcidump"


def test_the_candidates_come_from_the_density_of_mp2(tmp_path):
    scf = mean_field(WATER, symmetry=True)
    source = StoredSource(pylambdaci.read_fcidump(written(tmp_path, scf)))
    roles = np.where(scf.mo_occ > 0, Role.OCCUPIED, Role.EMPTY)
    start = Partition(np.eye(len(roles)), source.system.orbital_irreps, roles, np.diag(scf.mo_occ))
    density = with_mp2_density(start, source.all_orbitals()).density
    assert density == pytest.approx(mp.MP2(scf, frozen=1).run().make_rdm1(), abs=2e-4)


def test_auto_finds_the_six_orbitals_of_a_stretched_triple_bond(tmp_path, caplog):
    scf = mean_field("N 0 0 0; N 0 0 1.6", symmetry="d2h")
    path, expected = written(tmp_path, scf), mcscf.CASSCF(scf, 6, 6).run(conv_tol=1e-10).e_tot
    with caplog.at_level(logging.INFO):
        result = pylambdaci.solve(path, CASSCF, active_threshold=0.05, threads=1)
    assert result.energies[0] == pytest.approx(expected, abs=1e-7)

    printed = {
        name: [int(count) for count in counts.split(",")]
        for name, counts in re.findall(r"(restricted_docc|active)=\[(.*?)\]", caplog.text)
    }
    again = pylambdaci.solve(path, CASSCF, threads=1, **printed)
    assert again.energies[0] == pytest.approx(expected, abs=1e-7)
    flags = [x for name, row in printed.items() for x in (f"--{name.replace('_', '-')}", *row)]
    assert f"{expected:.6f}"[:-1] in run("lambdaci", path, "--method", CASSCF, *flags).stdout


def test_orbitals_are_given_by_their_numbers_where_shells_cannot_be(tmp_path):
    scf = mean_field(WATER)
    path, theirs = written(tmp_path, scf), mcscf.CASSCF(scf, 4, 4)
    with pytest.raises(pylambdaci.InputError, match="list the orbitals by their numbers"):
        pylambdaci.solve(path, CASSCF, active_space="valence")
    with pytest.raises(pylambdaci.InputError, match="from 1 to 13"):
        pylambdaci.solve(path, CASSCF, active_space=[3, 14])
    with pytest.raises(pylambdaci.InputError, match="Give 1 counts"):
        pylambdaci.solve(path, CASSCF, active=[2, 2])
    theirs.run(theirs.sort_mo([3, 4, 6, 7]), conv_tol=1e-10)
    result = pylambdaci.solve(path, CASSCF, active_space=[3, 4, 6, 7], threads=1)
    assert result.energies[0] == pytest.approx(theirs.e_tot, abs=1e-6)


@pytest.mark.parametrize(
    "keyword", [{"active_space": "auto"}, {"active_threshold": 0.02}, {"active": [4]}]
)
@pytest.mark.parametrize("method", ["lambda-ci", "lambda+sd-ci", "lambda-fci"])
def test_the_other_methods_refuse_an_active_space(method, keyword):
    with pytest.raises(
        pylambdaci.InputError, match=f"is for lambda-casscf, and {re.escape(method)}"
    ):
        pylambdaci.solve("not read", method, lambda_=1, **keyword)
