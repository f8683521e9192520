"""Debian's Psi4 and NumPy 2, which pip must not bring together."""

import sys

import psi4
import pytest

from commands import NUMPY2_PYTHON, ROOT, run

pytestmark = pytest.mark.skipif(
    not (psi4.__file__.startswith("/usr/lib/") and psi4.__version__ == "1.3.2")
    or not NUMPY2_PYTHON.exists(),
    reason="needs Debian's Psi4 and `scripts/setup all`",
)


def test_the_build_holds_numpy_back_only_where_that_psi4_can_be_used():
    code = "import numpy_limit; print(*numpy_limit.dynamic_metadata({}, {})['dependencies'])"
    printed = [
        run(python, "-Bc", code, cwd=ROOT / "scripts/lib").stdout
        for python in (sys.executable, NUMPY2_PYTHON)
    ]
    assert printed == ["numpy<2\n", "\n"]


def test_under_numpy_2_the_import_fails_with_the_cure():
    finished = run(NUMPY2_PYTHON, "-c", f"import sys; sys.path += {sys.path}; import lambdaci")
    assert "wrong numbers under NumPy 2" in finished.stderr
    assert 'pip install "numpy<2"' in finished.stderr
