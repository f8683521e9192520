"""Keywords as arguments of energy() and its siblings."""

from pathlib import Path

import numpy as np
import psi4
import pytest

import lambdaci
from molecules import (
    FULL_CI,
    OLD_PSI4,
    SD,
    WATER,
    detci,
    diatomic,
    output,
    refusal,
    set_options,
    set_up,
)

CISD = {"lambda_": 0, "TAU": 0}  # full CI for two electrons


def test_arguments_hold_for_one_call():
    set_up(WATER, "sto-3g", cutoff=0, lambdaci__num_roots=2, lambdaci__spin_complete=True)
    given = {"LAMBDA": FULL_CI, "num_roots": 1, "frozen_docc": np.array([1, 0, 0, 0])}
    energy = psi4.energy("lambda-ci", checkpoint="Only.chk", **given)
    assert Path("Only.chk").exists()
    with refusal("NUM_ROOTS"):  # one determinant, and two roots again
        psi4.energy("lambda-ci")
    options = lambdaci.result(
        psi4.energy("lambda-ci", lambda_=None, num_dets=9, return_wfn=True)[1]
    ).options
    assert (options.lambda_, options.num_roots, options.checkpoint) == (None, 2, None)
    assert psi4.core.has_global_option_changed("LAMBDA")
    assert not psi4.core.has_option_changed("LAMBDACI", "FROZEN_DOCC")
    set_options(freeze_core=True)
    assert energy == pytest.approx(detci(), abs=1e-8)


def hessian(method, **given):
    return np.array(psi4.hessian(method, **given))


def gradient(method, **given):
    return np.array(psi4.gradient(method, **given))


@pytest.mark.parametrize(
    ("call", "basis", "extra"),
    [
        (psi4.energy, "/cc-pv[dt]z", {}),
        (psi4.energy, "", {"bsse_type": "cp"}),
        (gradient, "", {"dertype": 0}),
        (hessian, "", {}),
    ],
    ids=["extrapolation", "counterpoise", "differences", "hessian"],
)
def test_arguments_reach_every_part_of_a_job(call, basis, extra):
    geometry = "He\n--\nHe 1 1.5" if "bsse_type" in extra else diatomic("H", 0.8)
    set_up(geometry, "6-31g", cutoff=0, tau=1.0, scf_type="pk", fd_project=True)
    ours = call(SD + basis, **extra, lambda_=FULL_CI if "bsse_type" in extra else 0, TAU=0)
    with refusal("Did you mean 'num_roots'"):
        call(SD + basis, **extra, nroots=2)
    tolerance = 1e-7 if call is psi4.energy else 1e-4
    assert ours == pytest.approx(detci("fci" + basis, call, **extra), abs=tolerance)


def test_arguments_of_a_scan_and_of_properties():
    set_up(diatomic("H", "R") + "\nR = 0.8", "6-31g")
    curve = lambdaci.scan(SD, "R", [0.8], table=False, **CISD)
    assert psi4.properties(SD, properties=["dipole"], **CISD) == pytest.approx(curve.energies[0])
    assert curve.energies[0] == pytest.approx(detci(), abs=1e-8)


def test_a_list_of_determinants():
    set_up(diatomic("H", 0.8), "sto-3g")
    both = ([[0], [1]], [[0], [1]])
    assert psi4.energy("lambda-ci", determinants=both) == pytest.approx(detci(), abs=1e-8)
    with refusal("Missing.txt"):
        psi4.energy("lambda-ci", determinants="Missing.txt")
    if not OLD_PSI4:
        with refusal("one geometry and basis"):
            psi4.energy("lambda-ci/cc-pv[dt]z", determinants=both)


def test_no_argument_vanishes():
    set_up("He", "6-31g", cutoff=1.0)
    for given, words in [
        ({"lamda": 2}, "Did you mean 'lambda_'"),
        ({"freeze_core": True}, "FREEZE_CORE.*set_options"),
        ({"tau": 0, "TAU": 1}, "twice"),
        ({"tau": True}, "not a number"),
        ({"active": 2}, "Give a list"),
    ]:
        with refusal(words):
            psi4.energy(SD, **given)
    psi4.energy(SD, why=1)
    assert "does not know the argument 'why'" in output()
