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
