"""The manual's examples that need PySCF or Qiskit."""

import pytest

from manual import pages_with_examples, run_page


@pytest.mark.parametrize("page", pages_with_examples(for_pyscf=True))
def test_the_examples_of_a_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page(page)
