"""Real MPI ranks on this machine."""

import json
import re
import shutil
import signal

import numpy as np
import pytest

import twin
from commands import PROGRAMS, run, signal_once_written
from pylambdaci import load_wavefunction, solve, write_fcidump
from tuning import tune

KEYWORDS = {"num_dets": 400, "tau": 0.01, "selection": "aimed_energy", "num_roots": 2}
FLAGS = ["--method", "lambda+sd-ci", "--threads", 1]
FLAGS += [
    word for name, value in KEYWORDS.items() for word in ("--" + name.replace("_", "-"), value)
]


def command_with(**tuning):
    """The command, with vectors of any length divided among the ranks."""
    return [
        PROGRAMS / "python",
        "-c",
        "import sys, pylambdaci._cli, pylambdaci._problem as problem; "
        f"vars(problem.TUNING).update({tuning}, min_divided_vector=0); "
        "sys.exit(pylambdaci._cli.main())",
    ]


DIVIDING = command_with()


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    path, integrals = (
        tmp_path_factory.mktemp("mpi") / "dump",
        twin.random_model(13, 4, 4, 2).integrals(),
    )
    write_fcidump(path, integrals)
    return path, solve(integrals, "lambda+sd-ci", **KEYWORDS)


@pytest.mark.parametrize("ranks", [1, 2, 7])
def test_any_number_of_ranks_gives_one_result(problem, ranks):
    path, serial = problem
    finished = run("mpirun", "-n", ranks, *DIVIDING, path, *FLAGS, "--json")
    assert finished.returncode == 0, finished.stderr
    printed = json.loads(finished.stdout)
    assert printed["determinants"] == serial.num_determinants
    assert [root["energy"] for root in printed["roots"]] == pytest.approx(
        serial.energies, abs=1e-10
    )
    assert [root["pt2_correction"] for root in printed["roots"]] == pytest.approx(
        serial.pt2_corrections, abs=1e-10
    )


def test_three_ranks_share_the_hamiltonian_and_two_resume_their_run(problem, tmp_path):
    path, serial = problem
    command = *DIVIDING, path, *FLAGS, "--checkpoint", tmp_path / "chk"
    finished = run("mpirun", "-n", 3, *command)
    shares = np.array(
        re.findall(r"Elements on each rank +(.*)", finished.stdout)[-1].split(), dtype=int
    )
    assert shares / shares.sum() == pytest.approx([1 / 3] * 3, rel=0.1)
    assert load_wavefunction(tmp_path / "chk").energies == pytest.approx(serial.energies, abs=1e-10)

    assert "Resum" in run("mpirun", "-n", 2, *command, "--sd-cycles", 2).stdout
    expected = solve(path, "lambda+sd-ci", sd_cycles=2, **KEYWORDS).energies
    assert load_wavefunction(tmp_path / "chk").energies == pytest.approx(expected, abs=1e-9)


def test_ranks_may_differ_in_threads(problem):
    path, serial = problem
    first, second = (
        [PROGRAMS / "lambdaci", path, *FLAGS, "--json", "--threads", n] for n in (1, 8)
    )
    printed = json.loads(run("mpirun", "-n", 1, *first, ":", "-n", 1, *second).stdout)
    assert printed["roots"][0]["pt2_correction"] == pytest.approx(
        serial.pt2_corrections[0], abs=1e-10
    )


def test_ranks_with_unlike_input_are_refused(problem, tmp_path):
    # One orbital with the other sign, as two runs of one SCF can give, changes no diagonal element.
    model, signs = twin.random_model(13, 4, 4, 2), np.where(np.arange(13) == 5, -1, 1)
    pairs = np.outer(signs, signs)
    flipped = model._replace(
        one_body=model.one_body * pairs, two_body=model.two_body * np.multiply.outer(pairs, pairs)
    )
    write_fcidump(tmp_path / "flipped", flipped.integrals())
    first = [PROGRAMS / "lambdaci", problem[0], *FLAGS]
    for second, named in (
        ([PROGRAMS / "lambdaci", tmp_path / "flipped", *FLAGS], "their integrals"),
        ([*first, "--tau", 0.02], "TAU"),
    ):
        finished = run("mpirun", "-n", 1, *first, ":", "-n", 1, *second)
        assert finished.returncode != 0
        assert f"Ranks 0 and 1 differ in {named}" in finished.stderr


LONG_MESSAGES = """
import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5
from pylambdaci._runtime import Ranks, ranks as module

# As if MPI could count only to 1000.
pkl5._bigmpi.blocksize = module._MOST_SUMMED = 1000
ranks, numbers = Ranks(MPI.COMM_WORLD), np.arange(300_003.0).reshape(3, -1)
own = numbers * (ranks.rank + 1)
assert np.array_equal(ranks.agree(own), numbers)
assert np.array_equal(ranks.gather(own), [numbers, 2 * numbers])
ranks.sum_in_place(own)
assert np.array_equal(own, 3 * numbers)
share = ranks.share_of(100_001)
assert np.array_equal(ranks.join_shares(numbers[:, share], 100_001), numbers)
sums = np.empty_like(numbers[:, share])
ranks.sum_shares(numbers * (ranks.rank + 1), sums)
assert np.array_equal(sums, 3 * numbers[:, share])
assert ranks.vector_bytes_sent == numbers.nbytes
"""


def test_messages_longer_than_mpi_can_count():
    finished = run("mpirun", "-n", 2, PROGRAMS / "python", "-m", "mpi4py", "-c", LONG_MESSAGES)
    assert finished.returncode == 0, finished.stderr


def test_an_error_on_one_rank_ends_them_all(problem):
    good, bad = ([PROGRAMS / "lambdaci", path, *FLAGS] for path in (problem[0], "missing"))
    finished = run("mpirun", "-n", 2, *good, ":", "-n", 1, *bad)
    assert finished.returncode != 0
    assert "missing" in finished.stderr
    assert "total energy" not in finished.stdout


def test_a_launcher_of_another_mpi_is_not_mistaken_for_a_serial_run(problem):
    finished = run("lambdaci", problem[0], *FLAGS, env={"OMPI_COMM_WORLD_SIZE": "4"})
    assert finished.returncode == 1
    assert "4 processes were started, but MPI joins 1" in finished.stderr


@pytest.fixture(scope="module")
def sampled(tmp_path_factory):
    """A run of lambda-fci that has a stochastic part, and optimises its orbitals."""
    path = tmp_path_factory.mktemp("mpi") / "dump"
    write_fcidump(path, twin.random_model(24, 4, 4, spread=2.0).integrals())
    return path, solve(path, "lambda-fci", accuracy=3e-3, threads=1)


def lambda_fci_on(ranks, threads, path, accuracy, *flags, **tuning):
    flags = "--method", "lambda-fci", "--accuracy", accuracy, "--threads", threads, *flags
    finished = run("mpirun", "-n", ranks, *command_with(**tuning), path, *flags, "--json")
    assert finished.returncode == 0, finished.stderr
    return json.loads(finished.stdout)


@pytest.mark.parametrize(("ranks", "threads"), [(1, 2), (1, 7), (2, 2), (7, 1)])
def test_lambda_fci_is_the_same_on_any_ranks_and_threads(sampled, ranks, threads):
    path, serial = sampled
    printed = lambda_fci_on(ranks, threads, path, 3e-3)
    assert printed["roots"][0]["pt2_error"] == pytest.approx(serial.pt2_errors[0]) != 0
    assert printed["energy"] == pytest.approx(serial.energy, abs=1e-9)
    assert np.transpose(printed["orbitals"]) == pytest.approx(serial.orbitals, abs=1e-8)


@pytest.mark.parametrize(("ranks", "threads"), [(1, 7), (2, 2), (7, 1)])
def test_the_direct_product_is_the_same_on_any_ranks_and_threads(sampled, ranks, threads):
    path, serial = sampled
    printed = lambda_fci_on(
        ranks, threads, path, 3e-3, min_stored_bytes=10**15, min_residue_pass=2000
    )
    assert printed["energy"] == pytest.approx(serial.energy, abs=1e-9)


def test_lambda_fci_resumes_on_another_number_of_ranks(sampled, tmp_path):
    path, serial = sampled
    tighter = 0.9 * float(serial.uncertainties[0])
    first = lambda_fci_on(3, 1, path, 3e-3, "--checkpoint", tmp_path / "chk")
    shutil.copy(tmp_path / "chk", tmp_path / "copy")
    alone = solve(path, "lambda-fci", accuracy=tighter, checkpoint=tmp_path / "copy", threads=1)
    second = lambda_fci_on(2, 1, path, tighter, "--checkpoint", tmp_path / "chk")
    assert second["determinants"] == alone.num_determinants > first["determinants"]
    assert second["energy"] == pytest.approx(alone.energy, abs=1e-9)


# As `srun -n 4 --pty bash` leaves them, on a cluster whose default is PMI.
INTERACTIVE = {"SLURM_STEP_NUM_TASKS": "4", "PMI_SIZE": "4", "SLURM_PTY_WIN_COL": "80"}


@pytest.mark.parametrize(
    ("environment", "flags"), [(INTERACTIVE, []), ({"SLURM_STEP_NUM_TASKS": "4"}, ["--no-mpi"])]
)
def test_a_serial_run_inside_a_slurm_step(problem, environment, flags):
    finished = run("lambdaci", problem[0], *FLAGS, "--json", *flags, env=environment)
    assert json.loads(finished.stdout)["energy"] == pytest.approx(problem[1].energy, abs=1e-10)


def test_the_version_needs_no_mpi():
    assert run("lambdaci", "--version", env={"PMI_SIZE": "4"}).stdout.startswith("lambdaci ")


def test_mpirun_inside_an_interactive_shell_still_joins_its_ranks(problem):
    finished = run("mpirun", "-n", 2, PROGRAMS / "lambdaci", problem[0], *FLAGS, env=INTERACTIVE)
    assert re.search(r"Elements on each rank +\d+ +\d+\n", finished.stdout), finished.stderr


def test_a_signal_to_one_rank_stops_them_all_with_the_estimate(tmp_path):
    write_fcidump(tmp_path / "dump", twin.random_model(24, 4, 4, spread=2.0).integrals())
    code = signal_once_written(tmp_path / "chk", "SIGUSR1")
    code += "import sys, pylambdaci._cli; sys.exit(pylambdaci._cli.main())"
    flags = "dump --method lambda-fci --accuracy 1e-9 --threads 1 --checkpoint chk --json"
    first, second = [PROGRAMS / "lambdaci"], [PROGRAMS / "python", "-c", code]
    ranks = "-n", 1, *first, *flags.split(), ":", "-n", 1, *second, *flags.split()
    finished = run("mpirun", *ranks, cwd=tmp_path)
    assert finished.returncode == 128 + signal.SIGUSR1, finished.stderr
    assert finished.stderr.count("stopped by SIGUSR1") == 1
    assert f"{json.loads(finished.stdout)['energy']:.6f}" in finished.stderr


def test_ranks_agree_on_the_lowest_states_of_a_spin(tmp_path):
    model = twin.random_model(6, 3, 3, 2)
    write_fcidump(tmp_path / "dump", model.integrals())
    flags = ["--method", "lambda-fci", "--states", "triplet", 3, "--time-limit", 400, "--json"]
    flags += ["--checkpoint", tmp_path / "run.chk"]
    finished = run("mpirun", "-n", 2, PROGRAMS / "lambdaci", tmp_path / "dump", *flags)
    assert finished.returncode == 0, finished.stderr
    triplets = []
    for own in (model._replace(irrep=0), model._replace(irrep=1)):
        energies, s2, _ = twin.spectrum(own, twin.all_determinants(own))
        triplets += energies[np.isclose(s2, 2)].tolist()
    energies = [root["energy"] for root in json.loads(finished.stdout)["roots"]]
    assert energies == pytest.approx(sorted(triplets)[:3], abs=1e-7)


def test_casscf_on_two_ranks(problem):
    path, _ = problem
    space = {"restricted_docc": [0, 1], "active": [2, 4], "num_roots": 2}
    flags = "--method lambda-casscf --restricted-docc 0 1 --active 2 4 --num-roots 2 --threads 1"
    finished = run("mpirun", "-n", 2, PROGRAMS / "lambdaci", path, *flags.split(), "--json")
    assert finished.returncode == 0, finished.stderr
    energies = [root["energy"] for root in json.loads(finished.stdout)["roots"]]
    assert energies == pytest.approx(solve(path, "lambda-casscf", **space).energies, abs=1e-7)


def test_mrpt2_from_selected_wavefunctions_on_two_ranks(tmp_path, monkeypatch):
    write_fcidump(tmp_path / "dump", twin.random_model(11, 5, 5, spread=0.3).integrals())
    small = {"trial_size": 300, "casscf_small_size": 0, "casscf_complete_size": 0}
    command = [
        *DIVIDING[:2],
        DIVIDING[2].replace("; sys", f"; vars(problem.TUNING).update({small}); sys"),
    ]
    flags = (
        "--method lambda-mrpt2 --restricted-docc 1 --active 8 --accuracy 1e-2 --threads 1 --json"
    )
    finished = run("mpirun", "-n", 2, *command, tmp_path / "dump", *flags.split())
    assert finished.returncode == 0, finished.stderr
    tune(monkeypatch, **small)
    serial = solve(
        tmp_path / "dump", "lambda-mrpt2", restricted_docc=[1], active=[8], accuracy=1e-2
    )
    assert serial.uncertainties[0] > 0
    assert json.loads(finished.stdout)["energy"] == pytest.approx(serial.energy, abs=1e-6)
