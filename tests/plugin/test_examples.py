"""The inputs under input_files, run by the real `psi4` program."""

import re
import subprocess

import psi4
import pytest

from commands import ROOT, command, run
from manual import examples, run_example

EXAMPLES = ROOT / "input_files"
LONG = "benzene.dat", "cu2o2_isomers.dat", "pentacene.dat", "fecl4.dat"


def printed_numbers(name):
    finished = run("psi4", EXAMPLES / name, "-o", "example.out")
    assert finished.returncode == 0, finished.stdout + finished.stderr
    return [float(number) for number in re.findall(r"-?\d+\.\d*", finished.stdout)], finished.stdout


def test_n2():
    assert printed_numbers("n2.dat")[0] == pytest.approx([-108.99566412, -109.10033002], abs=1e-6)
    energy, uncertainty = printed_numbers("n2_full_ci.dat")[0]
    assert abs(energy + 109.278339) < uncertainty <= 1e-3


def test_water_prints_what_the_readme_shows():
    gaps, text = printed_numbers("water_mrpt2.dat")
    assert gaps == pytest.approx([7.143, 7.533], abs=0.1)  # QUEST's full CI
    readme, source = (ROOT / "README.md").read_text(), (EXAMPLES / "water_mrpt2.dat").read_text()
    assert source.partition("\n")[2] in readme
    shown = re.findall(r"^(\w+)  (\S+) eV$", readme, re.MULTILINE)
    assert [term for term, _ in shown] == text.split()[::3]
    assert [float(gap) for _, gap in shown] == pytest.approx(gaps, abs=0.015)


def test_excited_states(tmp_path):
    singlet, triplet = printed_numbers("excited_states.dat")[0]
    # A single pass from a small reference ends a few mEh above DETCI's full CI.
    assert 0 < singlet + 76.120140 < 0.007
    assert 0 < triplet + 75.836038 < 0.007
    assert "Transitions from root 0" in (tmp_path / "example.out").read_text()
    assert "Occup=" in (tmp_path / "excited_states.molden").read_text()


def test_from_the_diagnostic_to_coupled_cluster(tmp_path):
    numbers, text = printed_numbers("diagnostic_to_mrcc.dat")
    assert "Verdict: multireference" in text
    assert "Active orbitals: [1, 0, 1, 0]" in text
    # Within 1 mEh of DETCI's full CI.
    assert numbers == pytest.approx([-38.996263], abs=0.001)
    assert len(list(tmp_path.glob("example.*.png"))) == 4


def test_an_optimisation_and_its_frequencies():
    text = printed_numbers("optimize.dat")[1]
    # Against DETCI's full CI.
    assert 0 < float(re.search(r"Minimum +(\S+)", text)[1]) + 76.121450 < 0.007
    frequencies = re.search(r"Frequencies \[(.*)\]", text)[1].split()
    assert list(map(float, frequencies)) == pytest.approx([1667, 3602, 3766], rel=0.02)


def test_a_state_averaged_casscf(tmp_path):
    # PySCF's energies, for the same average.
    assert printed_numbers("casscf.dat")[0] == pytest.approx(
        [-38.9537, -38.924641, -38.877141], abs=2e-6
    )
    assert "Occup=" in (tmp_path / "casscf.molden").read_text()


def test_from_psi4_to_the_command():
    printed_numbers("fcidump.dat")
    assert "-109.0901844" in run("lambdaci", "n2.fcidump", "--lambda", 4).stdout


def test_two_jobs_share_a_folder(tmp_path):
    jobs = [
        subprocess.Popen(
            command("psi4", EXAMPLES / "n2.dat", "-o", f"{job}.out", "-s", tmp_path),
            stdout=subprocess.PIPE,
            text=True,
        )
        for job in range(2)
    ]
    assert all("-109.100330" in job.communicate()[0] for job in jobs)


@pytest.mark.parametrize(
    "path",
    [EXAMPLES / name for name in LONG] + sorted((EXAMPLES / "paper").glob("*.dat")),
    ids=lambda path: path.name,
)
def test_the_long_inputs_are_valid_psithon(path):
    """They take minutes. test_paper.py and test_table1.py run their methods."""
    assert (
        "lambdaci"
        in compile(psi4.process_input(path.read_text(), print_level=0), path, "exec").co_names
    )


def test_the_manuals_examples():
    wavefunction = run_example(examples("how-to/psi4.md")[0])
    scan = run_example(examples("how-to/scans.md")[0])
    assert wavefunction["result"].diagnostic.verdict == "single-reference"
    assert not scan["curve"].failures
    assert scan["curve"].energies.argmin() == 1


def test_a_python_that_cannot_find_psi4_is_told_how():
    finished = run("python", "-c", "import sys; sys.modules['psi4'] = None; import lambdaci")
    assert "psi4 --psiapi-path" in finished.stderr.splitlines()[-1]
