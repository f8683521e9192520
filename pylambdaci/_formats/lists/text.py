"""A text file with one determinant on each line, in bit strings.

docs/how-to/own-determinants.md has the rules.
"""

from __future__ import annotations

import os
from collections.abc import Generator, Iterable, Iterator

import numpy as np

from ..._runtime import InputError, printable_name
from ..text import LineError, TextBlock, opened, quoted, read_blocks
from .arrays import without_prefix, words_from_texts
from .distinct import Batch

# All of these separate fields, so that a table saved by any program can be read.
_SEPARATORS = str.maketrans(dict.fromkeys(",;|:\"'", " "))


def text_batches(path: str | os.PathLike[str], num_orbitals: int) -> Generator[Batch, None, None]:
    with opened(path) as file:
        yield from _parsed(read_blocks(file), num_orbitals, printable_name(path))


def _parsed(blocks: Iterable[TextBlock], size: int, name: str) -> Iterator[Batch]:
    has_begun = beta_first = False
    for block in blocks:
        alphas, betas, numbers = [], [], []
        for number, line in enumerate(block.text.split("\n"), block.first_line):
            if not (fields := line.partition("#")[0].translate(_SEPARATORS).split()):
                continue
            if (strings := _strings(fields, size, beta_first)) is None:
                if not has_begun and _is_heading(fields, size):
                    alpha, beta = map(line.lower().find, ("alpha", "beta"))
                    beta_first = beta < alpha if min(alpha, beta) >= 0 else beta_first
                    continue
                raise LineError(
                    number,
                    f"{quoted(line)} is no determinant. Give the alpha and the beta string, each "
                    f"of {size} zeros and ones with the first orbital at the right, or both as "
                    f"one string of {2 * size}. Put them first, one determinant on each line, "
                    "and start any other line with #.",
                )
            has_begun = True
            alphas.append(strings[0])
            betas.append(strings[1])
            numbers.append(number)
        if numbers:
            yield words_from_texts(alphas, size), words_from_texts(betas, size), np.array(numbers)
    if not has_begun:
        raise InputError(
            f"{name} holds no determinant. Give one on each line, as an alpha and a beta string "
            f"of {size} zeros and ones each."
        )


def _is_heading(fields: list[str], size: int) -> bool:
    """A title, or the names of the columns, as opposed to a damaged determinant with a remark."""
    text = "".join(fields)
    if not any(map(str.isdigit, text)):
        return True
    is_binary = [not without_prefix(field, 0).strip("01") for field in fields]
    has_string = any(binary and len(field) >= size for binary, field in zip(is_binary, fields))
    starts_with_bits = is_binary[:2] == [True, True] or _count_bits(fields[0]) >= max(size, 4)
    return sum(map(str.isalpha, text)) > _count_bits(text) and not (has_string or starts_with_bits)


def _count_bits(text: str) -> int:
    return text.count("0") + text.count("1")


def _strings(fields: list[str], size: int, beta_first: bool) -> tuple[str, str] | None:
    """The alpha and the beta string of a line, or None if it is not one determinant."""
    if fields[0].startswith("0b") and len(fields) > 1 and fields[1].startswith("0b"):
        fields = [without_prefix(field, size) for field in fields]
        if len(fields[0]) != size:
            return None
    if len(fields[0]) == 2 * size:
        alpha, beta, rest = fields[0][size:], fields[0][:size], fields[1:]
    elif len(fields) > 1 and len(fields[0]) == len(fields[1]) == size:
        alpha, beta, rest = fields[beta_first], fields[not beta_first], fields[2:]
    else:
        return None
    # Counts and remarks may follow, but a second determinant would be lost.
    more = sum(len(field) for field in rest if len(field) % size == 0 and not field.strip("01"))
    if (alpha + beta).strip("01") or more >= 2 * size:
        return None
    return alpha, beta
