"""Writing a file so that a failure leaves the earlier one whole."""

import contextlib
import errno
import fcntl
import glob
import os
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from .errors import InputError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_TAG_LENGTH = 8
_SECONDS_TO_LOCK = 60  # an empty draft may be one whose writer has yet to lock it


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a new file that takes the place of `path` only once it is complete and on disk."""
    target = Path(os.path.realpath(path))
    try:
        with _draft(target) as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
            Path(stream.name).replace(target)
    except OSError as error:
        raise _refusal(path, error) from error


def require_writable(path: str | os.PathLike[str]) -> None:
    """Refuse a path that can never be written. A full disk passes, since room may come back."""
    target = Path(os.path.realpath(path))
    try:
        if target.is_dir():
            raise OSError(errno.EISDIR, os.strerror(errno.EISDIR))
        with _draft(target):
            pass
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise _refusal(path, error) from error


def _refusal(path: str | os.PathLike[str], error: OSError) -> InputError:
    return InputError(
        f"Cannot write {path}: {error.strerror}. Choose a writable folder with room to spare."
    )


@contextlib.contextmanager
def _draft(target: Path) -> Iterator[BinaryIO]:
    """A hidden file beside the target. Its lock tells others that the writer is still alive."""
    for other in target.parent.glob(f".{glob.escape(target.name)}.{'[0-9a-f]' * _TAG_LENGTH}.part"):
        with contextlib.suppress(OSError):
            _remove_if_abandoned(other)
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex[:_TAG_LENGTH]}.part")
    try:
        with draft.open("xb") as stream:
            with contextlib.suppress(OSError):  # some file systems of clusters have no locks
                fcntl.flock(stream, fcntl.LOCK_EX)
            yield stream
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _remove_if_abandoned(draft: Path) -> None:
    with draft.open("r+b") as stream:
        status = os.fstat(stream.fileno())
        try:
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
            was_locked_once = status.st_size > 0
        except BlockingIOError:
            return
        except OSError:  # without locks, only its age can tell
            was_locked_once = False
        if was_locked_once or time.time() - status.st_mtime > _SECONDS_TO_LOCK:
            draft.unlink()


def printable_name(path: str | os.PathLike[str]) -> str:
    """For messages. Refuses a name that no file can have."""
    name = os.fsdecode(path)
    if "\0" in name:
        raise InputError(f"{name!r} cannot be the name of a file. Check the path.")
    return name if name.isprintable() else repr(name)
