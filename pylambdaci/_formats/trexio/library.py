"""Access to the optional `trexio` library, whose failures become one-line errors."""

from __future__ import annotations

import contextlib
import ctypes
import os
import shutil
import sys
import tempfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..._runtime import InputError, printable_name, replacing, require_writable

BATCH = 1 << 16  # integrals or determinants that pass through the library at once
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


class ContentError(Exception):
    """The file can be read, but its content cannot be used. `reading` adds the name of the file."""


class File:
    """An open file, whose fields are read and written by name."""

    def __init__(self, handle: Any) -> None:
        self._library, self._handle = _library(), handle
        self.written: list[tuple[str, tuple[int, ...], list[int]]] = []  # name, span, checksums

    def has(self, name: str) -> bool:
        return bool(getattr(self._library, f"has_{name}")(self._handle))

    def read(self, name: str, *arguments: int) -> Any:
        self._require(name)
        return getattr(self._library, f"read_{name}")(self._handle, *arguments)

    def batches(self, name: str, count_name: str, width: int = 1) -> Iterator[list[Any]]:
        """The arrays of a long field, a part at a time. Wider entries come in smaller parts."""
        self._require(name)
        count, step = getattr(self._library, f"read_{count_name}")(self._handle), BATCH // width
        for offset in range(0, count, step):
            yield self.read(name, offset, min(step, count - offset))[:-2]

    def write(self, name: str, *arguments: Any) -> None:
        getattr(self._library, f"write_{name}")(self._handle, *arguments)
        span = arguments[:2] if len(arguments) > 1 else ()
        self.written.append((name, span, _checksums(arguments[len(span) :])))

    def holds(self, name: str, span: tuple[int, ...], checksums: list[int]) -> bool:
        """Whether a field reads back as it was written."""
        found = self.read(name, *span)
        return _checksums(found[:-2] if span else [found]) == checksums

    def _require(self, name: str) -> None:
        if not self.has(name):
            raise ContentError(f"it lacks {name}. Have the program that wrote it export that too.")


def _checksums(values: Sequence[Any]) -> list[int]:
    arrays = map(np.asarray, values)
    return [zlib.crc32(a.astype(str if a.dtype.kind == "U" else float).tobytes()) for a in arrays]


def _library() -> Any:
    try:
        import trexio
    except ImportError:
        raise InputError(
            "TREXIO files need the trexio extra. Install it: pip install trexio"
        ) from None
    _silence_hdf5()
    return trexio


def _silence_hdf5() -> None:
    """Keep HDF5 from printing its stack of errors, since each failure is raised as well.

    The setting may be per thread. It is not restored, or HDF5 would print again at exit.
    """
    with contextlib.suppress(KeyError, OSError, AttributeError):  # a build that hides its HDF5
        extension = ctypes.CDLL(sys.modules["pytrexio._pytrexio"].__file__)
        extension.H5Eset_auto2(ctypes.c_int64(0), None, None)  # 0 is H5E_DEFAULT


def is_trexio(path: str | os.PathLike[str]) -> bool:
    """Whether this is an HDF5 file, or a folder of the text back end. A pipe is left unread."""
    with contextlib.suppress(OSError, ValueError):
        if not Path(path).is_file():
            return Path(path, "metadata.txt").is_file()
        with Path(path).open("rb") as file:
            return file.read(len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE
    return False


@contextlib.contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[File]:
    library, name = _library(), printable_name(path)
    if not is_trexio(path):
        raise InputError(f"{name} is missing, or is no TREXIO file. Check the path.")
    back_end = library.TREXIO_TEXT if Path(path).is_dir() else library.TREXIO_HDF5
    try:
        with library.File(name, "r", back_end) as handle:
            yield File(handle)
    except ContentError as error:
        raise InputError(f"Cannot use {name}: {error}") from None
    except library.Error as error:
        raise InputError(
            f"{name} is damaged, in use, or no TREXIO file ({error}). Copy or write it again."
        ) from None


@contextlib.contextmanager
def writing(path: str | os.PathLike[str]) -> Iterator[File]:
    """The library must create its file itself, so that is copied into place once it is whole."""
    library, folder = _library(), Path(os.path.realpath(path)).parent
    check_trexio_target(path)
    with replacing(path) as stream, tempfile.TemporaryDirectory(prefix=".", dir=folder) as scratch:
        draft = Path(scratch, "draft.h5")
        try:
            with library.File(str(draft), "w", library.TREXIO_HDF5) as handle:
                yield (file := File(handle))
            # The library does not notice a full disk.
            with library.File(str(draft), "r", library.TREXIO_HDF5) as handle:
                is_whole = all(File(handle).holds(*entry) for entry in file.written)
        except (library.Error, ContentError) as error:
            raise OSError(0, f"the trexio library could not complete it ({error})") from error
        if not is_whole:
            raise OSError(0, "it reads back differently")
        with draft.open("rb") as written:
            shutil.copyfileobj(written, stream)


def check_trexio_target(path: str | os.PathLike[str]) -> None:
    """Refuse, before a calculation, a file that could not be written after it."""
    _library()
    require_writable(path)
