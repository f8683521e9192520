"""A batch system's warning signal, in a real Psi4 process."""

import signal

from commands import run, signal_once_written

INPUT = """
import lambdaci
molecule {
N
N 1 1.6
}
set basis cc-pvdz
set freeze_core true
set lambdaci {
accuracy 1e-8
checkpoint chk
}
import watcher
try:
    energy('lambda-fci')
except Exception:
    pass
"""


def test_sigterm_prints_the_estimate_and_ends_psi4(tmp_path):
    (tmp_path / "in.dat").write_text(INPUT)
    (tmp_path / "watcher.py").write_text(signal_once_written(tmp_path / "chk", "SIGTERM"))
    finished = run("psi4", "in.dat", "out.dat", cwd=tmp_path, env={"PYTHONPATH": str(tmp_path)})
    assert finished.returncode == 128 + signal.SIGTERM, finished.stderr + finished.stdout
    assert "stopped by SIGTERM. The best estimate" in (tmp_path / "out.dat").read_text()
