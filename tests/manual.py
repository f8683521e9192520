"""The Python examples of the manual."""

import re

from commands import ROOT


def examples(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def run_example(code):
    """Returns the names that it defines."""
    names = {}
    exec(code, names)
    return names
