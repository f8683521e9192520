"""Machine code on disk is used again exactly when nothing that went into it has changed."""

import importlib
import sys

import llvmlite
import numba
import numpy as np
import pytest

from commands import run

SOURCES = {
    "toy_constants": """
import numpy as np
from typing import NamedTuple
SCALE, OFFSET, INNER, UNUSED = 2, 10, 100, 0
TABLE = np.array([1000, 2000])
KIND = np.int16
class Pair(NamedTuple):
    first: int
    second: int
""",
    "toy_helpers": """
from numba import types
from numba.extending import intrinsic
from pylambdaci._runtime import inline
from toy_constants import INNER
def _emit(context, builder, signature, arguments):
    return builder.add(arguments[0], arguments[0])
twice = intrinsic(lambda context, value: (types.int64(types.int64), _emit))
@inline
def helper(value, extra=7):
    return twice(value) + INNER + extra
""",
    "toy_kernel": '''
import toy_constants
from pylambdaci._runtime import kernel
from toy_constants import KIND, SCALE, TABLE, Pair
from toy_helpers import helper
@kernel
def total(pair):
    """A sum."""
    return SCALE * pair.first + toy_constants.OFFSET + TABLE[1] + KIND(300) + helper(3)
def call():
    return total(toy_constants.Pair(first=1, second=5))
''',
}
TOTAL = 2 + 10 + 2000 + 300 + 6 + 100 + 7


@pytest.fixture
def call(tmp_path, monkeypatch):
    """Import the toy afresh after an edit, and give its value and whether it was compiled."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def after(old="", new=""):
        assert any(old in text for text in SOURCES.values())
        for name, text in SOURCES.items():
            (tmp_path / f"{name}.py").write_text(text.replace(old, new))
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        toy = importlib.import_module("toy_kernel")
        return toy.call(), bool(toy.total.stats.cache_misses)

    assert after() == (TOTAL, True)
    return after


@pytest.mark.parametrize(
    ("old", "new", "change"),
    [
        ("= 2, 10", "= 3, 10", 1),
        ("= 2, 10", "= 2, 20", 10),
        ("100, 0", "200, 0", 100),
        ("2000", "3000", 1000),
        ("int16", "int8", -256),
        ("first: int\n    second: int", "second: int\n    first: int", 0),
        ("builder.add", "builder.mul", 3),
        ("extra=7", "extra=8", 1),
        ("+ INNER", "- INNER", -200),
    ],
)
def test_a_change_to_what_a_kernel_holds_compiles_it_again(call, old, new, change):
    assert call(old, new) == (TOTAL + change, True)


def test_other_edits_leave_it_alone(call):
    for old, new in ("100, 0", "100, 1"), ("A sum", "The sum"), ("@kernel", "# moved\n@kernel"):
        assert call(old, new) == (TOTAL, False)


def test_each_release_and_setting_of_the_compiler_has_files_of_its_own(call, monkeypatch):
    changes = [(library, "__version__", "99.0.0") for library in (numba, llvmlite, np)]
    changes.append((numba.config, "BOUNDSCHECK", int(not numba.config.BOUNDSCHECK)))
    changes.append((sys.modules["pylambdaci._runtime.jit"], "_FLAGS", {"nogil": True}))
    for change in changes:
        with monkeypatch.context() as patch:
            patch.setattr(*change)
            assert call() == (TOTAL, True)
    assert call() == (TOTAL, False)


def test_unlike_processors_write_no_file_in_common(call, tmp_path):
    def files():
        return {path: path.stat().st_mtime_ns for path in (tmp_path / "cache").glob("*/*")}

    before = files()
    other = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_CPU_NAME": "generic"}
    code = "import toy_kernel; print(toy_kernel.call())"
    assert run("python", "-c", code, env=other, cwd=tmp_path).stdout.strip() == str(TOTAL)
    assert before.items() < files().items()
    assert call() == (TOTAL, False)


def test_a_damaged_file_is_replaced(call, tmp_path):
    (path,) = tmp_path.rglob("*.nbc")
    path.write_bytes(path.read_bytes()[:100])
    assert [call(), call()] == [(TOTAL, True), (TOTAL, False)]


def test_kernels_run_uncached_if_numba_has_other_internals(call, monkeypatch):
    monkeypatch.delattr("numba.core.caching.CompileResultCacheImpl")
    assert [call(), call("= 2, 10", "= 3, 10")] == [(TOTAL, True), (TOTAL + 1, True)]
