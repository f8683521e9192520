"""Reading a text file in blocks of whole lines, in any compression, encoding and line ending."""

import codecs
import contextlib
import importlib
import io
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple, cast

from .._runtime import InputError, TooLargeError, printable_name

MAX_LINE_LENGTH = 1_000_000
CHUNK_BYTES = 1 << 18

_DECOMPRESSORS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ\x00": "lzma"}
# Without a byte-order mark, the zero bytes of the first character give a wide encoding away.
_ENCODINGS = (
    (rb"\xff\xfe\0\0|[^\0]\0\0\0", "utf-32-le"),
    (rb"\0\0", "utf-32-be"),
    (rb"\xff\xfe|[^\0]\0", "utf-16-le"),
    (rb"\xfe\xff|\0", "utf-16-be"),
)
# The byte-order mark, the end-of-file mark of DOS, and the minus sign of typeset text.
_REPLACEMENTS = {"\ufeff": " ", "\x1a": " ", "\u2212": "-"}


class LineError(Exception):
    """What is wrong with a line. `opened` adds the file's name and raises InputError."""

    def __init__(self, line: int, message: str) -> None:
        super().__init__(f"line {line}: {message}")


class MemoryLimitError(LineError):
    """What a line announces does not fit in memory. `opened` raises TooLargeError."""


def quoted(value: object) -> str:
    """Show a piece of the input in a message: short, on one line, and safe for any terminal."""
    text = " ".join(str(value).split())
    return ascii(text if len(text) <= 70 else text[:67] + "...")


@contextlib.contextmanager
def opened(path: str | os.PathLike[str]) -> Iterator[io.BufferedReader]:
    """Open a file, and turn any failure to read it into an InputError that names it."""
    name = printable_name(path)
    try:
        with Path(path).open("rb") as file:
            yield file
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}. Check the path.") from error
    except LineError as error:
        kind = TooLargeError if isinstance(error, MemoryLimitError) else InputError
        raise kind(f"{name}, {error}") from None


class TextBlock(NamedTuple):
    """Consecutive whole lines, each ended by a line feed, and the number of the first."""

    first_line: int
    text: str

    @property
    def last_line(self) -> int:
        return self.first_line + self.text.count("\n") - 1


def read_blocks(file: io.BufferedReader) -> Iterator[TextBlock]:
    line, pending = 1, ""
    chunks = _decoded(file)
    while True:
        try:
            chunk = next(chunks, None)
        except Exception as error:  # each decompressor has exceptions of its own
            raise LineError(
                line,
                f"The file is damaged or cut short, or cannot be unpacked ({error}). "
                "Copy or unpack it again.",
            ) from error
        if chunk is None:
            break
        if len(pending) + len(chunk.partition("\n")[0]) > MAX_LINE_LENGTH:
            raise LineError(
                line,
                f"The line is longer than {MAX_LINE_LENGTH:,} characters. "
                "Give a file with one entry on each line.",
            )
        complete, line_end, pending = (pending + chunk).rpartition("\n")
        if line_end:
            block = TextBlock(line, complete + line_end)
            yield block
            line = block.last_line + 1
    if pending:
        yield TextBlock(line, pending + "\n")


def _decoded(file: io.BufferedReader) -> Iterator[str]:
    stream = _decompressed(file)
    data = stream.read(CHUNK_BYTES)
    encoding = next((name for start, name in _ENCODINGS if re.match(start, data)), "utf-8")
    # Bytes of a legacy code page do no harm in a comment, and are refused in a number.
    characters = codecs.getincrementaldecoder(encoding)(errors="replace")
    decoder = io.IncrementalNewlineDecoder(characters, translate=True)
    while True:
        text = decoder.decode(data, final=not data)
        for old, new in _REPLACEMENTS.items():
            text = text.replace(old, new)
        yield text
        if not data:
            return
        data = stream.read(CHUNK_BYTES)


def _decompressed(file: io.BufferedReader) -> BinaryIO:
    start = file.peek()
    for magic, module in _DECOMPRESSORS.items():
        if start.startswith(magic):
            # Imported on demand, because Python can be built without bz2 or lzma.
            return cast(BinaryIO, importlib.import_module(module).open(file))
    return file
