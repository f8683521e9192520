"""Adaptive configuration interaction from integrals: Lambda-CI and Lambda+SD-CI.

The names below, `pylambdaci.plots` and `pylambdaci.pyscf` are the public interface. Modules that
begin with an underscore are private.
"""

from ._api import solve
from ._checkpoint import load_wavefunction
from ._diagnostic import Diagnostic
from ._errors import ConvergenceError, InputError, LambdaCIError, TooLargeError
from ._extrapolation import Extrapolation
from ._fcidump import read_fcidump, write_fcidump
from ._integrals import Integrals
from ._result import VERSION as __version__  # noqa: N811
from ._result import Result
from ._wavefunction import NaturalOrbitals, Wavefunction

__all__ = [
    "ConvergenceError",
    "Diagnostic",
    "Extrapolation",
    "InputError",
    "Integrals",
    "LambdaCIError",
    "NaturalOrbitals",
    "Result",
    "TooLargeError",
    "Wavefunction",
    "__version__",
    "load_wavefunction",
    "read_fcidump",
    "solve",
    "write_fcidump",
]
