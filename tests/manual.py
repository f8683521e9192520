"""The examples of the manual. CONTRIBUTING.md says which blocks are run, and how to mark one."""

import contextlib
import io
import os
import re
import subprocess
from pathlib import Path
from typing import NamedTuple

import pytest

from commands import PROGRAMS, ROOT

DOCS = ROOT / "docs"
_BLOCK = re.compile(r"(?:^<!-- ([^\n]*) -->\n+)?^```([^\n]*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
_NUMBER = re.compile(r"-?\d+\.\d+")


class Block(NamedTuple):
    mark: str  # the comment above it
    language: str
    code: str

    @property
    def is_run_with_its_page(self):
        if self.language == "sh":
            return not self.mark and self.code.startswith(("lambdaci ", "mpirun "))
        return not self.mark and self.language in ("python", "psi4")


def blocks(page):
    return [Block(*found) for found in _BLOCK.findall((DOCS / page).read_text(encoding="utf-8"))]


def examples(page):
    """The Python examples of a page."""
    return [block.code for block in blocks(page) if block.language == "python"]


def all_pages():
    return sorted(str(path.relative_to(DOCS)) for path in DOCS.rglob("*.md"))


def pages_with_examples(*, for_pyscf):
    """PySCF and Qiskit are in an environment without Psi4, so each page is run in one of two."""
    pages = []
    for page in all_pages():
        code = "".join(block.code for block in blocks(page) if block.is_run_with_its_page)
        if code and bool(re.search("(from|import) (pyscf|qiskit)", code)) == for_pyscf:
            pages.append(page)
    return pages


def run_example(code):
    """Returns the names that it defines."""
    names = {}
    exec(code, names)
    return names


def run_page(page):
    """Run the examples of a page in order, in the current folder."""
    names, printed = {}, ""
    for block in blocks(page):
        if block.mark.startswith("file: "):
            Path(block.mark.removeprefix("file: ")).write_text(block.code, encoding="utf-8")
        elif block.mark == "printed":
            _assert_prints(printed, block.code)
        elif block.is_run_with_its_page and block.language == "sh":
            printed = _run_commands(block.code)
        elif block.is_run_with_its_page:
            with contextlib.redirect_stdout(io.StringIO()) as output:
                exec(block.code if block.language == "python" else _as_python(block.code), names)
            printed = output.getvalue()


def _run_commands(code):
    path = os.pathsep.join([str(PROGRAMS), os.environ["PATH"]])
    return subprocess.check_output(
        ["bash", "-ec", code], text=True, timeout=500, env=os.environ | {"PATH": path}
    )


def _as_python(psi4_input):
    """Translate an input as the `psi4` command does. A process for each would take seconds more."""
    import psi4

    psi4.core.clean()
    psi4.core.clean_options()
    return psi4.process_input(psi4_input, print_level=0)


def _assert_prints(printed, shown):
    """The last digit of a decimal number may differ by one."""
    assert _NUMBER.sub("#", printed).split() == _NUMBER.sub("#", shown).split(), printed
    for found, number in zip(_NUMBER.findall(printed), _NUMBER.findall(shown)):
        last_digit = 10 ** -len(number.partition(".")[2])
        assert float(found) == pytest.approx(float(number), abs=1.5 * last_digit), printed
