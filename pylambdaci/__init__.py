"""From integrals: Lambda-CI, Lambda+SD-CI, Lambda-FCI, Lambda-CASSCF and Lambda-MRPT2.

The names below, `pylambdaci.plots`, `.pyscf` and `.sqd` are the public interface. Modules that
begin with an underscore are private.
"""

from ._api import solve
from ._driver import load_wavefunction
from ._formats import read_fcidump, read_trexio, write_fcidump, write_trexio
from ._integrals import Integrals
from ._results import (
    CASSCF,
    MRPT2,
    Diagnostic,
    Extrapolation,
    NaturalOrbitals,
    Result,
    State,
    StateAnalysis,
    Wavefunction,
)
from ._results import VERSION as __version__  # noqa: N811
from ._runtime import ConvergenceError, InputError, LambdaCIError, TooLargeError

__all__ = [
    "CASSCF",
    "MRPT2",
    "ConvergenceError",
    "Diagnostic",
    "Extrapolation",
    "InputError",
    "Integrals",
    "LambdaCIError",
    "NaturalOrbitals",
    "Result",
    "State",
    "StateAnalysis",
    "TooLargeError",
    "Wavefunction",
    "__version__",
    "load_wavefunction",
    "read_fcidump",
    "read_trexio",
    "solve",
    "write_fcidump",
    "write_trexio",
]
