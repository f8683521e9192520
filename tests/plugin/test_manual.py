"""The manual's examples, and what the Sphinx build does not check."""

import re

import pytest

from commands import ROOT
from manual import all_pages, blocks, pages_with_examples, run_page


@pytest.mark.parametrize("page", pages_with_examples(for_pyscf=False))
def test_the_examples_of_a_page(page):
    run_page(page)


def test_no_example_escapes_by_its_label():
    for page in all_pages():
        for mark, language, _ in blocks(page):
            assert re.fullmatch(r"python|psi4|sh|text|json|\{.*", language), page
            assert re.fullmatch("|printed|(file|not run|run by): .+", mark), page
            if mark.startswith("run by: "):
                assert f'"{page}"' in (ROOT / mark.removeprefix("run by: ")).read_text(), page


@pytest.mark.parametrize("name", ["README.md", "CONTRIBUTING.md"])
def test_the_links_into_the_manual(name):
    links = re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", (ROOT / name).read_text())
    assert links
    for path, anchor in links:
        assert (ROOT / path).exists()
        if anchor:
            headings = re.findall("^#+ (.*)", (ROOT / path).read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]
