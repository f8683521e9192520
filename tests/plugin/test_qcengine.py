"""The manual's call through the real QCEngine."""

import os
from pathlib import Path

import psi4
import pytest

from commands import PROGRAMS
from manual import examples, run_example
from molecules import OLD_PSI4, SD, detci, set_up


def example_with(word):
    (code,) = [code for code in examples("how-to/qcengine.md") if word in code]
    return code


# QCEngine never runs Psi4 1.3.2 in the caller's process.
@pytest.mark.parametrize("route", ["launcher"] if OLD_PSI4 else ["launcher", "psiapi"])
def test_the_manuals_call(route, monkeypatch):
    set_up("units bohr\nLi\nH 1 3.0", "6-31g", cutoff=1.0, tau=1e-9)
    full_ci, direct = detci(), psi4.energy(SD)
    determinants = psi4.variable("LAMBDA+SD-CI DETERMINANTS")
    psi4.core.clean_options()

    call, folders = example_with("qcengine.compute"), [str(PROGRAMS), os.environ["PATH"]]
    if route == "launcher":
        launcher = Path("psi4").absolute()
        launcher.write_text(example_with("runpy"))
        launcher.chmod(0o755)
        folders.insert(0, str(launcher.parent))
        call = call.replace('"psiapi": True', '"psiapi": False')
    monkeypatch.setenv("PATH", os.pathsep.join(folders))
    answer = run_example(call)["answer"]

    assert answer.extras.get("psiapi_evaluated", False) == (route == "psiapi")
    assert 0 < answer.return_result - full_ci < 1e-5
    assert answer.return_result == pytest.approx(direct, abs=1e-9)
    assert answer.extras["qcvars"]["LAMBDA+SD-CI DETERMINANTS"] == determinants


@pytest.mark.skipif(OLD_PSI4, reason="QCEngine never runs this Psi4 in the caller's process")
def test_mrpt2_with_lists_among_its_keywords(monkeypatch):
    keywords = {"states": ["singlet", 2], "active_space": ["Li 2s", "H 1s"]}
    set_up("units bohr\nLi\nH 1 3.0", "6-31g", **keywords)
    direct = psi4.energy("lambda-mrpt2"), psi4.variable("LAMBDA-MRPT2 ROOT 1 TOTAL ENERGY")
    psi4.core.clean_options()
    monkeypatch.setenv("PATH", os.pathsep.join([str(PROGRAMS), os.environ["PATH"]]))
    call = example_with("qcengine.compute").replace('"lambda+sd-ci"', '"lambda-mrpt2"')
    call = call.replace('{"lambda": 1.0, "tau": 1e-9}', repr(keywords))
    answer = run_example(call.replace("LAMBDA+SD-CI", "LAMBDA-MRPT2"))["answer"]
    excited = answer.extras["qcvars"]["LAMBDA-MRPT2 ROOT 1 TOTAL ENERGY"]
    assert (answer.return_result, excited) == pytest.approx(direct, abs=1e-7)
