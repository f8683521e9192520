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
