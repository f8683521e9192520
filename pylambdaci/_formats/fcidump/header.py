"""The Fortran namelist at the top of the file."""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from ..text import LineError, TextBlock, quoted

MAX_ORBITALS = 2000
MAX_HEADER_LENGTH = 1_000_000

_START = re.compile(r"\s*[&$]\s*FCI(?:DUMP)?\b", re.IGNORECASE)
_TOKEN = re.compile(
    r"""(?P<comment>[!#].*)
      | (?P<end>/|[&$](?:END)?)
      | (?P<equals>=)
      | '[^']*' | "[^"]*" | [^\s,;=/&$!#]+""",
    re.IGNORECASE | re.VERBOSE,
)
_INTEGER = re.compile(r"(?:([0-9]{1,9})\*)?([+-]?[0-9]{1,18})")
_FALSE = re.compile(r"\.?F.*|0+", re.IGNORECASE)
_UNSUPPORTED = {"UHF": "unrestricted", "IUHF": "unrestricted", "TREL": "complex (relativistic)"}


class Entry(NamedTuple):
    line: int
    key: str
    values: list[str]


class Header(NamedTuple):
    """The entries of the namelist, in the file's order."""

    first_line: int
    entries: list[Entry]

    def find(self, key: str) -> Entry | None:
        found = [entry for entry in self.entries if entry.key == key]
        for entry in found:
            if entry.values != found[0].values:
                raise LineError(entry.line, f"{key} is given twice, and differs. Keep one.")
        return found[0] if found else None

    def line_of(self, key: str) -> int:
        entry = self.find(key)
        return entry.line if entry else self.first_line

    def is_true(self, key: str) -> bool:
        entry = self.find(key)
        return entry is not None and not all(_FALSE.fullmatch(value) for value in entry.values)

    def integers(self, key: str) -> list[int] | None:
        """The values of a key, with repeats such as 3*1 written out."""
        entry = self.find(key)
        if entry is None:
            return None
        numbers: list[int] = []
        for value in entry.values:
            match = _INTEGER.fullmatch(value)
            if match is None:
                raise LineError(entry.line, f"{key} holds {quoted(value)}. Give whole numbers.")
            repeats = int(match[1] or 1)
            if len(numbers) + repeats > MAX_HEADER_LENGTH:
                raise LineError(entry.line, f"{key} has too many values. Correct {quoted(value)}.")
            numbers += [int(match[2])] * repeats
        return numbers

    def integer(self, key: str, default: int | None = None) -> int:
        numbers = self.integers(key)
        if numbers is None:
            if default is None:
                raise LineError(self.first_line, f"The header lacks {key}. Add it.")
            return default
        if len(numbers) != 1:
            raise LineError(
                self.line_of(key), f"{key} has {len(numbers)} values. Give one whole number."
            )
        return numbers[0]


class Counts(NamedTuple):
    num_orbitals: int
    num_alpha: int
    num_beta: int


def split_header(blocks: Iterator[TextBlock]) -> tuple[Header, Iterator[TextBlock]]:
    """Take the header off the file. The blocks that are left hold the integrals."""
    header, length, number = None, 0, 1
    for block in blocks:
        lines = block.text.split("\n")[:-1]
        for index, line in enumerate(lines):
            number = block.first_line + index
            length += len(line) + 1
            if header is not None:
                rest = _add_entries(header.entries, number, line)
            elif start := _START.match(line):
                header = Header(number, [Entry(number, "", [])])
                rest = _add_entries(header.entries, number, line[start.end() :])
            else:
                continue  # a title
            if rest is not None:
                body = TextBlock(number, "\n".join([rest, *lines[index + 1 :], ""]))
                return header, itertools.chain([body], blocks)
        if length > MAX_HEADER_LENGTH:
            break
    if header is None:
        raise LineError(
            1,
            f"{'No line starts with &FCI' if length else 'The file is empty'}. "
            "Give an FCIDUMP as text, plain or compressed with gzip, bzip2 or xz.",
        )
    raise LineError(
        header.first_line,
        f"The header that starts here has not ended by line {number}. "
        "Close it with &END, or copy the file again if it is cut short.",
    )


def _add_entries(entries: list[Entry], number: int, line: str) -> str | None:
    """Parse one line. If the namelist ends in it, return what follows."""
    for token in _TOKEN.finditer(line):
        if token["end"]:
            return line[token.end() :]
        if token["equals"]:
            # Commas are optional, so only the sign tells a key from a value of the key before.
            key = entries[-1].values.pop().upper() if entries[-1].values else ""
            if not re.fullmatch(r"[A-Z]\w*(\(.*\))?", key) or key.startswith("ORBSYM("):
                raise LineError(
                    number, f"Cannot read {quoted(line)} in the header. Write KEY=value,value."
                )
            entries.append(Entry(number, key, []))
        elif not token["comment"]:
            entries[-1].values.append(token[0])
    return None


def require_restricted(header: Header) -> None:
    for key, kind in _UNSUPPORTED.items():
        if header.is_true(key):
            raise LineError(
                header.line_of(key),
                f"{key} marks the integrals as {kind}. "
                "Write them over real restricted orbitals, such as those of RHF or ROHF.",
            )


def checked_counts(header: Header) -> Counts:
    orbitals = header.integer("NORB")
    if not 1 <= orbitals <= MAX_ORBITALS:
        raise LineError(
            header.line_of("NORB"), f"NORB is {orbitals}. Give from 1 to {MAX_ORBITALS} orbitals."
        )
    electrons = header.integer("NELEC")
    if not 0 <= electrons <= 2 * orbitals:
        raise LineError(
            header.line_of("NELEC"),
            f"NELEC is {electrons}, but {orbitals} orbitals hold from 0 to {2 * orbitals} "
            "electrons. Correct NELEC or NORB.",
        )
    excess = header.integer("MS2", default=electrons % 2)
    most = min(electrons, 2 * orbitals - electrons)
    if abs(excess) > most or (electrons - excess) % 2:
        raise LineError(
            header.line_of("MS2"),
            f"MS2={excess} is impossible for NELEC={electrons} in {orbitals} orbitals. Correct "
            f"NELEC, or give an {'odd' if electrons % 2 else 'even'} MS2 of at most {most}.",
        )
    return Counts(orbitals, (electrons + abs(excess)) // 2, (electrons - abs(excess)) // 2)
