"""A text file with one determinant on each line, in bit strings. docs/exchange.md has the rules."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ..._determinants import Listed, Listing
from ..._runtime import InputError, printable_name
from ..fcidump import LineError, Passage, quoted, read_passages
from .arrays import words_from_texts

# All of these separate fields, so that a table saved by any program can be read.
_SEPARATORS = str.maketrans(dict.fromkeys(",;|:\"'", " "))


def from_text_file(path: str | os.PathLike[str], num_orbitals: int) -> Listed:
    name = printable_name(path)
    try:
        with Path(path).open("rb") as file:
            return _parsed(read_passages(file), num_orbitals, name)
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}. Check the path.") from error
    except LineError as error:
        raise InputError(f"{name}, {error}") from None


def _parsed(passages: Iterable[Passage], size: int, name: str) -> Listed:
    pieces, has_begun, beta_first = [], False, False
    for passage in passages:
        alphas, betas, numbers = [], [], []
        for number, line in enumerate(passage.text.split("\n"), passage.first_line):
            if not (fields := line.partition("#")[0].translate(_SEPARATORS).split()):
                continue
            if not has_begun and _is_heading(fields):
                beta_first = 0 <= line.lower().find("beta") < line.lower().find("alpha")
                continue
            has_begun = True
            if (strings := _strings(fields, size, beta_first)) is None:
                raise LineError(
                    number,
                    f"{quoted(line)} is no determinant. Give the alpha and the beta string, each "
                    f"of {size} zeros and ones with the first orbital at the right, or both as "
                    f"one string of {2 * size}. Put them first, one determinant on each line.",
                )
            alphas.append(strings[0])
            betas.append(strings[1])
            numbers.append(number)
        if numbers:
            words = (words_from_texts(texts, size) for texts in (alphas, betas))
            pieces.append((*words, np.array(numbers)))
    if not pieces:
        raise InputError(
            f"{name} holds no determinant. Give one on each line, as an alpha and a beta string "
            f"of {size} zeros and ones each."
        )
    alpha, beta, lines = (np.concatenate(column) for column in zip(*pieces))
    return Listed(Listing.of_pairs(alpha, beta), name, lines, is_text=True)


def _is_heading(fields: list[str]) -> bool:
    """A title, or the names of the columns. A damaged determinant must not pass for one."""
    text = "".join(fields)
    return sum(map(str.isalpha, text)) > text.count("0") + text.count("1")


def _strings(fields: list[str], size: int, beta_first: bool) -> tuple[str, str] | None:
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
