"""Time lambdaci's FCIDUMP reader and writer against PySCF's, on one file of random integrals.

Usage: python benchmarks/fcidump_reading.py [--orbitals N] [--repeats N]
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from pyscf.ao2mo import restore
from pyscf.tools import fcidump

from pylambdaci._formats.fcidump import read_fcidump, write_fcidump
from pylambdaci._integrals import Integrals


def best_seconds(tasks: list[Callable[[], object]], repeats: int) -> list[float]:
    """The tasks take turns, so that other load on the machine meets them alike."""
    seconds = np.zeros((repeats, len(tasks)))
    for repeat, index in np.ndindex(seconds.shape):
        start = time.perf_counter()
        tasks[index]()
        seconds[repeat, index] = time.perf_counter() - start
    return seconds.min(axis=0).tolist()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--orbitals", type=int, default=66, help="66 give a file of 100 MB")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()

    size = arguments.orbitals
    pairs = size * (size + 1) // 2
    random = np.random.default_rng(0)
    one_body = random.normal(size=(size, size))
    one_body = one_body + one_body.T
    two_body = random.normal(scale=0.01, size=pairs * (pairs + 1) // 2)
    integrals = Integrals(one_body, two_body, 2, constant=1.0)

    with tempfile.TemporaryDirectory() as folder:
        ours, theirs = Path(folder, "lambdaci"), Path(folder, "pyscf")
        writers = [
            lambda: write_fcidump(ours, integrals),
            lambda: fcidump.from_integrals(theirs, one_body, two_body, size, 2, nuc=1.0),
        ]
        readers = [lambda: read_fcidump(theirs), lambda: fcidump.read(theirs, verbose=False)]
        writing = best_seconds(writers, arguments.repeats)
        reading = best_seconds(readers, arguments.repeats)
        expected = restore(1, fcidump.read(theirs, verbose=False)["H2"], size)
        np.testing.assert_array_equal(read_fcidump(theirs).two_body(), expected)
        megabytes = theirs.stat().st_size / 1e6

    print(f"{size} orbitals, {megabytes:.0f} MB, best of {arguments.repeats}")
    print(f"{'':8}{'lambdaci':>10}{'PySCF':>10}")
    for name, (own, other) in (("read", reading), ("write", writing)):
        print(f"{name:8}{own:8.2f} s{other:8.2f} s")


if __name__ == "__main__":
    main()
