"""Psi4's file of two-electron integrals over symmetry-adapted functions.

Psi4 offers these integrals to Python in no other form that uses symmetry and bounded memory. The
layout (libpsio and libiwl) is the same from 1.3.2 to the newest source, and is checked on reading.
"""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pylambdaci._runtime import Floats, Ints

_KEY = b"IWL Buffers"
# The number of entries, then the one entry's name, and where it starts and ends.
_HEADER = np.dtype([("entries", "u8"), ("key", "S80"), ("start", "u8", 2), ("end", "u8", 2)])
_PER_BUFFER = 2980
_BUFFER = np.dtype(
    [
        ("last", "i4"),
        ("count", "i4"),
        ("labels", "i2", (_PER_BUFFER, 4)),
        ("values", "f8", _PER_BUFFER),
    ]
)


def read_integrals(path: Path, irreps: Ints) -> Iterator[tuple[Ints, Floats]]:
    """Yield the indices [4, integral] and the values of the unique (pq|rs), some at a time."""
    for labels, values in read_batches(path, len(irreps)):
        indices = labels.T.astype(np.int64, order="C")
        _require(not np.bitwise_xor.reduce(irreps.take(indices), axis=0).any(), path)
        yield indices, values


def read_batches(path: Path, num_functions: int) -> Iterator[tuple[Ints, Floats]]:
    """The same with 16-bit indices [integral, 4], whose symmetry is not checked."""
    with path.open("rb") as stream:
        header = np.fromfile(stream, dtype=_HEADER, count=1)
        _require(len(header) == 1 and header["key"][0].split(b"\0")[0] == _KEY, path)
        while True:
            buffers = np.fromfile(stream, dtype=_BUFFER, count=64)
            flags, sizes = buffers["last"], buffers["count"].astype(int)
            _require(len(buffers) and np.isin(flags, (0, 1)).all() and not flags[:-1].any(), path)
            _require(((sizes >= 0) & (sizes <= _PER_BUFFER)).all(), path)
            labels, values = (
                np.concatenate([part[:size] for part, size in zip(buffers[name], sizes)])
                for name in ("labels", "values")
            )
            _require(labels.view(np.uint16).max(initial=0) < num_functions, path)
            yield labels, values
            if flags[-1]:
                return


def _require(condition: object, path: Path) -> None:
    if not condition:
        raise RuntimeError(
            f"{path} is cut short, or this Psi4 writes integrals in a layout that lambdaci does "
            "not know. Check the room in the scratch folder, or set INTEGRALS DF."
        )
