"""The `lambdaci` command."""

import json
import os
import pty
import re
import signal
import subprocess
import termios

import pytest

import twin
from commands import command, run
from pylambdaci import write_fcidump
from pylambdaci._cli import main


@pytest.fixture
def small(tmp_path):
    model, energies, s2, _ = twin.full_ci(7, 3, 3, 4)
    write_fcidump(tmp_path / "small.fcidump", model.integrals())
    return str(tmp_path / "small.fcidump"), energies[s2 < 1e-6]


def test_json_is_all_that_is_printed(small):
    path, singlets = small
    finished = run(
        "lambdaci",
        path,
        "--lambda",
        "inf",
        "--num-roots",
        3,
        "--threads",
        2,
        "--memory",
        "1GB",
        "--json",
    )
    assert (finished.returncode, finished.stderr) == (0, "")
    printed = json.loads(finished.stdout, parse_constant=pytest.fail)
    assert printed["energy"] == pytest.approx(singlets[0], abs=1e-8)
    assert printed["determinants"] == len(twin.full_ci(7, 3, 3, 4)[1])
    assert [root["energy"] for root in printed["roots"]] == pytest.approx(singlets[:3], abs=1e-8)
    assert [root["s2"] for root in printed["roots"]] == pytest.approx([0, 0, 0], abs=1e-6)


def test_the_text_ends_in_the_energy_and_pictures_are_written(small, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path, singlets = small
    flags = "--method Lambda+SD-CI --lambda 1 --tau 0 --sd-cycles 9 --extrapolate --plots"
    assert main([path, *flags.split()]) == 0
    energy = re.search(r"Lambda\+SD-CI total energy +(\S+)", capsys.readouterr().out)[1]
    assert float(energy) == pytest.approx(singlets[0], abs=1e-8)
    assert len(list(tmp_path.glob("small.*.png"))) == 5


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "LAMBDA is not set"),
        ("--lambda two", "--lambda: invalid float"),
        ("--lambda -1", "at least 0"),
        ("--lambda 1 --search deep", "PRESCREEN"),
        ("--lambda 1 --nroots 2", "unrecognized"),
        ("--lambda 0 --num-roots 3", "only 1 roots"),
        ("--lambda 1 --checkpoint /no/such/folder/x", "Cannot write"),
    ],
)
def test_errors_take_one_line(small, capsys, flags, message):
    assert main([small[0], "--json", *flags.split()]) == 1
    printed = capsys.readouterr()
    assert printed.out == ""
    assert re.fullmatch(f"lambdaci: error: .*{message}.*\n", printed.err)


def test_a_truncated_file_gives_no_traceback(small, tmp_path):
    path = tmp_path / "small.fcidump"
    path.write_bytes(path.read_bytes()[:2000])
    finished = run("lambdaci", path, "--lambda", 1)
    assert finished.returncode == 1
    assert re.fullmatch(r"lambdaci: error: .*line \d+.*\n", finished.stderr)


@pytest.fixture
def interruptible():
    """A shell's background jobs ignore Ctrl-C, and would hand that down to the command."""
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, earlier)


@pytest.mark.usefixtures("interruptible")
def test_a_terminal_shows_progress_and_ctrl_c_stops_the_run(tmp_path):
    write_fcidump(tmp_path / "large", twin.random_model(30, 6, 6, 2).integrals())
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    flags = ["--method", "lambda+sd-ci", "--num-dets", "100000", "--tau", "1e-3", "--threads", "2"]
    with subprocess.Popen(
        command("lambdaci", tmp_path / "large", *flags), stdout=subprocess.DEVNULL, stderr=terminal
    ) as process:
        os.close(terminal)
        shown = b""
        while b"Selecting" not in shown:
            shown += os.read(screen, 1000)
        process.send_signal(signal.SIGINT)
        try:
            assert process.wait(timeout=120) == 130
        finally:
            process.kill()
    os.close(screen)


def test_the_help_names_the_default_method(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    with pytest.raises(SystemExit):
        main(["--help"])
    assert "Default: lambda-ci." in capsys.readouterr().out
