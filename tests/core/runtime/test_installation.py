"""The kernels when their cache is cold, or cannot be written."""

import shutil
from pathlib import Path

import pytest

import pylambdaci
from commands import run

# One small kernel stands for all, which share their decorator; compiling them takes a minute.
CODE = """
import numpy, pylambdaci._determinants.hashing as hashing
print(hashing.__file__, *hashing.distinct(numpy.array([[7, 0], [5, 0], [7, 0]], "u8")).labels)
"""


@pytest.mark.parametrize("home_is_writable", [True, False])
def test_a_read_only_installation_with_a_cold_cache(tmp_path, home_is_writable):
    package, home = tmp_path / "site" / "pylambdaci", tmp_path / "home"
    shutil.copytree(
        Path(pylambdaci.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    # Permissions do not stop root, but a file in the place of a folder does.
    for folder in [package, *(path for path in package.rglob("*") if path.is_dir())]:
        (folder / "__pycache__").touch()
    home.mkdir() if home_is_writable else home.touch()
    # Without `site` no editable install or environment setting interferes.
    paths = run("python", "-c", "import sys; print(*sys.path[1:], sep=':')").stdout.strip()
    environment = {
        "PYTHONPATH": f"{package.parent}:{paths}",
        "NUMBA_CACHE_DIR": "",
        "HOME": str(home),
        "XDG_CACHE_HOME": str(home / "cache"),
    }
    finished = run("python", "-S", "-c", CODE, env=environment, cwd=tmp_path)
    assert finished.stdout.split() == [str(package / "_determinants/hashing.py"), "0", "1", "0"], (
        finished.stderr
    )
    assert bool(list(tmp_path.rglob("*.nbc"))) == home_is_writable


def test_a_full_disk_costs_only_the_cache(tmp_path):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))"
    environment = {"NUMBA_CACHE_DIR": str(tmp_path)}
    finished = run("python", "-c", limit + CODE, env=environment)
    assert finished.stdout.split()[1:] == ["0", "1", "0"], finished.stderr
    assert finished.stderr.count("Compiled kernels cannot be kept") == 1
    assert run("python", "-c", CODE, env=environment).stdout == finished.stdout
    assert list(tmp_path.rglob("*.nbc"))


def test_the_command_starts_without_the_slow_imports():
    finished = run("python", "-c", "import sys, pylambdaci._cli; print(*sys.modules)")
    loaded = set(finished.stdout.split())
    assert "pylambdaci._methods" in loaded
    assert not loaded & {"scipy.linalg", "scipy.optimize", "scipy.sparse", "matplotlib", "tqdm"}
