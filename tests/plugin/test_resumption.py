"""Resuming after an SCF that has come out differently, as on another processor."""

from pathlib import Path

import numpy as np
import psi4
import pytest

import lambdaci
from molecules import SD, WATER, diatomic, output, refusal, set_options, set_up

OPTIONS = {"cutoff": 1.5, "tau": 1e-5, "freeze_core": True}


def mix(wavefunction, first):
    """Rotate an orbital with the next."""
    pair = np.asarray(wavefunction.Ca())[:, first : first + 2]
    pair[:] = pair @ [[0.8, 0.6], [-0.6, 0.8]]


def test_degenerate_orbitals_may_come_out_rotated_but_no_others():
    set_up(diatomic("N", 1.1) + "\nsymmetry c1", "sto-3g", checkpoint="n2.chk", **OPTIONS)
    scf = psi4.energy("scf", return_wfn=True)[1]
    energy, first = psi4.energy(SD, ref_wfn=scf, return_wfn=True)
    mix(scf, np.diff(np.asarray(scf.epsilon_a())).argmin())
    resumed, second = psi4.energy(SD, ref_wfn=scf, return_wfn=True)
    assert "Resuming from n2.chk" in output()
    assert resumed == pytest.approx(energy, abs=1e-9)
    assert np.asarray(second.Da()) == pytest.approx(np.asarray(first.Da()), abs=1e-5)

    mix(scf, 2)
    psi4.energy(SD, ref_wfn=scf)
    assert "The checkpoint of this one is n2.2.chk" in output()


def test_an_open_shell_may_point_elsewhere():
    set_up("0 2\nO\nH 1 0.97\nsymmetry c1", "6-31g", checkpoint="oh.chk", **OPTIONS)
    scf = psi4.energy("scf", return_wfn=True)[1]
    energy = psi4.energy(SD, ref_wfn=scf)
    coefficients = np.asarray(scf.Ca())
    for x in (2, 6):  # oxygen's functions are s, s, px, py, pz, s, px, py, pz
        coefficients[x : x + 2] = [[0.8, 0.6], [-0.6, 0.8]] @ coefficients[x : x + 2]
    assert psi4.energy(SD, ref_wfn=scf) == pytest.approx(energy, abs=1e-9)
    assert "Resuming from oh.chk" in output()


def test_an_unwritable_checkpoint_is_refused_before_the_scf():
    set_up("He", "6-31g", cutoff=1.0)
    set_options(checkpoint="missing/he.chk")
    with pytest.raises(psi4.ValidationError, match="Cannot write"):
        psi4.energy(SD)
    assert not psi4.core.has_variable("SCF TOTAL ENERGY")


def optimisation():
    set_up(WATER, "sto-3g")
    return psi4.optimize(SD)


def scan():
    set_up(diatomic("H", "R") + "\nR = 1", "sto-3g")
    return lambdaci.scan(SD, "R", [0.7, 0.8, 0.8000001]).energies


def extrapolation():
    set_up(diatomic("H", 0.74), "sto-3g")
    return psi4.energy(f"{SD}/cc-pv[dt]z")


def states():
    set_up(WATER, "sto-3g")
    return [psi4.energy(SD, **state) for state in ({}, {"multiplicity": 3}, {"root_irrep": "B1"})]


@pytest.mark.parametrize("job", [optimisation, scan, extrapolation, states])
def test_one_checkpoint_serves_many_calculations_and_resumes_them(job):
    set_options(**OPTIONS)
    expected = job()
    Path("run.2.chk").write_text("the user's")
    set_options(checkpoint="run.chk")
    assert job() == pytest.approx(expected, abs=1e-8)
    files = sorted(Path().glob("run*.chk"))
    assert len(files) > 2
    assert job() == pytest.approx(expected, abs=1e-8)
    assert sorted(Path().glob("run*.chk")) == files
    assert Path("run.2.chk").read_text() == "the user's"


def test_a_checkpoint_is_off_or_refused_for_other_keywords():
    set_up("He", "6-31g", cutoff=1.0, checkpoint="he.chk")
    psi4.energy(SD, checkpoint=False)
    set_options(lambdaci__checkpoint="off")
    psi4.energy(SD)
    assert not [*Path().glob("*.chk"), *Path().glob("off"), *Path().glob("False")]
    psi4.energy(SD, checkpoint="he.chk")
    with refusal("a run with LAMBDA"):
        psi4.energy(SD, checkpoint="he.chk", lambda_=2.0)
