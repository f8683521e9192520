"""Sections, items and wrapped lines, from which all the text of the output is built."""

from __future__ import annotations

import textwrap

EV_PER_HARTREE = 27.211386245988
WIDTH = 116  # of a section's lines, which are indented by four


def title(method: str) -> str:
    return "Lambda" + method.removeprefix("lambda").upper()


def section(heading: str, lines: list[str]) -> str:
    return "\n".join(["", f"  ==> {heading} <==", "", *map(indented, lines)])


def indented(line: str) -> str:
    """One line of a section, or several if it is too long."""
    parts = [line]
    if len(line.rstrip()) > WIDTH:
        parts = textwrap.wrap(line, WIDTH, subsequent_indent="  ", break_on_hyphens=False)
    return "\n".join(f"    {part}".rstrip() for part in parts)


def item(name: str, value: object) -> str:
    return f"{name:<33} {value}"


def listing(name: str, words: list[str], per_line: int = 8) -> list[str]:
    rows = [" ".join(words[start : start + per_line]) for start in range(0, len(words), per_line)]
    return [item("" if index else name, row) for index, row in enumerate(rows or ["none"])]


def table(columns: dict[str, list[str]], left: tuple[str, ...] = ()) -> list[str]:
    """A heading and the rows. Whatever follows a tab in a column's name only makes it unique."""
    aligned = []
    for name, cells in columns.items():
        texts = [name.partition("\t")[0], *cells]
        width = max(map(len, texts))
        aligned.append([text.ljust(width) if name in left else text.rjust(width) for text in texts])
    return ["  ".join(row) for row in zip(*aligned)]
