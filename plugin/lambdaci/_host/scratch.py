"""Psi4's scratch files for integrals."""

from __future__ import annotations

import contextlib
import shutil
from collections.abc import Iterator
from pathlib import Path

from psi4 import core

TWO_ELECTRON_UNIT = 33
_ONE_ELECTRON_UNIT = 35
# Psi4 names its files after the process that imported it, even in a fork.
_PROCESS = core.IO.shared_object().getpid()


def folder(unit: int = TWO_ELECTRON_UNIT) -> Path:
    return Path(core.IOManager.shared_object().get_file_path(unit))


def free_bytes() -> int:
    return shutil.disk_usage(folder()).free


def find(unit: int) -> Path | None:
    """The file of a unit. Its name may hold a namespace, so the newest of this process is taken."""
    paths = folder(unit).glob(f"*.{_PROCESS}.*{unit}")
    own = [path for path in paths if path.suffix == f".{unit}"]
    return max(own, key=lambda path: path.stat().st_mtime_ns, default=None)


def _remove(unit: int) -> None:
    io = core.IO.shared_object()
    if not io.open_check(unit):
        io.open(unit, 0)
    io.close(unit, 0)


def remove_integrals() -> None:
    """Psi4 1.3.2 dies if it has to write a larger basis's integrals over those of a smaller."""
    _remove(TWO_ELECTRON_UNIT)
    _remove(_ONE_ELECTRON_UNIT)


@contextlib.contextmanager
def tidy(*, reference_is_ours: bool) -> Iterator[None]:
    """Leave no integrals behind, unless they belong to a reference that the user may use again."""
    keep = not reference_is_ours and find(TWO_ELECTRON_UNIT) is not None
    if reference_is_ours:
        remove_integrals()
    try:
        yield
    finally:
        if not keep:
            remove_integrals()


@contextlib.contextmanager
def new_file(unit: int) -> Iterator[Path]:
    """The path at which Psi4 will look for a unit. The file is removed afterwards."""
    io = core.IO.shared_object()
    _remove(unit)
    io.open(unit, 0)
    io.close(unit, 1)
    try:
        path = find(unit)
        assert path is not None
        yield path
    finally:
        _remove(unit)
