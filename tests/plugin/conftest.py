import psi4
import pytest

import lambdaci  # noqa: F401


@pytest.fixture(autouse=True)
def fresh_psi4(tmp_path, monkeypatch):
    """Each test has its own folder, output file and scratch folder, and default options."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "scratch").mkdir()
    psi4.core.IOManager.shared_object().set_default_path(str(tmp_path / "scratch"))
    psi4.core.set_output_file(str(tmp_path / "test.out"), False)
    psi4.core.clean_options()
    psi4.core.clean_variables()
    psi4.core.set_num_threads(1)
    psi4.set_memory("1 GB")
    psi4.set_options({"e_convergence": 1e-11, "d_convergence": 1e-10, "df_scf_guess": False})
    yield
    psi4.core.clean()
