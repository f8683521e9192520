"""Running the installed programs as a user would."""

import os
import subprocess
import sys
from pathlib import Path

PROGRAMS = Path(sys.executable).parent
ROOT = Path(__file__).parents[1]
# The Python of the second test environment: NumPy 2 and PySCF, but no Psi4.
NUMPY2_PYTHON = Path(os.environ.get("NUMPY2_PYTHON", f"{sys.prefix}/numpy2/bin/python"))


def command(program, *arguments):
    return [str(PROGRAMS / program), *map(str, arguments)]


def run(program, *arguments, env=None, **keywords):
    return subprocess.run(
        command(program, *arguments),
        capture_output=True,
        text=True,
        check=False,
        timeout=500,  # before pytest's own limit, which would leave the program running
        env=os.environ | (env or {}),
        **keywords,
    )


def signal_once_written(checkpoint, name):
    """Code that makes its process signal itself once `lambda-fci` has saved a round."""
    return f"""
import contextlib, os, signal, threading, time, numpy
def watch():
    while True:
        time.sleep(0.05)
        with contextlib.suppress(OSError, KeyError), numpy.load({str(checkpoint)!r}) as saved:
            if len(saved["record_sizes"]):
                return os.kill(os.getpid(), signal.{name})
threading.Thread(target=watch, daemon=True).start()
"""
