"""Options, arrays and the public surface."""

import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest

import pylambdaci
import twin
from manual import examples, run_example
from pylambdaci import InputError, Integrals, solve
from pylambdaci._problem import Options
from pylambdaci._problem.options import KEYWORDS

MODEL = twin.random_model(4, 2, 2)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"lambda_": None}, "LAMBDA is not set"),
        ({"lambda_": -1}, "LAMBDA is -1.*at least 0"),
        ({"lambda_": float("nan")}, "LAMBDA is nan"),
        ({"lambda_": "2"}, "LAMBDA is '2'"),
        ({"num_dets": 5}, "both set"),
        ({"lambda_prime": 0.5}, "LAMBDA_PRIME.*below LAMBDA"),
        ({"smooth_lambda": 1.0}, "SMOOTH_LAMBDA needs"),
        ({"smooth_lambda": 0.5, "method": "lambda+sd-ci"}, "lambda-ci only"),
        ({"smooth_lambda": 0.5, "spin_complete": True}, "SPIN_COMPLETE"),
        ({"smooth_lambda": 0.5, "extrapolate": True}, "EXTRAPOLATE"),
        ({"selection": "best"}, "SELECTION.*AIMED_ENERGY"),
        ({"tau": -1e-6}, "TAU"),
        ({"num_roots": 1.5}, "whole number"),
        ({"follow_root": 1}, "Set NUM_ROOTS to at least 2"),
        ({"multiplicity": 2}, "Choose from 1, 3, 5"),
        ({"root_irrep": "B1u"}, "ROOT_IRREP"),
        ({"r_convergence": 0}, "R_CONVERGENCE"),
        ({"plots": "yes"}, "true or false"),
        ({"nroots": 2}, "Did you mean 'num_roots'"),
        ({"method": "fci"}, "Choose from lambda-ci, lambda"),
        ({"threads": 0}, "threads"),
        ({"memory": "lots"}, "such as 4GB"),
        ({"memory": 100}, "more memory"),
    ],
)
def test_bad_options_name_the_cause_and_the_cure(keywords, message):
    with pytest.raises(InputError, match=message):
        solve(MODEL.integrals(), **{"lambda_": 1.0} | keywords)


def test_density_fitting_is_for_psi4():
    with pytest.raises(InputError, match="needs Psi4"):
        solve(MODEL.integrals(), lambda_=1.0, integrals="df")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"one_body": np.zeros((4, 3))}, "square"),
        ({"one_body": np.tri(4)}, "permutational symmetry"),
        ({"one_body": MODEL.one_body * 1j}, "real"),
        ({"two_body": MODEL.two_body * np.nan}, "NaN"),
        ({"two_body": MODEL.two_body.transpose(0, 2, 1, 3)}, "chemists' order"),
        ({"two_body": np.array([MODEL.two_body] * 3)}, "Unrestricted"),
        ({"electrons": 9}, "num_electrons"),
        ({"electrons": (1, 2)}, "beta <= alpha"),
        ({"irreps": np.array([0, 0, 1, 1])}, "orbital_irreps forbids"),
        ({"irreps": np.array([1, 1, 8, 8])}, "from 0 to 7"),
    ],
)
def test_bad_integrals_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        MODEL._replace(**change).integrals()


def test_packed_integrals_equal_the_full_array():
    p, q = np.tril_indices(4)
    fourfold = MODEL.two_body[p, q][:, p, q]
    for packed in (fourfold, fourfold[np.tril_indices(len(p))]):
        assert Integrals(MODEL.one_body, packed, 4).two_body() == pytest.approx(MODEL.two_body)


def test_the_core_imports_neither_psi4_nor_pyscf():
    code = (
        "import sys, pylambdaci._cli, pylambdaci.plots; print({'psi4', 'pyscf'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_a_result_records_its_options_and_version():
    result = solve(MODEL.integrals(), lambda_=1.0, selection="amplitude")
    assert (result.options.lambda_, result.options.selection) == (1.0, "AMPLITUDE")
    assert result.version == pylambdaci.__version__ == version("lambdaci")


def test_the_manual_lists_every_keyword_as_it_is_declared():
    manual = (Path(__file__).parents[3] / "docs/reference/keywords.md").read_text()
    rows = []
    for keyword in KEYWORDS:
        default = keyword.unset if keyword.default is None else f"`{keyword.default}`"
        choices = f" One of {', '.join(keyword.choices)}." if keyword.choices else ""
        rows.append(f"| `{keyword.name}` | {default} | {keyword.meaning}{choices} |")
    table = "\n".join(rows)
    assert table in manual, f"docs/reference/keywords.md should hold:\n{table}"


def test_the_manuals_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run_example(examples("how-to/python.md")[0])
    model = twin.Model(np.diag(names["energies"]), names["repulsion"], (3, 3), [0] * 6, 0, 0.0)
    exact = twin.spectrum(model, twin.all_determinants(model), 1)[0][0]
    assert 0 < names["result"].energy - exact < 0.01


def test_a_file_keyword_can_be_turned_off():
    for value in ("off", "OFF", "none", "False", False, np.False_, None):
        assert Options(checkpoint=value).checkpoint is None
    assert Options(checkpoint=Path("off")).without_start().checkpoint == "./off"
    assert Options(checkpoint="Office.chk").checkpoint == "Office.chk"
    with pytest.raises(InputError, match="file name"):
        Options(checkpoint=True)
